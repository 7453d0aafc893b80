//! The one line that the resident fronts write for each request.

use serde_json::Value;

use super::RECEIVE_PACK;
use crate::harness::*;

/// Waits for `count` lines about requests: a reply can reach its client before its line is written.
#[track_caller]
fn request_lines(log: impl Fn() -> String, count: usize) -> Vec<String> {
    let lines =
        || log().lines().filter(|line| line.contains("status")).map(str::to_owned).collect::<Vec<_>>();
    wait_until("the requests are logged", || lines().len() >= count);
    assert_eq!(lines().len(), count, "{}", log());
    lines()
}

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
fn a_text_line_has_the_same_fields_and_no_secret() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let site = sandbox.site(front).start();
        let request =
            Request::ls_refs("app.git").header("Authorization", "Bearer hush").header("Cookie", "hush");

        let bytes = site.call(&request).body.len();

        let line = &request_lines(|| site.log(), 1)[0].replace('"', "");
        for field in [
            "id=",
            "user=",
            "repository=app ",
            "service=upload-pack",
            "status=200",
            &format!("bytes={bytes} "),
            "ms=",
        ] {
            assert_contains(line, field);
        }
        assert_lacks(site.log(), "hush");
    });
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

#[test]
fn a_web_server_s_log_stays_empty_when_all_is_well() {
    at_once([Front::ApacheCgi, Front::ApacheProxyFcgi, Front::Nginx, Front::LighttpdCgi], |front| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git").pushable();
        let site = sandbox.site(front).start();
        site.call(&Request::get("/app.git/HEAD")).expect(200);
        let at_start = site.server_log();

        site.sh("git clone $URL/app.git; cd app; git commit --allow-empty -m more; git push; git fetch");
        assert_eq!(site.server_log(), at_start);

        site.call(&Request::get("/missing/HEAD")).refusal(404);
        wait_until("the web server logs the cause", || site.server_log().contains("Not a git repository"));
    });
}
