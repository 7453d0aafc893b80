//! Running a team: the audit log, keys, self-service, leaving, and the commands for repositories.

mod audit;
mod gitolite;
mod guide;
mod init;
mod keys;
mod lists;
mod machine;
mod needs;
mod owners;
mod passwd;
mod refusals;
mod rename;
mod repo_list;
mod repo_set;
mod root;
mod troubleshooting;
mod two_accounts;

use serde_json::Value;

use super::*;

/// Runs `script` as root in the sandbox's folder, with mounts of its own that end with it.
#[track_caller]
fn as_root_with_own_mounts(sandbox: &Sandbox, script: &str) -> String {
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.args(["unshare", "--mount", "env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin"]);
    command.arg(format!("GIT_HTTP_GATE_CONFIG={}", sandbox.path("config.toml").display()));
    command.arg(format!("GIT_HTTP_GATE_SYSLOG={}", sandbox.path("no-syslog").display()));
    command.arg(format!("GATE={}", sandbox.gate_program().display()));
    command.args(["sh", "-euc", script]).current_dir(sandbox.path(""));
    Process::spawn(&mut command).finish().success()
}

const GUIDE: &str = include_str!("../../../../docs/guide.md");

/// For each row of the table under `heading` in `page`, the pieces of code in each cell.
fn code_in_table(page: &'static str, heading: &str) -> Vec<Vec<Vec<&'static str>>> {
    let lines = page.split_once(heading).unwrap().1.lines();
    let rows =
        lines.skip_while(|line| !line.starts_with("|--")).skip(1).take_while(|line| line.starts_with('|'));
    let code = |cell: &'static str| cell.split('`').skip(1).step_by(2).collect();
    rows.map(|row| row.split('|').skip(1).map(code).collect()).collect()
}
