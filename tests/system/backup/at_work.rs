//! Backups during pushes, repacks, uploads and renames.

use super::*;

/// Each commit's LFS object is uploaded first, as git-lfs does it. The last line notes what was acknowledged.
/// Git itself refuses a push now and then, when a repack removes the folder that an object is moving to.
const PUSH: &str = r#"git clone -q $URL/app.git; cd app; number=0
while [ ! -e ../stop ]; do
    number=$((number + 1)); seq $number >../large; oid=$(sha256sum <../large | cut -c1-64)
    curl -fsS -T ../large -u alice:secret $URL/app.git/info/lfs/objects/$oid/$(wc -c <../large)
    echo $oid >file; git commit -qam $number
    git push -q http://alice:secret@$HOST_PATH/app.git main main:topic-$((number % 5)) || continue
    echo $(git rev-parse HEAD) $oid >>../acknowledged
done"#;

const REPACK: &str =
    "while [ ! -e stop ]; do git -C $ROOT/app.git repack -qad; git -C $ROOT/app.git pack-refs --all; done";

#[test]
fn each_backup_during_pushes_repacks_and_uploads_is_sound_and_has_all_that_was_acknowledged() {
    for flags in ["--bare", "--bare --ref-format=reftable"] {
        let acl = "repo app\n read @anyone\n write alice\n";
        let sandbox = crate::common::hosting::host(acl, "lfs.enabled = true");
        sandbox.empty_repo("app.git", flags).with_history().sh("git config receive.autogc false");
        let site = sandbox.serve(&[]);
        sandbox.write("client/acknowledged", "");
        let mut pusher = Process::spawn(&mut site.script(PUSH));
        let mut packer = Process::spawn(&mut sandbox.script(&format!("set +e; {REPACK}")));

        let mut last = String::new();
        for round in 0..15 {
            pusher.wait_for("push", |_| {
                sandbox.read("client/acknowledged").lines().last().unwrap_or("") != last
            });
            last = sandbox.read("client/acknowledged").lines().last().unwrap().to_owned();
            let (commit, oid) = last.split_once(' ').unwrap();
            if round % 3 == 0 {
                sandbox.sh("rm -rf ../backup");
            }
            back_up(&sandbox).success();
            sound_refs(&sandbox, "backup/repos/app.git");
            sandbox.sh(&format!(
                "cd ../backup/repos/app.git; git merge-base --is-ancestor {commit} main
                ls lfs/objects/*/*/{oid} lfs/objects/*/*/$(git show main:file)"
            ));
            assert!(!sandbox.has("backup/gone"));
        }
        sandbox.write("client/stop", "");
        pusher.finish().success();
        packer.finish();
    }
}

#[test]
fn a_repository_that_is_renamed_during_the_backup_is_copied_under_its_new_name() {
    let sandbox = open_site();
    sandbox.repo("a.git");
    sandbox.repo("b.git");
    before_each_test_of_objects(
        &sandbox,
        "(cd $SANDBOX/git; [ -e c.git ] || { mv a.git c.git; mv b.git d.git; })",
    );

    assert_contains(back_up(&sandbox).success(), "2 repositories");

    assert_eq!(sandbox.sh("ls ../backup/repos"), "c.git\nd.git");
    assert_copied(&sandbox, "c.git");
    assert_copied(&sandbox, "d.git");
}

#[test]
fn progress_is_shown_on_a_terminal_alone() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    assert_eq!(back_up(&sandbox).stderr, "");
    let screen = sandbox.sh("script -qec '$GATE backup ../other' /dev/null");
    assert_contains(&screen, "copied; 1 of 1: repos/app.git");
    assert_contains(&screen, "\r\x1b[K1 repositories, 1 changed");
}
