//! Damaged repositories, as `backup` and `check --objects` meet them.

use super::*;

/// Each script damages the repository that it runs in. `$blob` is the file of the newest loose object.
const DAMAGES: [&str; 5] = [
    "rm -f $blob",
    "chmod u+w $blob; truncate -s -6 $blob",
    "rm -f $blob; other=$(echo other | git hash-object -w --stdin | sed 's|..|objects/&/|'); mv $other $blob",
    "rm -f objects/pack/*.pack",
    "echo 1111111111111111111111111111111111111111 >refs/heads/ahead",
];

fn damage(sandbox: &Sandbox, name: &str, script: &str) {
    sandbox.sh(&format!(
        "cd $ROOT/{name}; git commit-graph write --reachable; blob=$({}); {script}",
        commit("new")
    ));
}

#[test]
fn a_damaged_repository_is_named_and_keeps_its_earlier_copy_while_the_others_are_copied() {
    let sandbox = open_site();
    let scripts = DAMAGES.into_iter().chain(["rm HEAD", "mkdir lfs; ln -s /unmounted lfs/objects"]);
    let damages: Vec<_> =
        scripts.enumerate().map(|(number, script)| (format!("{number}.git"), script)).collect();
    let sound = sandbox.repo("sound.git");
    sound.sh("git repack -qad");
    for (name, _) in &damages {
        sound.sh(&format!("cp -R . ../{name}"));
    }
    let refs = sound_refs(&sandbox, "git/sound.git");
    back_up(&sandbox).success();
    for (name, script) in &damages {
        damage(&sandbox, name, script);
    }
    sound.sh(&commit("new"));
    settle();

    let said = back_up(&sandbox).failure();

    assert_copied(&sandbox, "sound.git");
    for (name, _) in &damages {
        assert_contains(&said, &format!("{} was not copied", sandbox.root().join(name).display()));
        assert_eq!(sound_refs(&sandbox, &format!("backup/repos/{name}")), refs);
    }
}

#[test]
fn damage_to_an_object_that_was_copied_earlier_does_not_reach_the_copy() {
    let sandbox = open_site();
    let blob = sandbox.repo("git.git").sh(&commit("old"));
    sandbox.repo("lfs.git");
    let object = store_lfs_object(&sandbox, "lfs.git", "large");
    back_up(&sandbox).success();
    sandbox.sh(&format!(
        "cd $ROOT; chmod u+w git.git/{blob}; truncate -s -6 git.git/{blob}; printf small >lfs.git/{object}"
    ));

    let said = back_up(&sandbox).failure();

    assert_contains(&said, "git.git was not copied: it is damaged");
    assert_contains(&said, &format!("{object} is damaged"));
    sound_refs(&sandbox, "backup/repos/git.git");
    assert_eq!(sandbox.read(format!("backup/repos/lfs.git/{object}")), "large");
}

#[test]
fn a_folder_that_cannot_be_read_is_not_taken_for_a_deleted_one() {
    let sandbox = open_site();
    sandbox.repo("team/app.git");
    back_up(&sandbox).success();
    sandbox.sh("chmod 0 $ROOT/team");
    let run = back_up(&sandbox);
    sandbox.sh("chmod 755 $ROOT/team");
    assert_contains(run.failure(), "team was not copied: cannot read it");
    assert_copied(&sandbox, "team/app.git");
}

#[test]
fn check_finds_missing_and_damaged_objects_only_when_asked() {
    let sandbox = open_site();
    let sound = sandbox.repo("sound.git");
    sound.sh("git repack -qad");
    sandbox.empty_repo("empty.git", "--bare");
    for (number, script) in DAMAGES.into_iter().enumerate() {
        sound.sh(&format!("cp -R . ../{number}.git"));
        damage(&sandbox, &format!("{number}.git"), script);
    }
    sandbox.gate(&["check"]).success();

    let said = sandbox.gate(&["check", "--objects"]).failure();

    assert_contains(&said, "ok: in 2 repositories, every ref has its objects");
    for number in 0..DAMAGES.len() {
        assert_contains(&said, &format!("problem: {}/{number}.git: it is damaged", sandbox.root().display()));
    }
}

#[test]
fn check_counts_the_lfs_pointers_that_have_no_object() {
    let sandbox = open_site();
    let oid = crate::common::lfs::oid(b"large");
    let pointer = format!("'version https://git-lfs.github.com/spec/v1\noid sha256:{oid}\nsize 5'");
    sandbox.repo("app.git").sh(&commit(&pointer));
    let finding = format!(
        "{}/app.git: 1 LFS pointers have no object here, one of them at file",
        sandbox.root().display()
    );
    assert_contains(sandbox.gate(&["check", "--objects"]).success(), &format!("warning: {finding}"));

    sandbox.configure(&format!("{SITE}lfs.require_objects = true"));
    assert_contains(sandbox.gate(&["check", "--objects"]).failure(), &format!("problem: {finding}"));
    store_lfs_object(&sandbox, "app.git", "large");
    assert_contains(sandbox.gate(&["check", "--objects"]).success(), "in 1 repositories");
}

#[test]
fn a_repack_that_damages_an_old_file_does_not_replace_the_good_copy() {
    let sandbox = open_site();
    let repo = sandbox.repo("app.git");
    repo.sh(&commit("$(seq 3000)"));
    back_up(&sandbox).success();
    repo.sh("git repack -adq; chmod u+w objects/pack/*.pack
        start=$(git show-index <$(echo objects/pack/*.idx) | grep $(git rev-parse main:file) | cut -d' ' -f1)
        printf damaged | dd of=$(echo objects/pack/*.pack) bs=1 seek=$((start + 100)) conv=notrunc");

    assert_contains(back_up(&sandbox).failure(), "it is damaged");
    sound_refs(&sandbox, "backup/repos/app.git");
}

#[test]
fn the_copy_of_a_repository_that_has_lost_every_ref_is_set_aside() {
    let sandbox = open_site();
    let repo = sandbox.repo("app.git");
    repo.sh("git pack-refs --all");
    back_up(&sandbox).success();
    repo.sh(": >packed-refs");
    back_up(&sandbox).success();
    assert_contains(sound_refs(&sandbox, "backup/gone/*/repos/app.git"), "refs/heads/main ");
}

#[test]
fn a_ref_that_was_moved_in_the_copy_is_put_right() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    settle();
    back_up(&sandbox).success();
    sandbox.sh("git -C $SANDBOX/backup/repos/app.git update-ref refs/heads/main main~");
    back_up(&sandbox).success();
    assert_copied(&sandbox, "app.git");
}

#[test]
fn a_link_that_only_starts_like_a_symbolic_ref_does_not_stay_a_link() {
    let sandbox = open_site();
    sandbox.repo("app.git").sh("mv config ../settings; ln -s refs/../../settings config");
    back_up(&sandbox).success();
    assert!(sandbox.path("backup/repos/app.git/config").symlink_metadata().unwrap().is_file());
}

#[test]
fn a_token_file_that_cannot_be_reached_fails_the_run() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    sandbox.configure(&format!("{SITE}auth.tokens = 'closed/inner/tokens'"));
    sandbox.sh("mkdir -p $SANDBOX/closed/inner; chmod 0 $SANDBOX/closed");
    let run = back_up(&sandbox);
    sandbox.sh("chmod 700 $SANDBOX/closed");
    assert_contains(run.failure(), "Permission denied");
}
