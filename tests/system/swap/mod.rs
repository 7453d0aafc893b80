//! The swap on sites that others wrote, and with newer software than Debian's.

mod clients;
mod fcgiwrap;
mod guide;
mod logins;
mod newer_git;
mod probe;
mod repositories;
mod sites;
mod table;

use crate::harness::*;

/// Both have the password `secret`. Only alice is in the group `committers`.
fn add_users(sandbox: &Sandbox) {
    sandbox.write(
        "users",
        sandbox.sh("htpasswd -nb alice secret; htpasswd -nb bob secret").replace("\n\n", "\n"),
    );
    sandbox.write("groups", "committers: alice\n");
}

fn with_rules(sandbox: &Sandbox, acl: &str, settings: &str) {
    sandbox.write("acl", acl);
    sandbox.configure(&format!("root = 'git'\nacl = 'acl'\n{settings}\n"));
}

fn reading(repo: &str) -> Request {
    Request::discovery(repo, "git-upload-pack")
}
