//! `git-lfs-transfer`, with messages that git-lfs would not send.

use super::*;
use crate::common::lfs::*;

#[test]
fn bad_input_is_named_and_leaves_neither_a_part_of_an_object_nor_a_lock() {
    let sandbox = host(ACL, &format!("export_all = true\n{ENABLED}"));
    let repo = sandbox.repo("app.git");
    let put = format!("put-object {}", oid(b"right"));

    for (user, direction, message, cause) in [
        ("alice", "upload", &[&put, "size=5", "|", "wrong", ""][..], "SHA-256"),
        ("alice", "upload", &[&put, "size=5", "|", "right", "more", ""], "size is not 5"),
        ("alice", "upload", &[&put, "size=-5", "|", "right", ""], "an object's size"),
        ("alice", "upload", &["batch", "|", "../x 1", ""], "SHA-256 in lower case"),
        ("alice", "upload", &["lock", "path=../a", ""], "a lock's path"),
        ("alice", "upload", &["erase", ""], "expected a command"),
        ("bob", "download", &[&put, "size=5", "|", "right", ""], "status 403"),
        ("bob", "upload", &[&put, "size=5", "|", "right", ""], "not push to it"),
        ("bob", "download", &["lock", "path=a", ""], "status 403"),
    ] {
        let reply =
            converse(&sandbox, user, direction, &packets(&[message, &["quit", ""]].concat())).success();
        assert_contains(&reply, cause);
        assert!(reply.ends_with("status 200\n0000"), "{reply}");
    }
    for (input, cause) in [
        (packets(&[&put, "size=5", "|", "right"]), "ended early"),
        (packets(&["lock", "path=a", "|", "x"]), "ended early"),
        (packets(&["lock", "path=a", "|", "|", ""]), "one delimiter"),
        (packets(&["a=b"; 40]), "32 arguments"),
        (b"zzzz".to_vec(), "bad line length"),
    ] {
        assert_contains(converse(&sandbox, "alice", "upload", &input).failure(), cause);
    }
    assert_contains(converse(&sandbox, "carol", "download", b"").failure(), "repository not found");
    assert_eq!(repo.sh("find . -name lfs -o -name '.?*'"), "");
}

#[test]
fn a_client_that_falls_silent_is_dropped_and_leaves_nothing() {
    let put = format!("put-object {}", oid(b"right"));
    let cases = [
        ("idle_time", &[][..], "timed out"),
        ("idle_time", &["version 1", "", &put, "size=5", "|", "rig"], "timed out"),
        ("idle_time", &["version 1", "", "lock", "path=a"], "timed out"),
        ("run_time", &["version 1", ""], "(limits.run_time)"),
        ("run_time", &["version 1", "", &put, "size=5", "|", "rig"], "(limits.run_time)"),
    ];
    at_once(cases, |(limit, input, cause)| {
        let sandbox = host(ACL, &format!("export_all = true\n{ENABLED}\nlimits.{limit} = '2s'"));
        let repo = sandbox.repo("app.git");

        let mut gate = start_transfer(&sandbox, "alice", "upload");
        gate.feed(&packets(input));

        assert_contains(gate.finish().failure(), cause);
        assert_eq!(repo.sh("find . -name lfs -o -name '.?*'"), "");
    });
}

#[test]
fn a_connection_may_be_idle_between_messages() {
    let sandbox = host(ACL, &format!("export_all = true\n{ENABLED}\nlimits.idle_time = '2s'"));
    sandbox.repo("app.git");
    let mut idle = start_transfer(&sandbox, "alice", "upload");
    idle.feed(&packets(&["version 1", ""]));
    idle.wait_for("agree on the version", |gate| gate.stdout().contains("status 200"));

    // This one ends when the time is over.
    start_transfer(&sandbox, "alice", "upload").finish().failure();
    idle.feed(&packets(&["lock", "path=a", "", "quit", ""]));

    assert_contains(idle.finish().success(), "status 201");
}
