//! How much may go on at once, and how often.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use super::{capped, configure_git};
use crate::harness::slapd::{group, user_dn};
use crate::harness::{DEADLINE, Reply, Request, Sandbox, assert_contains, at_once, pkt, wait_until};
use crate::production::daemon::{KINDS, Kind};
use crate::production::hold::{self, HOLD};

#[track_caller]
fn assert_busy(reply: &Reply) {
    assert_contains(reply.refusal(503), "the server is busy");
    assert!(reply.header("Retry-After").is_some());
}

#[test]
fn work_past_its_bound_is_refused_when_the_queue_is_full_or_slow() {
    at_once(
        [("requests", Kind::FastCgi), ("packs", Kind::Serve), ("pushes", Kind::FastCgi)],
        |(key, kind)| {
            let sandbox = Sandbox::new();
            let repo = sandbox.repo("app.git").pushable();
            let request = match key {
                "requests" => Request::ls_refs("app.git"),
                "packs" => repo.fetch_request(),
                _ => repo.push_request("topic", 10),
            };
            let configure = |queue: &str| {
                let limits = format!("cache.enabled = false\nlimits = {{ {key} = 1, {queue} }}");
                configure_git(&sandbox, "--stateless-rpc", HOLD, &limits);
            };
            configure("queue = 0, queue_time = '1h'");
            let gate = capped(&sandbox, kind);
            let first = gate.send(&request);
            hold::await_one(&sandbox);

            assert_busy(&gate.call(&request));
            configure("queue = 1, queue_time = '100ms'");
            assert_busy(&gate.call(&request));
            gate.await_log(&format!("limits.{key} is reached"));

            hold::release(&sandbox);
            first.reply().expect(200);
        },
    );
}

#[test]
fn a_connection_past_the_bound_waits_for_another_to_close() {
    at_once(KINDS, |kind| {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        sandbox.configure("limits.connections = 3");
        let gate = capped(&sandbox, kind);
        let mut idle: Vec<_> = (0..3).map(|_| gate.connect(b"")).collect();
        gate.await_metric("connections", 3);

        let mut late = gate.connect(&gate.head(&Request::get("/app.git/HEAD")));
        late.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        assert_eq!(late.read(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
        assert_eq!(gate.metric("connections"), 3);

        idle.pop();
        late.set_read_timeout(Some(DEADLINE)).unwrap();
        assert_eq!(late.read(&mut [0]).unwrap(), 1);
    });
}

#[test]
fn failed_logins_past_the_bound_are_throttled_until_their_time_is_over() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
    sandbox.configure("auth.htpasswd = 'htpasswd'");
    let gate = capped(&sandbox, Kind::Serve);
    let log_in = |password| gate.call(&Request::ls_refs("app.git").login("alice", password));

    for _ in 0..10 {
        log_in("guess").refusal(401);
    }
    assert_contains(log_in("secret").refusal(429), "too many failed logins");

    sandbox.configure("auth.htpasswd = 'htpasswd'\nlimits.failed_login_time = '500ms'");
    wait_until("the throttle lets go", || log_in("secret").status == 200);
}

#[test]
fn logins_at_once_take_turns_with_the_memory_for_their_hashes() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    // Twelve times 32 MiB is more than the gate may have.
    sandbox
        .write("htpasswd", format!("alice:$argon2id$v=19$m=32768,t=1,p=1$c2FsdHNhbHQ${}\n", "A".repeat(43)));
    sandbox.configure("auth.htpasswd = 'htpasswd'\nlimits.failed_logins = 100");
    let gate = capped(&sandbox, Kind::FastCgi);

    let guess = |number: u32| Request::ls_refs("app.git").login("alice", &number.to_string());
    for pending in (0..12).map(|number| gate.send(&guess(number))).collect::<Vec<_>>() {
        pending.reply().refusal(401);
    }
    assert!((32..6 * 32).contains(&gate.peak_mebibytes()), "{} MiB", gate.peak_mebibytes());
}

#[test]
fn the_directory_gets_a_bounded_number_of_connections_and_answers() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let groups: String = (0..4096).map(|number| group(&format!("g{number}"), &[&user_dn("bob")])).collect();
    let mut slapd = sandbox.slapd().setting("sizelimit unlimited").entries(&groups).start();
    sandbox.configure(&format!("limits.queue = 0\n{}timeout = '40s'", slapd.config()));
    let gate = capped(&sandbox, Kind::FastCgi);
    let login = |name: &str| Request::ls_refs("app.git").login(name, &format!("{name}pw"));

    let reply = gate.call(&login("bob"));
    reply.refusal(503);
    assert_contains(reply.stderr, "more than 4096");

    slapd.freeze();
    let pending: Vec<_> = (0..33).map(|number| gate.send(&login(&format!("stranger-{number}")))).collect();
    gate.await_log("connections to the directory is reached");
    slapd.thaw();
    let mut statuses: Vec<_> = pending.into_iter().map(|pending| pending.reply().status).collect();
    statuses.sort();
    assert_eq!(statuses, [&[401; 32][..], &[503]].concat());
}

#[test]
fn of_many_refused_refs_all_are_reported_and_few_are_logged() {
    let sandbox = Sandbox::new();
    let main = sandbox.repo("app.git").id("main");
    sandbox.write("git/app.git/git-http-gate.acl", "write @anyone on main\n");
    let command = |number| {
        let capabilities = if number == 0 { "\0 report-status" } else { "" };
        pkt::line(format!("{} {main} refs/tags/{number}{capabilities}", "0".repeat(40)))
    };
    let body: Vec<u8> = (0..1000).flat_map(command).chain(*b"0000").collect();

    let push = Request::rpc("app.git", "git-receive-pack", body);
    let reply =
        capped(&sandbox, Kind::FastCgi).call(&push.var("REMOTE_USER", "alice").var("AUTH_TYPE", "Basic"));
    assert_eq!(reply.expect(200).matches("ng refs/tags/").count(), 1000);
    assert_eq!(reply.stderr.matches("refused").count(), 20);
}
