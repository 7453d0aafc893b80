//! A backup that root starts.

use super::*;

#[test]
fn root_works_as_the_owner_of_the_repositories_and_gives_that_account_the_copy() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    before_each_test_of_objects(&sandbox, "id -un >$SANDBOX/who");
    let script = "install -d -m 755 mnt; $GATE backup mnt/backup >&2; [ $(cat who) = $OWNER ]
        stat -c %a mnt/backup; find mnt/backup ! -user $OWNER; chown $OWNER mnt";
    assert_eq!(as_root(&sandbox, script), "700");
}

#[test]
fn root_gives_away_no_folder_that_is_in_use_or_behind_a_link() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    let said = as_root(
        &sandbox,
        "mkdir empty used; touch used/file; ln -s empty link
        for folder in link used; do $GATE backup $folder 2>&1 || true; done; stat -c %U empty used; rm -r empty used",
    );
    assert_contains(&said, "name the folder by its real path");
    assert_contains(&said, "neither empty nor a backup");
    assert!(said.ends_with("root\nroot"), "{said}");
}

#[test]
fn an_owners_links_bring_nothing_into_the_copy_that_the_owner_cannot_read() {
    let sandbox = open_site();
    for name in ["description", "acl", "lfs", "borrower"] {
        sandbox.repo(&format!("{name}.git"));
    }
    sandbox.sh("cd $ROOT; ln -s $SANDBOX/closed/file description.git/description
        ln -s $SANDBOX/closed/file acl.git/git-http-gate.acl; ln -s $SANDBOX/closed lfs.git/lfs
        echo $SANDBOX/closed/objects >borrower.git/objects/info/alternates");
    let said = as_root(
        &sandbox,
        "git init -q --bare closed; chmod 700 closed; echo private | tee closed/file >closed/objects/file
        blob=$(git -C closed hash-object -w --stdin <closed/file | cut -c3-)
        $GATE backup owners 2>&1 || true; $GATE backup roots --as root 2>&1 || true
        grep -rl private owners roots || true; find owners roots -name $blob
        ls owners/repos roots/repos; rm -r closed roots",
    );
    assert_eq!(said.matches("was not copied:").count(), 6, "{said}");
    assert_eq!(said.matches("which has another owner").count(), 3, "{said}");
    assert!(
        said.ends_with("copy\nowners/repos:\ndescription.git\n\nroots/repos:\ndescription.git"),
        "{said}"
    );
}
