//! `check` tries what requests will need.

use super::*;

#[test]
fn check_names_a_folder_for_temporary_files_that_makes_pushes_fail() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git");
    sandbox.sh("git clone -q $ROOT/team/app.git; git -C app commit -q --allow-empty -m next");
    let site = sandbox.serve(&[]);
    let push = || run_as(&site, "bob", "git -C app push $URL/team/app.git main");

    sandbox.sh("chmod a-w $TMPDIR");
    push().failure();
    let folder = sandbox.path("tmp").display().to_string();
    assert_contains(
        sandbox.gate(&["check"]).failure(),
        &format!("problem: the folder for temporary files, {folder}"),
    );

    sandbox.sh("chmod u+w $TMPDIR");
    sandbox.gate(&["check"]).success();
    push().success();
}

#[test]
fn check_names_an_audit_log_that_is_no_file() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.make_folder("audit.jsonl");
    assert_contains(sandbox.gate(&["check"]).failure(), "is not a regular file");
}

#[test]
fn check_names_a_folder_in_which_a_create_rule_cannot_work() {
    let sandbox = host("repo users/{owner}/*\n create @owner\n force @owner\n", SETTINGS);
    let finding = "acl:1: no push can create a repository";
    assert_lacks(sandbox.sh("mkdir $ROOT/users; $GATE check"), finding);
    assert_contains(sandbox.sh("chmod a-w $ROOT/users; $GATE check"), finding);
}
