//! Every wait ends.

use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use super::{MEMORY_CAP, assert_rejected, capped, configure_git};
use crate::harness::{Port, Process, Request, Sandbox, assert_contains, at_once, cgi, wait_until};
use crate::production::daemon::{KINDS, Kind};

#[track_caller]
fn assert_hung_up(mut stream: TcpStream) {
    stream.read_to_end(&mut Vec::new()).expect("the connection stays open");
}

#[test]
fn a_client_that_falls_silent_at_any_point_is_given_up_on() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git").pushable();
        configure_git(
            &sandbox,
            "--advertise-refs",
            "exec yes",
            "limits.idle_time = '1s'\ncache.enabled = false",
        );
        let gate = capped(&sandbox, kind);
        let (fetch, push) = (repo.fetch_request(), repo.push_request("topic", 300_000));

        let before_the_head = gate.connect(b"");
        let in_the_head = gate.connect(&gate.head(&fetch)[..20]);
        let in_the_body = [gate.send_part(&fetch, 10), gate.send_part(&push, 200_000)];
        let _never_reads = gate.send(&Request::discovery("app.git", "git-upload-pack"));

        assert_hung_up(before_the_head);
        assert_hung_up(in_the_head);
        for pending in in_the_body {
            assert_contains(pending.reply().refusal(408), "timed out");
        }
        gate.await_log("status=499");
        gate.await_metric("running_gits", 0);
        assert_eq!(repo.debris(), "");
    });
}

#[test]
fn a_git_a_policy_or_a_directory_that_hangs_is_given_up_on() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let gate = capped(&sandbox, Kind::FastCgi);
    let push = repo.push_request("topic", 10);

    configure_git(&sandbox, "--stateless-rpc", "trap '' TERM; sleep 600", "limits.run_time = '200ms'");
    assert_contains(gate.call(&repo.fetch_request()).refusal(504), "limits.run_time");
    assert_contains(sandbox.cgi(&push).expect(200), "(limits.run_time); some refs may have moved");
    assert_rejected(&gate.call(&repo.push_request("unread", 2 << 20)), "git ran for longer");

    sandbox.write_script("policy", "sleep 600");
    sandbox.configure("push = { policy = ['policy'], policy_time = '200ms' }");
    assert_rejected(&gate.call(&push), "the push policy timed out");
    gate.await_metric("running_gits", 0);

    let mut slapd = sandbox.slapd().start();
    sandbox.configure(&format!("{}timeout = '200ms'", slapd.config()));
    slapd.freeze();
    assert_contains(gate.call(&push.login("alice", "alicepw")).refusal(503), "directory server");
}

/// The gate under libfaketime, with a clock that runs 300 times as fast, for limits that no key sets.
fn hurried(sandbox: &Sandbox, arguments: &[&str]) -> Command {
    let mut command = sandbox.command("prlimit");
    // Shared memory would be left behind by each process that a signal ends.
    let clock =
        ["LD_PRELOAD=/usr/$LIB/faketime/libfaketime.so.1", "FAKETIME=+0 x300", "FAKETIME_DISABLE_SHM=1"];
    command.args([MEMORY_CAP, "env"]).args(clock).arg(sandbox.gate_program()).args(arguments);
    command
}

fn hurried_cgi(sandbox: &Sandbox, request: &Request) -> Process {
    let request = request.clone().without_var("CONTENT_LENGTH");
    Process::spawn(hurried(sandbox, &[]).envs(request.cgi_variables(&sandbox.root())))
}

#[test]
fn the_body_of_a_refused_request_is_not_read_for_ever() {
    let sandbox = Sandbox::new();
    let push = sandbox.repo("app.git").pushable().push_request("topic", 1000);
    sandbox.configure("limits = { push_size = 500, idle_time = '1d' }");
    let reply_to_endless = |request: &Request| {
        let mut gate = hurried_cgi(&sandbox, request);
        gate.feed(&request.body);
        wait_until("the gate stops reading", || !gate.feed(&[0; 30_000]));
        cgi::reply_of(&mut gate)
    };

    reply_to_endless(&Request::ls_refs("missing.git")).refusal(404);
    assert_rejected(&reply_to_endless(&push), "limits.push_size");
}

#[test]
fn a_quick_question_to_git_or_a_lock_is_not_waited_for_for_ever() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    configure_git(&sandbox, "show-ref", "exec sleep 1d", "auth.htpasswd = 'users/htpasswd'");
    sandbox.write("users/htpasswd", "alice:{PLAIN}secret\n");

    let reply = cgi::reply_of(&mut hurried_cgi(&sandbox, &Request::get("/app.git/HEAD")));
    reply.refusal(500);
    assert_contains(reply.stderr, "git gave no answer in 120s");

    let folder = File::open(sandbox.path("users")).unwrap();
    folder.lock().unwrap();
    let removal = Process::spawn(&mut hurried(&sandbox, &["user", "remove", "alice"])).finish();
    assert_contains(removal.failure(), "cannot lock");
}

#[test]
fn a_head_that_trickles_in_is_not_waited_for_for_ever() {
    let sandbox = Sandbox::new();
    sandbox.configure("limits.idle_time = '300d'");
    let [port, monitor] = [(); 2].map(|()| Port::reserve());
    let (address, metrics) = (port.address.to_string(), monitor.address.to_string());
    // The start of a long line, and of a long record.
    for (front, start) in [("serve", &b"GET /"[..]), ("fastcgi", b"\x01\x04\x00\x01\xff\xff\x00\x00")] {
        let arguments = [front, "--listen", &address, "--metrics-listen", &metrics];
        let _gate = Process::listening(&mut hurried(&sandbox, &arguments));
        for (address, start) in [(&address, start), (&metrics, b"GET /")] {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.write_all(start).unwrap();
            wait_until("the gate hangs up", || stream.write_all(b"x").is_err());
        }
    }
}
