//! The `post-receive` hook in `contrib/hooks/`, against a listener on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::*;

const SECRET: &str = "sécret \"key\"";

struct Receiver(TcpListener);

struct Delivery {
    head: String,
    body: Vec<u8>,
    stream: TcpStream,
}

impl Receiver {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    fn url(&self) -> String {
        format!("http://{}/hook?key=hidden", self.0.local_addr().unwrap())
    }

    fn receive(&self) -> Delivery {
        let mut accepted = None;
        wait_until("the webhook connects", || {
            accepted = self.0.accept().ok();
            accepted.is_some()
        });
        let (stream, _) = accepted.unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        let (mut reader, mut head) = (BufReader::new(&stream), String::new());
        while !head.ends_with("\r\n\r\n") {
            assert_ne!(reader.read_line(&mut head).unwrap(), 0, "the request ended early: {head}");
        }
        let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
        let mut body = vec![0; length.parse().unwrap()];
        reader.read_exact(&mut body).unwrap();
        Delivery { head, body, stream }
    }

    fn has_caller(&self) -> bool {
        self.0.accept().is_ok()
    }
}

impl Delivery {
    /// Checks the signature, answers with `status`, and returns the event.
    fn answer(mut self, status: &str) -> Value {
        let signature =
            Hmac::<Sha256>::new_from_slice(SECRET.as_bytes()).unwrap().chain_update(&self.body).finalize();
        assert_contains(
            &self.head,
            &format!("X-Hub-Signature-256: sha256={}\r\n", hex::encode(signature.into_bytes())),
        );
        assert_contains(&self.head, "Content-Type: application/json\r\n");
        self.stream.write_all(format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n").as_bytes()).unwrap();
        serde_json::from_slice(&self.body).unwrap()
    }
}

fn repo_with_webhook<'a>(sandbox: &'a Sandbox, name: &str, urls: &[&str]) -> Repo<'a> {
    let repo = sandbox.repo(name);
    install(sandbox, "hooks/post-receive-webhook", &format!("git/{name}/hooks/post-receive"));
    repo.sh(&format!("git config webhook.secret '{SECRET}'; git config webhook.timeout 40"));
    for url in urls {
        repo.sh(&format!("git config --add webhook.url '{url}'"));
    }
    repo
}

#[test]
fn a_push_is_posted_as_signed_json_whatever_the_names_hold() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host("repo **\n force @authenticated\n", "");
        sandbox.write("htpasswd", format!("zoë o'x:{{PLAIN}}{PASSWORD}\n"));
        let receiver = Receiver::new();
        let repo = repo_with_webhook(&sandbox, "café/a 'b'.git", &[&receiver.url()]);
        let (old, tag, zero) = (repo.id("main"), repo.id("v1"), "0".repeat(40));
        let site = sandbox.site(front).start();

        let script = r#"git -C work push $URL/caf%C3%A9/a%20%27b%27.git +main :v1 \
            'main:refs/heads/"$(x)";<&>é' "main:refs/heads/$(printf 'latin\351')""#;
        let mut push = Process::spawn(&mut script_as(&site, "zo%C3%AB%20o%27x", script));
        let delivery = receiver.receive();
        assert!(delivery.head.starts_with("POST /hook?key=hidden "), "{}", delivery.head);
        let event = delivery.answer("204 No Content");

        let push = push.finish();
        push.success();
        assert_lacks(push.stderr, "remote:");
        let new = repo.id("main");
        assert_eq!(
            [&event["pusher"], &event["repository"], &event["protocol"]],
            ["zoë o'x", "café/a 'b'", "http"]
        );
        assert!(event["request_id"].is_string() && event["time"].is_u64(), "{event}");
        let refs = json!([
            {"ref": "refs/heads/main", "old": old, "new": new},
            {"ref": "refs/tags/v1", "old": tag, "new": zero},
            {"ref": "refs/heads/\"$(x)\";<&>é", "old": zero, "new": new},
            {"ref": "refs/heads/latin\\xe9", "old": zero, "new": new},
        ]);
        assert_eq!(event["refs"], refs);
    });
}

