//! Metrics and the health check.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::TcpStream;

use rustix::process::Signal;

use super::daemon::{Daemon, KINDS, Kind};
use super::hold::{self, HOLD};
use crate::harness::{Port, Request, Sandbox, assert_contains, assert_lacks, at_once, wait_until};

fn health(gate: &Daemon) -> u16 {
    gate.ask_monitor(&Request::get("/health")).status
}

#[test]
fn metrics_count_requests_bytes_cache_hits_and_failed_logins() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
        sandbox.configure("auth.htpasswd = 'htpasswd'");
        let gate = Daemon::start(&sandbox, kind);
        let listing = Request::ls_refs("app.git");

        let (mut listings, mut sent) = (0, 0);
        wait_until("a listing comes from the cache", || {
            sent += gate.call(&listing).expect(200).len();
            listings += 1;
            gate.metric("cache_hits_total") > 0
        });
        sent += gate.call(&Request::ls_refs("missing.git").login("alice", "secret")).expect(404).len();
        sent += gate.call(&listing.clone().login("alice", "wrong")).expect(401).len();

        gate.await_metric(r#"requests_total{service="upload-pack",status="200"}"#, listings);
        gate.await_metric(r#"requests_total{service="upload-pack",status="404"}"#, 1);
        gate.await_metric(r#"requests_total{service="upload-pack",status="401"}"#, 1);
        gate.await_metric(r#"request_duration_seconds_count{service="upload-pack"}"#, listings + 2);
        gate.await_metric("received_bytes_total", (listings + 2) * listing.body.len() as u64);
        gate.await_metric("sent_bytes_total", sent as u64);
        assert_eq!(gate.metric("failed_logins_total"), 1);
        assert!(gate.metric("cache_misses_total") >= 1 && gate.metric("cache_bytes") > 0);
    });
}

#[test]
fn gauges_follow_running_gits_and_open_connections() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", HOLD);
        let gate = Daemon::start(&sandbox, kind);

        let idle = gate.connect(b"");
        let push = gate.send(&repo.push_request("topic", 100));
        hold::await_one(&sandbox);
        gate.await_metric("running_gits", 1);
        gate.await_metric("connections", 2);

        hold::release(&sandbox);
        push.reply().expect(200);
        drop(idle);
        gate.await_metric("running_gits", 0);
        gate.await_metric("connections", 0);
    });
}

#[test]
fn the_page_is_prometheus_text_and_holds_nothing_that_a_client_chose() {
    let sandbox = Sandbox::new();
    sandbox.repo("chosen-repository.git");
    sandbox.write("htpasswd", "chosen-user:{PLAIN}secret\n");
    sandbox.configure("auth.htpasswd = 'htpasswd'");
    let gate = Daemon::start(&sandbox, Kind::Serve);
    for request in [
        Request::discovery("chosen-repository.git", "git-receive-pack").login("chosen-user", "secret"),
        Request::discovery("chosen-repository.git", "git-chosen-service"),
        Request::ls_refs("chosen-repository.git").login("chosen-stranger", "secret"),
        Request::new("chosen-method", "/chosen-path"),
    ] {
        gate.call(&request);
    }
    gate.await_log("status=404");

    let reply = gate.ask_monitor(&Request::get("/metrics"));
    let page = reply.expect(200);
    assert_lacks(&page, "chosen");
    assert!(reply.header("Content-Type").unwrap().starts_with("text/plain; version=0.0.4"), "{reply:?}");
    assert!(page.ends_with('\n'));
    let (mut family, mut seen, mut in_last_bucket) = ("", BTreeSet::new(), 0.0);
    for line in page.lines().filter(|line| !line.starts_with("# HELP ")) {
        let (name, value) = line.rsplit_once(' ').unwrap();
        assert!(seen.insert(name), "{name} is repeated");
        if let Some(name) = name.strip_prefix("# TYPE ") {
            assert!(["counter", "gauge", "histogram"].contains(&value), "{line}");
            family = name;
            continue;
        }
        assert!(!family.is_empty() && name.starts_with(family), "{line} is outside its family");
        let value: f64 = value.parse().unwrap();
        assert!(!name.contains("_bucket{") || value >= in_last_bucket, "{line} is not cumulative");
        in_last_bucket = if name.contains("_bucket{") { value } else { 0.0 };
    }
    assert_contains(&page, r#"_bucket{service="receive-pack",le="+Inf"} 1"#);
}

#[test]
fn the_monitor_and_the_repositories_do_not_share_a_listener() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let gate = Daemon::start(&sandbox, kind);
        gate.call(&Request::get("/metrics")).refusal(404);
        gate.ask_monitor(&Request::discovery("app.git", "git-upload-pack")).refusal(404);
        gate.ask_monitor(&Request::new("POST", "/metrics")).refusal(405);
    });
}

#[test]
fn health_is_bad_while_the_configuration_or_a_file_that_it_names_is_invalid() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let files = [
            ("config.toml", "acl = 'acl'\nauth = { htpasswd = 'htpasswd', groups = 'groups' }"),
            ("acl", "repo **\nread @devs\n"),
            ("htpasswd", "alice:{PLAIN}secret\n"),
            ("groups", "devs: alice\n"),
        ];
        for (name, content) in files {
            sandbox.write(name, content);
        }
        let gate = Daemon::start(&sandbox, kind);
        assert_eq!(gate.ask_monitor(&Request::new("HEAD", "/health?from=balancer")).expect(200), "");

        for (name, content) in files {
            sandbox.write(name, "\0");
            let cause = gate.ask_monitor(&Request::get("/health")).refusal(503);
            assert_lacks(cause, sandbox.path("").to_str().unwrap());

            sandbox.write(name, content);
            assert_eq!(health(&gate), 200, "{name}");
        }
    });
}

#[test]
fn health_is_bad_while_a_stopping_gate_finishes_its_requests() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", HOLD);
        let mut gate = Daemon::start(&sandbox, kind);
        let push = gate.send(&repo.push_request("topic", 100));
        hold::await_one(&sandbox);

        gate.process.signal(Signal::TERM);
        wait_until("the health check fails", || health(&gate) == 503);

        hold::release(&sandbox);
        assert_contains(push.reply().expect(200), "ok refs/heads/topic");
        gate.process.finish().success();
    });
}

#[test]
fn silent_connections_to_the_monitor_do_not_hold_up_a_health_check() {
    let sandbox = Sandbox::new();
    let gate = Daemon::start(&sandbox, Kind::Serve);
    let silent: Vec<_> = (0..100).map(|_| TcpStream::connect(gate.monitor_address()).unwrap()).collect();
    assert_eq!(health(&gate), 200);

    // Had the check waited for a time-out, that would have closed the first 64.
    let is_open = |stream: &TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream.peek(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    };
    assert!(!is_open(&silent[0]) && is_open(&silent[63]));
}

#[test]
fn a_metrics_address_that_is_taken_stops_the_start() {
    let sandbox = Sandbox::new();
    let gate = Daemon::start(&sandbox, Kind::Serve);
    let (free, taken) = (Port::reserve(), gate.monitor_address().to_string());
    let second =
        sandbox.gate(&["fastcgi", "--listen", &free.address.to_string(), "--metrics-listen", &taken]);
    assert_contains(second.failure(), &taken);
}
