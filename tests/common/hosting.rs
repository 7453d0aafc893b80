//! A site that hosts a team: its users, its rules and its audit log.

use std::process::Command;

use serde_json::Value;

use crate::harness::*;

pub const PASSWORD: &str = "secret";

/// A sandbox where alice, bob and carol can log in, with `work` as a client's repository of one commit.
/// `settings` may start with top-level keys.
pub fn host(acl: &str, settings: &str) -> Sandbox {
    host_with_git(Git::newest(), acl, settings)
}

pub fn host_with_git(git: &'static Git, acl: &str, settings: &str) -> Sandbox {
    let sandbox = Sandbox::with_git(git);
    sandbox.write(
        "htpasswd",
        ["alice", "bob", "carol"].map(|user| format!("{user}:{{PLAIN}}{PASSWORD}\n")).concat(),
    );
    sandbox.write("acl", acl);
    configure(&sandbox, settings);
    sandbox.sh("git init -q work; git -C work commit -q --allow-empty -m first");
    sandbox
}

pub fn configure(sandbox: &Sandbox, settings: &str) {
    let files = "root = 'git'\nacl = 'acl'\nauth.htpasswd = 'htpasswd'\nauth.tokens = 'tokens'";
    sandbox.configure(&format!("{files}\n{settings}\n"));
    if !sandbox.has("tokens") {
        sandbox.write("tokens", "git-http-gate-tokens 1\n");
    }
}

/// A script whose `$URL` holds `user`'s login.
pub fn script_as(site: &Site, user: &str, script: &str) -> Command {
    site.script(&format!("URL=http://{user}:{PASSWORD}@$HOST_PATH\n{script}"))
}

#[track_caller]
pub fn run_as(site: &Site, user: &str, script: &str) -> Output {
    Process::spawn(&mut script_as(site, user, script)).finish()
}

/// Everything under the root, down to the repositories but not into them.
pub fn root_listing(sandbox: &Sandbox) -> String {
    sandbox.sh("cd $ROOT; find . -mindepth 1 -printf '%P\\n' -name '*.git' -prune | sort")
}

pub const SETTINGS: &str =
    "export_all = true\naudit = 'audit.jsonl'\nssh.keys = 'keys'\nauth.self_service = true";
pub const TEAM: &str = "repo team/*\n read carol\n write bob\n force alice\n";

/// The entries of one kind in the audit log, every line of which must be JSON.
pub fn events(sandbox: &Sandbox, name: &str) -> Vec<Value> {
    let log = sandbox.read("audit.jsonl");
    let all = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.filter(|entry| entry["event"] == name).collect()
}
