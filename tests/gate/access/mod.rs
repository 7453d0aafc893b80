//! Logins and access rules.

mod explain;
mod groups;
mod htpasswd;
mod likely_words;
mod namesakes;
mod own_hooks;
mod personal_refs;
mod push_commands;
mod ref_rules;
mod review;
mod rewinds;
mod routes;
mod rules;
mod saved_files;
mod throttle;
mod tokens;
mod user_command;
mod web_server_logins;

use crate::common::access::*;
use crate::harness::*;

/// Runs the gate as from a terminal, with `input` on stdin.
fn gate_with_input(sandbox: &Sandbox, arguments: &[&str], input: &str) -> Output {
    let mut process = Process::spawn(&mut sandbox.gate_command(arguments));
    process.feed(input.as_bytes());
    process.close_stdin();
    process.finish()
}
