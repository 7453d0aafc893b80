//! Running a team: the audit log, keys, self-service, leaving, and the commands for repositories.

mod audit;
mod gitolite;
mod guide;
mod keys;
mod lists;
mod rename;
mod repositories;
mod root;
mod troubleshooting;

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

const GUIDE: &str = include_str!("../../../../docs/guide.md");

/// For each row of the table under `heading` in the guide, the pieces of code in each cell.
fn code_in_table(heading: &str) -> Vec<Vec<Vec<&'static str>>> {
    let lines = GUIDE.split_once(heading).unwrap().1.lines();
    let rows =
        lines.skip_while(|line| !line.starts_with("|--")).skip(1).take_while(|line| line.starts_with('|'));
    let code = |cell: &'static str| cell.split('`').skip(1).step_by(2).collect();
    rows.map(|row| row.split('|').skip(1).map(code).collect()).collect()
}
