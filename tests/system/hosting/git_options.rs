//! What the manual says that partial clones, push options and signed pushes need.

use super::*;
use crate::common::manual::between;

const MANUAL: &str = include_str!("../../../man/git-http-gate-hosting.7");
const RULES: &str = "repo **\n create alice\n force alice\n";

#[test]
fn a_repository_that_the_gate_makes_allows_filters_unless_the_site_says_no() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, RULES, "");
        let site = sandbox.serve(&[]);
        sandbox.sh("cd work; echo text >file; git add file; git commit -qm file");
        let missing_objects = |name: &str| {
            let script = format!(
                "git -C work push -q $URL/{name} main; git clone -qn --filter=blob:none $URL/{name}
                git -C {name} rev-list --objects --missing=print HEAD; git -C {name} checkout -q main"
            );
            run_as(&site, "alice", &script).success().matches('?').count()
        };
        sandbox.sh("$GATE repo create made");
        assert_eq!(["made", "pushed"].map(missing_objects), [1, 1]);
        sandbox.write("home/.gitconfig", "[uploadpack]\nallowFilter = false\n");
        assert_eq!(missing_objects("later"), 0);
    });
}

#[test]
fn the_manuals_settings_turn_each_option_on() {
    let sandbox = host(RULES, "export_all = true");
    sandbox.repo("old.git");
    let site = sandbox.serve(&[]);
    sandbox.sh("ssh-keygen -qt ed25519 -N '' -f key; git config --global gpg.format ssh
        git config --global user.signingKey $PWD/key");
    let push = |arguments: &str| run_as(&site, "alice", &format!("git -C work push {arguments} main"));
    assert_contains(push("-o ci.skip $URL/one").failure(), "does not support push options");

    let settings = between(MANUAL, [".Sh OPTIONS OF CLONE AND PUSH", ".Bd -literal -offset indent\n", ".Ed"]);
    sandbox.sh(&format!("export GIT_CONFIG_SYSTEM=$SANDBOX/home/.gitconfig\n{settings}"));
    push("-o ci.skip $URL/one").success();
    assert_lacks(run_as(&site, "alice", "git clone --filter=blob:none $URL/old").text(), "not recognized");
    assert_contains(push("--signed $URL/two").failure(), "does not support --signed");
    sandbox.sh("$GATE repo create two");
    push("--signed $URL/two").success();
}
