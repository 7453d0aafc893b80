//! `git-lfs-transfer`, with messages that git-lfs would not send.

use super::lfs::{ACL, ENABLED};
use super::lfs_api::oid;
use super::*;

/// An empty part is a flush, and `|` a delimiter.
fn packets(parts: &[&str]) -> Vec<u8> {
    let packet = |part: &&str| match *part {
        "" => pkt::FLUSH.into(),
        "|" => pkt::DELIMITER.into(),
        part => pkt::line(part),
    };
    parts.iter().flat_map(packet).collect()
}

fn converse(sandbox: &Sandbox, user: &str, direction: &str, input: &[u8]) -> Output {
    let mut command = sandbox.gate_command(&["ssh", user]);
    command.env("SSH_ORIGINAL_COMMAND", format!("git-lfs-transfer app.git {direction}"));
    command.env("GIT_HTTP_GATE_SYSLOG", sandbox.path("no-syslog"));
    let mut gate = Process::spawn(&mut command);
    gate.feed(&[&packets(&["version 1\n", ""]), input].concat());
    gate.close_stdin();
    gate.finish()
}

pub fn lock(sandbox: &Sandbox, path: &str) -> String {
    converse(sandbox, "alice", "upload", &packets(&["lock\n", &format!("path={path}\n"), ""])).success()
}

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
