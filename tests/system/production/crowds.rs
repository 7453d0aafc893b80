//! Many connections that do nothing.

use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::daemon::{Daemon, KINDS, Kind};
use crate::harness::{Repo, Request, Sandbox, assert_contains, at_once, wait_until};

const CROWD: usize = 1000;
/// The gate at rest, and 100 KiB for each connection.
const MOST_MEBIBYTES: u64 = 128;

/// A shell's usual soft limit of 1,024 would stop the test itself.
fn allow_ourselves_descriptors() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
}

#[track_caller]
fn assert_serves(gate: &Daemon, repo: &Repo, new_branch: &str) {
    gate.call(&repo.fetch_request()).pack();
    let report = gate.call(&repo.push_request(new_branch, 1000)).expect(200);
    assert_contains(report, &format!("ok refs/heads/{new_branch}"));
}

fn withstands_crowds(kind: Kind) {
    allow_ourselves_descriptors();
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    // The soft limit that systemd gives a service, which the gate must raise by itself.
    let gate = Daemon::limited(&sandbox, kind, &["--nofile=1024:"]);
    assert_serves(&gate, &repo, "before");
    gate.await_metric("connections", 0);
    let at_rest = gate.descriptors();

    let (fetch, push) = (gate.head(&repo.fetch_request()), gate.head(&repo.push_request("never", 10)));
    // What each connection sends at once, and the byte that it sends later.
    let manners: [(&str, &[u8], &[u8]); 4] = [
        ("silent", b"", b""),
        ("slow-head", &fetch[..20], &fetch[20..21]),
        ("no-fetch-body", &fetch, b""),
        ("no-push-body", &push, b""),
    ];
    for (manner, first, later) in manners {
        let mut crowd: Vec<TcpStream> = (0..CROWD).map(|_| gate.connect(first)).collect();
        wait_until("the gate has taken the crowd in", || gate.metric("connections") >= CROWD as u64);
        crowd.iter_mut().for_each(|stream| stream.write_all(later).unwrap());

        gate.call(&repo.fetch_request()).pack();
        // Pushers who stall keep their places among `limits.pushes`.
        if first != push {
            assert_serves(&gate, &repo, manner);
        }
        assert!(gate.peak_mebibytes() <= MOST_MEBIBYTES, "{manner}: {} MiB", gate.peak_mebibytes());

        drop(crowd);
        gate.await_metric("connections", 0);
        wait_until("the crowd's descriptors are closed", || gate.descriptors() <= at_rest + 2);
    }
    assert_serves(&gate, &repo, "after");
    println!("{kind:?}: {} MiB resident at most", gate.peak_mebibytes());
    assert_eq!(repo.debris(), "");
}

#[test]
fn a_thousand_idle_or_slow_connections_leave_others_served_by_fastcgi() {
    withstands_crowds(Kind::FastCgi);
}

#[test]
fn a_thousand_idle_or_slow_connections_leave_others_served_by_serve() {
    withstands_crowds(Kind::Serve);
}

#[test]
fn a_gate_whose_connections_took_every_descriptor_recovers() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        let gate = Daemon::limited(&sandbox, kind, &["--nofile=64:64"]);

        let crowd: Vec<_> = (0..100).map(|_| gate.connect(b"")).collect();
        gate.await_log("Too many open files");
        let mut waiting = gate.connect(&gate.head(&Request::get("/app.git/HEAD")));
        drop(crowd);

        assert!(waiting.read(&mut [0]).is_ok_and(|count| count == 1), "a waiting client was forgotten");
        drop(waiting);
        gate.await_metric("connections", 0);
        assert_serves(&gate, &repo, "after");
        assert!(gate.log().matches("Too many open files").count() < 100, "the log is flooded");
    });
}
