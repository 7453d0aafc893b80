//! What the README and the manual tell people to type.

use crate::common::manual::*;
use crate::harness::{Port, Process, Sandbox, assert_contains};

const README: &str = include_str!("../../README.md");

#[test]
fn the_readme_leads_to_a_private_repository_with_a_protected_branch() {
    let lines: Vec<&str> = between(README, ["## A private repository", "```sh\n", "```"]).lines().collect();
    assert!(lines.len() < 10);
    let (serve, before) = lines.split_last().unwrap();
    let (sandbox, port) = (Sandbox::new(), Port::reserve());
    let path = format!("PATH={}:$PATH", sandbox.gate_program().parent().unwrap().display());
    sandbox.write("client/steps", format!("{path}\n{}\n", before.join("\n")));

    // `script` supplies the terminal on which the password is asked for.
    let mut terminal = Process::spawn(&mut sandbox.script("script -qec 'sh -e steps' /dev/null"));
    for prompt in ["Password:", "Again:"] {
        terminal.wait_for("ask for the password", |terminal| terminal.stdout().contains(prompt));
        terminal.feed(b"secret\n");
    }
    terminal.finish().success();
    let _gate =
        Process::listening(&mut sandbox.script(&format!("{path}; exec {serve} --listen {}", port.address)));

    let stranger = sandbox.try_sh(&format!("git clone http://{}/app.git", port.address));
    assert_contains(stranger.failure(), "could not read Username");
    sandbox.sh(&format!("git clone http://alice:secret@{}/app.git", port.address));
    sandbox.sh("cd app; git commit --allow-empty -m one; git push origin HEAD:main HEAD:topic");
    sandbox.sh("cd app; git commit --allow-empty --amend -m two; git push -f origin HEAD:topic");
    let rewind = sandbox.try_sh("git -C app push -f origin HEAD:main");
    assert_contains(rewind.failure(), "(protected: nobody may rewind it)");
    assert_contains(
        sandbox.sh(&format!("{path}; git-http-gate explain alice app main --config gate.toml")),
        "acl:3",
    );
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
