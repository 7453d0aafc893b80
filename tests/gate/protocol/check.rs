//! `check`: each problem is named with its fix, and the log names it too.

use crate::harness::*;

const SOUND: &str = "root = 'git'\nexport_all = true\n";

#[test]
fn a_sound_site_passes() {
    let sandbox = Sandbox::new();
    sandbox.repo("team/app.git");
    sandbox.write("other.toml", SOUND);
    sandbox.configure("nonsense");

    let report = sandbox.gate(&["check", "--config", "other.toml"]).success();

    assert_contains(&report, "other.toml");
    assert_contains(&report, &format!("{}.{}", sandbox.git.version.0, sandbox.git.version.1));
}

#[test]
fn a_missing_root_and_a_missing_git_are_both_reported() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'no-root'\ngit = 'no-git'");

    let output = sandbox.gate(&["check"]);

    assert_eq!(output.status.code(), Some(1));
    assert_contains(output.text(), "no-root");
    assert_contains(output.text(), "no-git");
}

#[test]
fn another_user_s_repository_is_reported_until_the_root_is_trusted() {
    let sandbox = Sandbox::new();
    let disguise = sandbox.repo("team/app.git").give_away();
    let check = || Process::spawn(sandbox.gate_command(&["check"]).envs(disguise.clone())).finish();

    sandbox.configure(SOUND);
    let report = check().failure();
    assert_contains(&report, "team/app.git");
    assert_contains(&report, "trust_root");

    // The disguise would also cover the scratch repository in which `check` tries the cache.
    sandbox.configure(&format!("{SOUND}trust_root = true\ncache.enabled = false"));
    assert_lacks(check().text(), "trust_root = true");
}

#[test]
fn read_only_objects_are_named_to_the_pusher_in_the_log_and_by_check() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    sandbox.configure(SOUND);
    let push = repo.push_request("topic", 300_000);
    repo.sh("chmod a-w objects");

    let (reply, report) = (sandbox.cgi(&push), sandbox.gate(&["check"]).text());
    repo.sh("chmod u+w objects");

    assert_contains(&reply.body, "unpack unable to ");
    for text in [reply.stderr, report] {
        assert_contains(&text, "app.git/objects");
        assert_contains(&text, "not writable");
        assert_contains(&text, "give ");
    }
}
