//! Logins and access rules.

mod active_directory;
mod apache_ldap;
mod callers;
mod explain;
mod fail2ban;
mod groups;
mod hook_variables;
mod htpasswd;
mod ldap_groups;
mod ldap_logins;
mod meaning;
mod namesakes;
mod own_hooks;
mod properties;
mod push_commands;
mod ref_rules;
mod review;
mod rewinds;
mod routes;
mod rules;
mod saved_files;
mod servers;
mod throttle;
mod tokens;
mod user_command;
mod web_server_logins;

use crate::harness::*;

/// More keys of `[auth]` can follow it.
const CONFIG: &str = "root = 'git'\nexport_all = true\nacl = 'acl'\n[auth]\nhtpasswd = 'htpasswd'\n";
const USERS: [&str; 6] = ["alice", "bob", "carol", "dave", "mallory", "release-bot"];
const ANONYMOUS: &str = "-";
const MEMBERS_ONLY: &str = "repo **\n    write @authenticated\n";

/// Turns on logins for [`USERS`], whose passwords are their names followed by `pw`, and these rules.
fn guard(sandbox: &Sandbox, acl: &str) {
    sandbox.write("htpasswd", USERS.map(|user| format!("{user}:{{PLAIN}}{user}pw\n")).concat());
    sandbox.write("acl", acl);
    sandbox.write("tokens", "");
    sandbox.configure(CONFIG);
}

/// A sandbox with `app.git` and [`guard`]'s logins.
fn guarded(acl: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    guard(&sandbox, acl);
    sandbox
}

fn reading(repo: &str) -> Request {
    Request::discovery(repo, "git-upload-pack")
}

fn pushing(repo: &str) -> Request {
    Request::discovery(repo, "git-receive-pack")
}

/// `request` with the right password for `user`.
fn by(user: &str, request: Request) -> Request {
    if user == ANONYMOUS { request } else { request.login(user, &format!("{user}pw")) }
}

/// The URL of `repo` in a site's script, with the right password for `user`.
fn url(user: &str, repo: &str) -> String {
    if user == ANONYMOUS {
        format!("$URL/{repo}")
    } else {
        format!("http://{user}:{user}pw@$HOST_PATH/{repo}")
    }
}

/// Pushes from the clone `app` to `app.git`.
fn push(site: &Site, user: &str, arguments: &str) -> Output {
    site.try_sh(&format!("git -C app push {} {arguments}", url(user, "app.git")))
}

/// Clones `app.git` to `app`, with the branches `ahead` and `behind` of `main`, and `aside` from it.
fn clone_with_branches(sandbox: &Sandbox) {
    sandbox.sh("git clone -q $ROOT/app.git; cd app
        git branch behind main~1
        git branch ahead $(git commit-tree -p main -m ahead main^{tree})
        git branch aside $(git commit-tree -p main~1 -m aside main^{tree})");
}

/// Asserts that git failed and showed `name` as rejected by the server, and returns the reason.
#[track_caller]
fn rejection(output: &Output, name: &str) -> String {
    let text = output.failure();
    let lines = text.lines().filter(|line| line.contains("! [remote rejected]"));
    let reason = lines.filter_map(|line| line.split_once(&format!(" {name} ("))).next();
    let (_, reason) = reason.unwrap_or_else(|| panic!("{name} was not rejected:\n{text}"));
    assert_lacks(&text, "Everything up-to-date");
    reason.trim_end_matches(')').to_owned()
}

/// Runs the gate as from a terminal, with `input` on stdin.
fn gate_with_input(sandbox: &Sandbox, arguments: &[&str], input: &str) -> Output {
    let mut process = Process::spawn(&mut sandbox.gate_command(arguments));
    process.feed(input.as_bytes());
    process.close_stdin();
    process.finish()
}

/// All that a client can tell two replies apart by.
fn visible(reply: &Reply) -> (u16, Vec<(String, String)>, String) {
    let varies = |name: &str| ["date", "content-length", "transfer-encoding"].contains(&name);
    (reply.status, reply.headers.iter().filter(|(name, _)| !varies(name)).cloned().collect(), reply.text())
}
