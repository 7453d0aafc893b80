//! What the README and the manual tell people to type.

use crate::common::manual::*;
use crate::harness::{Port, Process, Sandbox, assert_contains};

const README: &str = include_str!("../../README.md");

/// The README of version 0.2.0 had these.
const SITE_BY_HAND: &str = r#"git init --bare -b main repos/app.git
printf '%s\n' 'root = "repos"' 'acl = "acl"' 'auth.htpasswd = "htpasswd"' > gate.toml
printf '%s\n' 'repo app' '  force alice' '  protect main' > acl
git-http-gate user add alice --config gate.toml
git-http-gate serve --config gate.toml"#;

/// Types `commands`, the last of which serves a private site. Then alice pushes to it, and rewinds a branch.
fn serve_and_push(sandbox: &Sandbox, commands: &str) -> (Process, Port) {
    let lines: Vec<&str> = commands.lines().collect();
    let (serve, before) = lines.split_last().unwrap();
    let port = Port::reserve();
    let path = format!("PATH={}:$PATH", sandbox.gate_program().parent().unwrap().display());
    sandbox.write("client/steps", format!("{path}\n{}\n", before.join("\n")));

    // `script` supplies the terminal on which the password is asked for.
    let mut terminal = Process::spawn(&mut sandbox.script("script -qec 'sh -e steps' /dev/null"));
    for prompt in ["Password:", "Again:"] {
        terminal.wait_for("ask for the password", |terminal| terminal.stdout().contains(prompt));
        terminal.feed(b"secret\n");
    }
    terminal.finish().success();
    let gate =
        Process::listening(&mut sandbox.script(&format!("{path}; exec {serve} --listen {}", port.address)));

    let stranger = sandbox.try_sh(&format!("git clone http://{}/app.git", port.address));
    assert_contains(stranger.failure(), "could not read Username");
    sandbox.sh(&format!(
        "git init app; git -C app remote add origin http://alice:secret@{}/app.git",
        port.address
    ));
    sandbox.sh("cd app; git commit --allow-empty -m one; git push origin HEAD:main HEAD:topic");
    sandbox.sh("cd app; git commit --allow-empty --amend -m two; git push -f origin HEAD:topic");
    (gate, port)
}

#[test]
fn the_readme_leads_to_a_private_site_with_pages_lfs_and_undo() {
    let sandbox = Sandbox::new();
    let (_gate, port) = serve_and_push(&sandbox, between(README, ["## A private site", "```sh\n", "```"]));
    assert_contains(
        sandbox.sh(&format!("curl -fsS -u alice:secret http://{}/", port.address)),
        "<bdi>app</bdi>",
    );
    assert_contains(sandbox.sh("$GATE repo history app --config site/config.toml"), "topic");
    sandbox.sh("cd app; git lfs install; git lfs track big; echo large > big; git add .; git commit -m three
        git push origin HEAD:topic; git clone -b topic $(git remote get-url origin) ../copy");
    assert_eq!(sandbox.read("client/copy/big"), "large\n");
}

#[test]
fn a_private_repository_with_a_protected_branch_can_be_set_up_by_hand() {
    let sandbox = Sandbox::new();
    let _gate = serve_and_push(&sandbox, SITE_BY_HAND);
    let rewind = sandbox.try_sh("git -C app push -f origin HEAD:main");
    assert_contains(rewind.failure(), "(protected: nobody may rewind it)");
    assert_contains(sandbox.sh("$GATE explain alice app main --config gate.toml"), "acl:3");
}

#[test]
fn the_readmes_first_command_shows_a_checkout_and_prints_how_to_clone_it() {
    let sandbox = Sandbox::new();
    sandbox.sh("git init -q project; git -C project commit -q --allow-empty -m first");
    let arguments = between(README, ["```sh\n", "cargo run --release -- ", "#"]);
    let mut serve = sandbox.script(&format!("cd project; exec $GATE {arguments} --listen 127.0.0.1:0"));
    let mut gate = Process::listening(&mut serve);
    gate.wait_for("print how to clone", |gate| gate.stdout().contains("git clone"));

    let clone = gate.stdout().lines().find(|line| line.contains("git clone")).unwrap().to_owned();
    assert_contains(sandbox.sh(&format!("{clone} copy; git -C copy log")), "first");
    let url = between(&gate.stdout(), ["", "Open ", " in a browser"]).to_owned();
    assert_contains(sandbox.sh(&format!("curl -fsS {url}")), "<bdi>project</bdi>");
}