#[test]
fn a_failing_receiver_fails_neither_the_push_nor_the_other_receivers() {
    let sandbox = host("repo **\n force alice\n", "");
    let [broken, moved, rude, good, elsewhere] = [(); 5].map(|()| Receiver::new());
    let closed = Port::reserve();
    let (closed, with_login) =
        (format!("http://{}/", closed.address), good.url().replace("//", "//ci:p%40ss@"));
    let urls = [&broken.url(), &moved.url(), &rude.url(), &closed, "hidden", &with_login];
    let repo = repo_with_webhook(&sandbox, "app.git", &urls);
    let site = sandbox.site(Front::Nginx).start();

    let mut push = Process::spawn(&mut script_as(&site, "alice", "git -C work push $URL/app.git +main 2>&1"));
    let delivery = good.receive();
    assert_contains(&delivery.head, "Authorization: Basic Y2k6cEBzcw==\r\n");
    delivery.answer("200 OK");
    broken.receive().answer("500 Broken");
    moved.receive().answer(&format!("302 Found\r\nLocation: {}", elsewhere.url()));
    drop(rude.receive());

    let text = push.finish().success();
    for warning in [
        "1 of 6 failed: the receiver answered 500",
        "2 of 6 failed: the receiver answered 302",
        "3 of 6 failed: the receiver gave no HTTP answer",
        "4 of 6 failed: cannot connect: Connection refused",
        "5 of 6 failed: webhook.url is not a valid",
    ] {
        assert_contains(&text, warning);
    }
    assert_lacks(&text, "6 of 6");
    assert_lacks(&text, "hidden");
    assert!(!elsewhere.has_caller());
    assert_eq!(repo.id("main"), sandbox.sh("git -C work rev-parse main"));
}

#[test]
fn the_time_out_ends_a_reply_that_trickles_forever() {
    let sandbox = host("repo **\n force alice\n", "");
    let receiver = Receiver::new();
    repo_with_webhook(&sandbox, "app.git", &[&receiver.url()]).sh("git config webhook.timeout 2");
    let site = sandbox.site(Front::ApacheCgid).start();

    let mut push = Process::spawn(&mut script_as(&site, "alice", "git -C work push $URL/app.git +main 2>&1"));
    let mut stream = receiver.receive().stream;
    wait_until("the hook hangs up", || {
        thread::sleep(Duration::from_millis(100));
        stream.write_all(b"H").is_err()
    });

    assert_contains(push.finish().success(), "webhook 1 of 1 failed: no answer within 2 s");
}

#[test]
fn bad_settings_send_nothing_and_say_why() {
    let sandbox = host("", "");
    let receiver = Receiver::new();
    let repo = repo_with_webhook(&sandbox, "app.git", &[&receiver.url()]);
    let push_after = |change: &str| {
        repo.sh(&format!("git config {change}"));
        sandbox.sh("cd work; git commit -q --allow-empty -m more; git push -q $ROOT/app.git +main 2>&1")
    };

    assert_contains(push_after("webhook.timeout soon"), "webhook.timeout must be a number of seconds");
    assert_contains(push_after("webhook.timeout nan"), "webhook.timeout must be a number of seconds");
    assert_contains(push_after("--unset webhook.secret"), "webhook.secret is not set");
    assert_eq!(push_after("--unset webhook.url"), "");
    assert!(!receiver.has_caller());
}

#[test]
fn a_push_that_bypasses_the_gate_is_posted_without_a_pusher() {
    let sandbox = host("", "");
    let receiver = Receiver::new();
    repo_with_webhook(&sandbox, "app.git", &[&receiver.url()]);

    let mut push = Process::spawn(&mut sandbox.script("git -C work push $ROOT/app.git +main"));
    let event = receiver.receive().answer("200 OK");

    push.finish().success();
    assert_eq!([&event["pusher"], &event["repository"]], [&Value::Null, &json!("app")]);
}
