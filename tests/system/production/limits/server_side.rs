//! The size of the site's own files and values, and of what its programs say.

use std::fs::File;

use super::{MEMORY_CAP, assert_rejected, capped, configure_git};
use crate::harness::{Request, Sandbox, assert_contains, pkt};
use crate::production::daemon::Kind;

/// More than the cap on memory, in long lines.
const FLOOD: &str = r#"yes "$(printf '%060000d refs/x' 0)" | head -c 300M"#;

#[test]
fn a_huge_file_is_refused_without_being_read() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let files = [
        (
            "config.toml",
            "acl = 'acl'\nauth = { htpasswd = 'htpasswd', groups = 'groups', tokens = 'tokens' }",
            500,
        ),
        ("acl", "repo **\nread alice\n", 500),
        ("htpasswd", "alice:{PLAIN}secret\n", 500),
        ("groups", "", 500),
        ("tokens", "git-http-gate-tokens 1\n", 500),
        ("git/app.git/git-http-gate.acl", "read alice\n", 500),
        ("git/app.git/HEAD", "ref: refs/heads/main\n", 404),
    ];
    for (name, content, _) in files {
        sandbox.write(name, content);
    }
    let gate = capped(&sandbox, Kind::FastCgi);
    let request = Request::ls_refs("app.git").login("alice", "secret");

    for (name, content, status) in files {
        File::options().write(true).open(sandbox.path(name)).unwrap().set_len(1 << 30).unwrap();
        let reply = gate.call(&request);
        reply.refusal(status);
        if status == 500 {
            assert_contains(reply.stderr, &format!("{name}: larger than the limit of 67108864 bytes"));
        }
        sandbox.write(name, content);
        gate.call(&request).expect(200);
    }
}

#[test]
fn a_hash_that_would_cost_too_much_is_never_computed() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox.configure("auth.htpasswd = 'htpasswd'");
    let gate = capped(&sandbox, Kind::FastCgi);
    let digest = |length| "A".repeat(length);
    for hash in [
        format!("$argon2id$v=19$m=262145,t=1,p=1$c2FsdHNhbHQ${}", digest(43)),
        format!("$argon2id$v=19$m=8,t=33,p=1$c2FsdHNhbHQ${}", digest(43)),
        format!("$y$jET$salt${}", digest(43)),
        format!("$2y$18${}", digest(53)),
        format!("$6$rounds=5000001$salt${}", digest(86)),
    ] {
        sandbox.write("htpasswd", format!("alice:{hash}\n"));
        let reply = gate.call(&Request::ls_refs("app.git").login("alice", "secret"));
        reply.refusal(401);
        assert_contains(reply.stderr, "a cost above the limit");
    }
}

#[test]
fn commands_refuse_values_past_their_limits() {
    let sandbox = Sandbox::new();
    sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
    sandbox.write("long.acl", format!("repo {}\nread alice\n", "*a".repeat(513)));
    let logins = "auth = { htpasswd = 'htpasswd', tokens = 'tokens' }";
    let long_name = format!("user add {} --password-stdin", "x".repeat(1025));
    for (config, command, cause) in [
        ("limits.run_time = '366d'", "check", "at most 365 days"),
        ("acl = 'long.acl'", "check", "long.acl:1: a pattern is longer than 1024 bytes"),
        (logins, "token create alice --expires 101y", "from 1s to 100y"),
        (logins, "user add bob --password-stdin </dev/zero", "password is longer than 1024 bytes"),
        (logins, &long_name, "name is longer than 1024 bytes"),
    ] {
        sandbox.configure(config);
        assert_contains(sandbox.try_sh(&format!("prlimit {MEMORY_CAP} $GATE {command}")).failure(), cause);
    }
}

#[test]
fn a_git_that_never_stops_talking_is_cut_short() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let gate = capped(&sandbox, Kind::FastCgi);
    let flood_from = |word| configure_git(&sandbox, word, &format!("{FLOOD}; exit"), "");

    flood_from("--dereference");
    assert_contains(gate.call(&Request::get("/app.git/info/refs")).refusal(500), "too many refs");

    flood_from("symbolic-ref");
    assert_contains(gate.call(&Request::get("/app.git/HEAD")).refusal(500), "log has the cause");

    flood_from("receive-pack");
    assert_rejected(&gate.call(&repo.push_request("topic", 1 << 20)), "git has too much to say");

    // Of stderr the end is kept, and of that the first lines are logged.
    configure_git(&sandbox, "upload-pack", &format!("{{ {FLOOD}; seq 100000; }} >&2"), "");
    let reply = gate.call(&repo.fetch_request());
    assert!(reply.pack().len() > 32 && reply.stderr.len() <= 16 << 10 && reply.stderr.ends_with("100000\n"));
    gate.await_log("service=\"upload-pack\"");
    assert_eq!(gate.log().lines().last().unwrap().split(" | ").count(), 200);
}

#[test]
fn a_status_report_that_is_held_back_has_a_bound() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    sandbox.write("acl", "repo **\ncreate @anyone\nwrite @anyone\n");
    // Each line is one packet of the data band.
    let packets = r#"cat >/dev/null; yes "$(printf 'ea60\001%059994d' 0)" | head -c 300M; exit"#;
    configure_git(&sandbox, "receive-pack", packets, "acl = 'acl'");
    let gate = capped(&sandbox, Kind::FastCgi);

    let mut push = repo.push_request("topic", 10);
    push.target = "/new.git/git-receive-pack".into();
    let reply = gate.call(&push);
    assert_rejected(&reply, "git failed");
    assert_contains(reply.stderr, "the status report is too large");
    assert_eq!(sandbox.sh("ls -A $ROOT"), "app.git");
}

#[test]
fn the_message_of_a_push_policy_is_cut_short() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.write_script("policy", &format!("{FLOOD}; exit 1"));
    sandbox.configure("push.policy = ['policy']");

    let reply = capped(&sandbox, Kind::Serve).call(&repo.push_request("topic", 10));
    assert_rejected(&reply, &format!("topic {}\n", "0".repeat(200)));
    assert!(pkt::band(&reply.body, 2).len() <= (16 << 10) + 1);
}
