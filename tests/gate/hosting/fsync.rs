//! The settings with which git takes a push. The tests with real power cuts show what they are for.

use super::*;

fn settings_in_a_push(site_settings: &str) -> String {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    repo.sh(site_settings);
    repo.hook("pre-receive", "echo $(git config core.fsync) / $(git config core.fsyncMethod) >$SANDBOX/seen");
    sandbox.cgi(&repo.push_request("topic", 10)).expect(200);
    sandbox.read("seen").trim().into()
}

#[test]
fn git_syncs_objects_and_refs_unless_the_site_says_otherwise() {
    assert_eq!(settings_in_a_push("true"), "objects,derived-metadata,reference / batch");
    assert_eq!(settings_in_a_push("git config core.fsync none"), "none /");
    assert_eq!(settings_in_a_push("git config core.fsync all"), "all /");
    assert_eq!(
        settings_in_a_push("git config core.fsyncMethod fsync"),
        "objects,derived-metadata,reference / fsync"
    );
}

#[test]
fn a_push_works_where_only_objects_and_refs_can_be_written() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    let push = repo.push_request("topic", 10);
    repo.sh("chmod a-w .");
    let reply = sandbox.cgi(&push);
    repo.sh("chmod u+w .");
    assert_contains(&reply.body, "ok refs/heads/topic");
}
