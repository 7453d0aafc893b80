//! `serve`: plain HTTP with nothing in front.

use std::io::{Read, Write};

use crate::common::protocol::*;
use crate::harness::*;

/// Sends `text` as it is, and returns all that comes back.
fn exchange(site: &Site, text: &str) -> String {
    let mut stream = site.connect().stream;
    let _ = stream.write_all(text.as_bytes());
    let mut reply = Vec::new();
    // A server that refuses early resets the connection, after its reply.
    let _ = stream.read_to_end(&mut reply);
    String::from_utf8_lossy(&reply).into_owned()
}

#[test]
fn the_clone_command_that_serve_prints_works() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let mut command = sandbox.gate_command(&["serve", "--listen", "127.0.0.1:0"]);
    let mut gate = Process::listening(command.current_dir(sandbox.root()));
    gate.wait_for("say how to clone", |gate| {
        gate.stdout().contains("git clone") && gate.stdout().ends_with('\n')
    });
    let stdout = gate.stdout();

    sandbox.sh(stdout[stdout.find("git clone").unwrap()..].lines().next().unwrap());

    assert_eq!(sandbox.read("client/app/file"), "version 3\n");
}

#[test]
fn a_missing_root_or_a_taken_port_is_reported() {
    let sandbox = Sandbox::new();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();

    assert_contains(sandbox.gate(&["serve", "nowhere", "--listen", "127.0.0.1:0"]).failure(), "nowhere");
    assert_contains(sandbox.gate(&["serve", "git", "--listen", &address]).failure(), &address);
}

#[test]
fn one_connection_carries_several_requests() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let site = sandbox.serve(&[]);

    let replies = exchange(
        &site,
        "HEAD /app.git/HEAD HTTP/1.1\r\nHost: a\r\n\r\n\
         POST /missing/git-upload-pack HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n4\r\n0000\r\n0\r\n\r\n\
         GET /app.git/HEAD HTTP/1.0\r\n\r\n",
    );

    let statuses: Vec<&str> = replies.split("HTTP/1.").skip(1).map(|reply| &reply[2..5]).collect();
    assert_eq!(statuses, ["200", "404", "200"], "{replies}");
    assert_eq!(replies.matches("ref: refs/heads/main").count(), 1);
}

#[test]
fn a_client_that_expects_100_continue_gets_it() {
    let sandbox = Sandbox::new();
    let push = sandbox.repo("app.git").pushable().push_request("topic", 10).header("Expect", "100-continue");
    let site = sandbox.serve(&[]);
    let mut connection = site.connect();

    connection.send_part(&push, 0);
    connection.read_until("100 Continue");
    connection.stream.write_all(&push.body).unwrap();

    connection.read_until("ok refs/heads/topic");
}

#[test]
fn malformed_http_is_refused_and_service_goes_on() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let site = sandbox.serve(&[]);

    assert_contains(exchange(&site, "nonsense\r\n\r\n"), " 400 ");
    assert_contains(
        exchange(&site, &format!("GET /app.git/HEAD HTTP/1.0\r\nX: {}\r\n\r\n", "x".repeat(1 << 20))),
        " 431 ",
    );
    site.call(&Request::get("/app%00.git/HEAD")).refusal(400);

    site.call(&Request::get("/app.git/HEAD")).expect(200);
}

#[test]
fn headers_cannot_pose_as_variables_or_as_other_headers() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let site = sandbox.serve(&[]);

    site.call(&Request::discovery("app.git", RECEIVE_PACK).header("Remote-User", "alice")).refusal(403);
    let discovery = Request::discovery("app.git", "git-upload-pack").header("Git_Protocol", "version=2");
    assert_lacks(site.call(&discovery).expect(200), "version 2");
}

#[test]
fn only_a_trusted_proxy_may_name_the_client() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.hook(
        "pre-receive",
        "echo \"from $REMOTE_ADDR, ${HTTPS-off}, $HTTP_X_SITE, ${HTTP_PROXY-}.\"; exit 1",
    );
    let push = repo.push_request("topic", 10).header("X-Site", "one").header("Proxy", "chosen-by-the-client");
    let push = push.header("X-Forwarded-For", "127.0.0.6, 127.0.0.7").header("X-Forwarded-Proto", "https");

    for (flags, seen) in [
        (&[][..], "from 127.0.0.1, off, one, ."),
        (&["--trust-proxy", "127.0.0.9"], "from 127.0.0.1, off, one, ."),
        (&["--trust-proxy", "127.0.0.1"], "from 127.0.0.7, on, one, ."),
    ] {
        let site = sandbox.serve(flags);
        assert_contains(pkt::band(&site.call(&push).body, 2), seen);
    }
}
