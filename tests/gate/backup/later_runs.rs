//! What a later run copies, and what it does with all that the site has lost since.

use super::*;

/// Returns the path in the sandbox of the one earlier copy of `name` that was set aside.
#[track_caller]
fn set_aside(sandbox: &Sandbox, name: &str) -> String {
    sandbox.sh(&format!("cd ..; ls -d backup/gone/*/repos/{name}"))
}

#[test]
fn a_second_run_copies_only_what_is_new() {
    let sandbox = open_site();
    let (repo, _other) = (sandbox.repo("app.git"), sandbox.repo("other.git"));
    repo.sh("git repack -qad");
    let object = store_lfs_object(&sandbox, "app.git", "large");
    let inodes = || {
        sandbox.sh(&format!(
            "cd ../backup/repos; stat -c %i other.git app.git/objects/*/*.pack app.git/{object}"
        ))
    };
    settle();
    back_up(&sandbox).success();
    let first = inodes();
    assert_contains(back_up(&sandbox).success(), "2 repositories, 0 changed");

    repo.sh(&format!("{}; git tag -d v1; touch objects/pack/*.pack", commit("new")));
    let run = back_up(&sandbox);

    assert_contains(run.success(), "2 repositories, 1 changed");
    assert_eq!((inodes(), run.stderr), (first, String::new()));
    assert_copied(&sandbox, "app.git");
}

#[test]
fn a_copy_follows_a_repack_and_is_mended_when_it_has_lost_a_file() {
    let sandbox = open_site();
    let repo = sandbox.repo("app.git");
    back_up(&sandbox).success();
    repo.sh("git gc -q");
    settle();
    back_up(&sandbox).success();
    assert_eq!(sandbox.sh("git -C ../backup/repos/app.git count-objects"), "0 objects, 0 kilobytes");
    assert!(!sandbox.has("backup/gone"));

    sandbox.sh("rm -f ../backup/repos/app.git/objects/pack/*.idx");
    assert_contains(back_up(&sandbox).success(), "1 changed");
    assert_copied(&sandbox, "app.git");
}

#[test]
fn the_copy_of_a_removed_renamed_or_replaced_repository_is_set_aside() {
    let sandbox = open_site();
    let names = ["team/removed.git", "renamed.git", "linked.git", "replaced.git"];
    for name in names {
        sandbox.repo(name);
    }
    let refs = sound_refs(&sandbox, "git/renamed.git");
    back_up(&sandbox).success();
    sandbox
        .sh("cd $ROOT; rm -rf team linked.git replaced.git; mv renamed.git new.git; ln -s new.git linked.git
        git init -q --bare replaced.git");

    let run = back_up(&sandbox);

    assert_contains(run.success(), "2 repositories");
    assert_eq!(run.stderr.matches("note: the site no longer has").count(), 4, "{}", run.stderr);
    assert_eq!(sandbox.sh("ls ../backup/repos"), "linked.git\nnew.git\nreplaced.git");
    assert_copied(&sandbox, "replaced.git");
    for name in names {
        assert_eq!(sound_refs(&sandbox, &set_aside(&sandbox, name)), refs);
    }
}

#[test]
fn a_copy_with_lfs_objects_that_the_original_has_lost_is_set_aside() {
    let sandbox = open_site();
    let repo = sandbox.repo("app.git");
    let object = store_lfs_object(&sandbox, "app.git", "large");
    back_up(&sandbox).success();
    repo.sh("rm -r lfs/objects");
    back_up(&sandbox).success();
    assert_eq!(sandbox.read(format!("{}/{object}", set_aside(&sandbox, "app.git"))), "large");
}

#[test]
fn a_root_that_is_empty_or_missing_changes_nothing() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    back_up(&sandbox).success();
    let listing = || sandbox.sh("find ../backup -printf '%p %i\n' | sort");
    let before = listing();

    sandbox.sh("mv $ROOT $ROOT.away");
    assert_contains(back_up(&sandbox).failure(), "cannot read the root");
    sandbox.sh("mkdir $ROOT");
    assert_contains(back_up(&sandbox).failure(), "there is no repository under");
    assert_eq!(listing(), before);
}
