//! Hosting without a forge: push to create, push policy, SSH, webhooks and Git LFS.

mod archives;
mod commit_hooks;
mod create;
mod create_nothing;
mod follow_state;
mod full_audit_disk;
mod git_options;
mod lfs;
mod lfs_api;
mod lfs_links;
mod lfs_promises;
mod lfs_purge;
mod lfs_team;
mod policy;
mod purge;
mod renamed_under_way;
mod scale;
mod ssh;
mod ssh_environment;
mod team;
mod undo;
mod webhook;

use std::process::Command;

use crate::common::hosting::*;
use crate::harness::*;

/// Installs a script from `contrib/` as its opening comment says.
fn install(sandbox: &Sandbox, name: &str, path: &str) {
    let copy = sandbox.write(sandbox.fresh_path("contrib"), recipe(name));
    sandbox.sh(&format!("install -D -m 755 {} \"$SANDBOX/{path}\"", copy.display()));
}
