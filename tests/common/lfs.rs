//! Requests to Git LFS: the batch API, locks, and transfers over SSH.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::hosting::PASSWORD;
use crate::harness::*;

pub const ACL: &str = "\
repo **/app
    write alice
    read  bob
repo public
    write alice
    read  @anyone
repo users/{owner}/*
    create @owner
    write  @owner
";

pub const ENABLED: &str = "lfs.enabled = true";

pub const MEDIA_TYPE: &str = "application/vnd.git-lfs+json";

pub fn oid(content: &[u8]) -> String {
    hex::encode(Sha256::digest(content))
}

pub fn batch(repo: &str, operation: &str, objects: &[(&str, i64)]) -> Request {
    let objects: Vec<Value> = objects.iter().map(|(oid, size)| json!({"oid": oid, "size": size})).collect();
    Request::new("POST", &format!("/{repo}/info/lfs/objects/batch"))
        .header("Content-Type", MEDIA_TYPE)
        .header("Accept", MEDIA_TYPE)
        .body(
            json!({"operation": operation, "transfers": ["other", "basic"], "objects": objects}).to_string(),
        )
}

#[track_caller]
pub fn json_of(reply: &Reply, status: u16) -> Value {
    let text = reply.expect(status);
    assert_eq!(reply.header("Content-Type"), Some(MEDIA_TYPE), "{reply:?}");
    serde_json::from_str(&text).unwrap()
}

#[track_caller]
pub fn assert_refused(reply: &Reply, status: u16, cause: &str) {
    assert_contains(json_of(reply, status)["message"].as_str().unwrap(), cause);
}

pub fn post_to_locks(user: &str, ending: &str, body: Value) -> Request {
    Request::new("POST", &format!("/app.git/info/lfs/locks{ending}"))
        .header("Content-Type", "application/vnd.git-lfs+json; charset=utf-8")
        .body(body.to_string())
        .login(user, PASSWORD)
}

pub fn lock_request(user: &str, path: &str) -> Request {
    post_to_locks(user, "", json!({ "path": path }))
}

/// The text of a lock file.
pub fn held_by(owner: &str, paths: impl Iterator<Item = String>) -> String {
    let line = |(number, path)| format!("{number:024} 2026-01-01T00:00:00Z {owner} {path}\n");
    "git-http-gate-locks 1\n".to_owned() + &paths.enumerate().map(line).collect::<String>()
}

/// An empty part is a flush, and `|` a delimiter.
pub fn packets(parts: &[&str]) -> Vec<u8> {
    let packet = |part: &&str| match *part {
        "" => pkt::FLUSH.into(),
        "|" => pkt::DELIMITER.into(),
        part => pkt::line(part),
    };
    parts.iter().flat_map(packet).collect()
}

pub fn start_transfer(sandbox: &Sandbox, user: &str, direction: &str) -> Process {
    let mut command = sandbox.gate_command(&["ssh", user]);
    command.env("SSH_ORIGINAL_COMMAND", format!("git-lfs-transfer app.git {direction}"));
    command.env("GIT_HTTP_GATE_SYSLOG", sandbox.path("no-syslog"));
    Process::spawn(&mut command)
}

pub fn converse(sandbox: &Sandbox, user: &str, direction: &str, input: &[u8]) -> Output {
    let mut gate = start_transfer(sandbox, user, direction);
    gate.feed(&[&packets(&["version 1\n", ""]), input].concat());
    gate.close_stdin();
    gate.finish()
}

pub fn lock_over_ssh(sandbox: &Sandbox, path: &str) -> String {
    converse(sandbox, "alice", "upload", &packets(&["lock\n", &format!("path={path}\n"), ""])).success()
}
