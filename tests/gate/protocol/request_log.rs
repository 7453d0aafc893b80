//! The one line that the resident fronts write for each request.

use serde_json::Value;

use crate::common::protocol::*;
use crate::harness::*;

#[test]
fn a_json_line_describes_the_request_that_hooks_saw() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("team/app.git");
    repo.hook("pre-receive", "printf %s $GIT_HTTP_GATE_REQUEST_ID >$SANDBOX/id");
    let gate = sandbox.fastcgi(&["--log-format", "json"]);

    let reply = gate.call(&repo.push_request("topic", 10).var("REMOTE_USER", "alice"));
    request_lines(|| gate.log(), 1);
    gate.call(&Request::get("/missing/HEAD")).refusal(404);

    let lines: Vec<Value> =
        request_lines(|| gate.log(), 2).iter().map(|line| serde_json::from_str(line).unwrap()).collect();
    let push = &lines[0];
    assert_eq!(push["id"], sandbox.read("id"));
    assert_eq!([&push["user"], &push["repository"], &push["service"]], ["alice", "team/app", "receive-pack"]);
    assert_eq!([&push["status"], &push["bytes"]], [200, reply.body.len()]);
    assert!(push["ms"].is_number(), "{push}");
    assert_eq!(lines[1]["status"], 404);
    assert_ne!(lines[1]["id"], push["id"]);
    assert_contains(lines[1].to_string(), "Not a git repository");
    assert!(gate.log().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()), "{}", gate.log());
}

#[test]
fn a_client_cannot_add_a_line_or_an_escape_code_to_a_log() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let requests = [
        Request::get("/x%0Aforged%1B[0m/HEAD"),
        Request::discovery("app.git", "x%0Aforged%1B[0m"),
        Request::discovery("app.git", RECEIVE_PACK).var("REMOTE_USER", "x\nforged\x1b[0m"),
    ];

    let mut logs: String =
        requests.iter().map(|request| sandbox.cgi(request).stderr + &gate.call(request).stderr).collect();

    request_lines(|| gate.log(), requests.len());
    logs += &gate.log();
    assert_lacks(&logs, "\nforged");
    assert_lacks(&logs, "\x1b");
}
