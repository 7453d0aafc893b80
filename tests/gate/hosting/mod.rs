//! Hosting without a forge: push to create, push policy, SSH, webhooks and Git LFS.

mod archives;
mod create;
mod create_nothing;
mod follow_state;
mod lfs;
mod lfs_api;
mod lfs_links;
mod lfs_locks;
mod lfs_room;
mod lfs_team;
mod lfs_transfer;
mod policy;
mod renamed_under_way;
mod ssh;
mod ssh_environment;
mod team;
mod webhook;

use std::process::Command;

use crate::harness::*;

const PASSWORD: &str = "secret";

/// A sandbox where alice, bob and carol can log in, with `work` as a client's repository of one commit.
/// `settings` may start with top-level keys.
fn host(acl: &str, settings: &str) -> Sandbox {
    host_with_git(Git::newest(), acl, settings)
}

fn host_with_git(git: &'static Git, acl: &str, settings: &str) -> Sandbox {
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

fn configure(sandbox: &Sandbox, settings: &str) {
    let files = "root = 'git'\nacl = 'acl'\nauth.htpasswd = 'htpasswd'\nauth.tokens = 'tokens'";
    sandbox.configure(&format!("{files}\n{settings}\n"));
    if !sandbox.has("tokens") {
        sandbox.write("tokens", "git-http-gate-tokens 1\n");
    }
}

/// A script whose `$URL` holds `user`'s login.
fn script_as(site: &Site, user: &str, script: &str) -> Command {
    site.script(&format!("URL=http://{user}:{PASSWORD}@$HOST_PATH\n{script}"))
}

#[track_caller]
fn run_as(site: &Site, user: &str, script: &str) -> Output {
    Process::spawn(&mut script_as(site, user, script)).finish()
}

/// Everything under the root, down to the repositories but not into them.
fn root_listing(sandbox: &Sandbox) -> String {
    sandbox.sh("cd $ROOT; find . -mindepth 1 -printf '%P\\n' -name '*.git' -prune | sort")
}

/// Installs a script from `contrib/` as its opening comment says.
fn install(sandbox: &Sandbox, name: &str, path: &str) {
    let copy = sandbox.write(sandbox.fresh_path("contrib"), recipe(name));
    sandbox.sh(&format!("install -D -m 755 {} \"$SANDBOX/{path}\"", copy.display()));
}
