//! Every `sh` block of the guide and of the everyday jobs, run as root on a throw-away copy of this machine.

use std::collections::HashMap;

use super::*;
use crate::common::manual::between;

const JOBS: &str = include_str!("../../../../docs/jobs.md");

fn blocks(text: &str) -> String {
    text.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect()
}

/// The blocks of each job, between the parts of `jobs.sh` that name it.
fn jobs() -> String {
    let parts = include_str!("jobs.sh").split("\n## ").skip(1);
    let mut parts: HashMap<_, _> = parts.map(|part| part.split_once('\n').unwrap()).collect();
    let mut script = String::new();
    for (job, text) in JOBS.split("\n### ").skip(1).map(|section| section.split_once('\n').unwrap()) {
        let mut part = |when| parts.remove(&*format!("{when}: {job}")).unwrap_or_default();
        script.extend([part("before"), &blocks(text), part("after")]);
    }
    assert!(parts.is_empty(), "{:?}", parts.keys());
    script
}

#[test]
fn the_guide_leads_from_the_package_to_a_restored_backup() {
    let sandbox = Sandbox::new();
    sandbox.write("root/blocks.sh", blocks(GUIDE) + &jobs());
    let package = machine::build_package(&sandbox);
    let packaged = sandbox.sh(&format!("dpkg-deb --contents {package}"));
    for page in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/man")).unwrap() {
        assert_contains(&packaged, &format!("/{}.gz", page.unwrap().file_name().display()));
    }

    let said = machine::run(&sandbox, include_str!("guide.sh"));
    for part in [
        "team/app read write force",
        "alice refs/heads/main",
        "alice refs/heads/rotated",
        "carol read write",
        "\t/srv/git/.git-http-gate.trash-1\n",
        "2.9M picture.psd (LFS)\n576K old dump.sql\n",
        "deleted by alice",
        "still named: ",
        "restored: a large file",
        "restored lock: logo.psd",
        "restored hook: remote: the hook ran",
        "restored log: refs/heads/main",
        "restored users: alice ci carol.",
    ] {
        assert_contains(said.as_bytes(), part);
    }
}

#[test]
fn the_manuals_lines_for_sshd_are_among_those_that_init_writes() {
    let page = include_str!("../../../../man/git-http-gate-team.7");
    for line in between(page, ["sets sshd up", "indent\n", ".Ed"]).lines() {
        assert_contains(
            include_str!("../../../../src/admin/init/templates/sshd.conf"),
            &format!("\n{line}\n"),
        );
    }
}
