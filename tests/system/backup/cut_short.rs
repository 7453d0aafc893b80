//! A second run at once, a kill, a full disk and a power cut.

use rustix::process::Signal;

use super::*;

#[test]
fn a_run_under_way_stops_no_push_but_a_second_run_and_a_kill_leaves_the_earlier_copy() {
    let sandbox = open_site();
    let repo = sandbox.repo("app.git").pushable();
    let refs = sound_refs(&sandbox, "git/app.git");
    back_up(&sandbox).success();
    repo.sh(&commit("new"));
    before_each_test_of_objects(
        &sandbox,
        "touch $SANDBOX/held; until [ -e $SANDBOX/go ]; do sleep 0.05; done",
    );
    let mut first = Process::spawn(&mut sandbox.gate_command(&["backup", "backup"]));
    first.wait_for("test its draft", |_| sandbox.has("held"));

    assert_contains(back_up(&sandbox).failure(), "another backup is writing");
    assert_contains(
        sandbox.serve(&[]).call(&repo.push_request("topic", 10)).expect(200),
        "ok refs/heads/topic",
    );
    first.signal(Signal::KILL);
    first.finish().failure();
    sandbox.write("go", "");

    assert_eq!(sound_refs(&sandbox, "backup/repos/app.git"), refs);
    back_up(&sandbox).success();
    assert_copied(&sandbox, "app.git");
    assert!(!sandbox.has("backup/draft"));
}

#[test]
fn a_full_disk_leaves_the_earlier_copy_and_room_for_the_others() {
    let sandbox = open_site();
    sandbox.repo("large.git");
    sandbox.repo("small.git");
    let refs = sound_refs(&sandbox, "git/large.git");
    let said = as_root(
        &sandbox,
        "mkdir disk; mount -t tmpfs -o size=2m small disk; $GATE backup disk/backup
        cd git/large.git; runuser -u $OWNER -- sh -euc '
            git update-ref refs/tags/large $(head -c 3000000 /dev/urandom | git hash-object -w --stdin)
            git -C ../small.git branch new main'
        cd ../..; $GATE backup disk/backup 2>&1 || echo status $?; cp -a disk/backup .",
    );
    assert_contains(&said, "large.git was not copied");
    assert_contains(&said, "No space left on device");
    assert_contains(&said, "status 1");
    assert_eq!(sound_refs(&sandbox, "backup/repos/large.git"), refs);
    assert_copied(&sandbox, "small.git");
}

#[test]
fn the_copy_outlasts_a_power_cut_as_the_command_ends() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    let object = store_lfs_object(&sandbox, "app.git", "large");
    as_root(
        &sandbox,
        "truncate -s 16M image; mkfs.ext4 -q image; mkdir disk cut; mount -o loop image disk
        $GATE backup disk/backup; runuser -u $OWNER -- git -C git/app.git branch new main
        $GATE backup disk/backup; cp image cut-image
        mount -o loop cut-image cut; cp -a cut/backup .",
    );
    assert_copied(&sandbox, "app.git");
    assert_eq!(sandbox.read(format!("backup/repos/app.git/{object}")), "large");
    assert_contains(sandbox.read("backup/config.toml"), "root = \"repos\"");
}
