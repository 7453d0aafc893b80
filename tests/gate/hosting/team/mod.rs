//! Running a team: the audit log, keys, self-service, leaving, and the commands for repositories.

mod audit;
mod guide;
mod keys;
mod repositories;

use serde_json::Value;

use super::*;

const SETTINGS: &str =
    "export_all = true\naudit = 'audit.jsonl'\nssh.keys = 'keys'\nauth.self_service = true";
const TEAM: &str = "repo team/*\n read carol\n write bob\n force alice\n";

/// The entries of one kind in the audit log, every line of which must be JSON.
fn events(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    let log = sandbox.read("audit.jsonl");
    let all = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.filter(|entry| entry["event"] == name).collect()
}
