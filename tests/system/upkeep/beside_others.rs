//! Upkeep beside pushes, someone's own gc, and the `repo` commands.

use super::setup::*;
use super::*;
use crate::harness::{Process, Sandbox, assert_contains, at_once, process_table, wait_until};

#[test]
fn a_push_stops_a_gc_that_could_drop_objects_and_the_next_one_keeps_them_all() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    let forgotten = forgotten_commit(&repo);
    hold_git_at(&sandbox, "gc", "");
    let site = sandbox.serve(&[]);
    let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
    let pruning = wait_until_held(&sandbox);

    push(&site, 1, "main");
    assert!(!process_table::is_alive(pruning));
    let keeping = wait_until_held(&sandbox);
    push(&site, 1, "main");
    assert!(process_table::is_alive(keeping));
    release(&sandbox);
    upkeep.finish().success();
    assert!(has_bitmap(&repo) && has_object(&repo, &forgotten));
    assert_sound(&repo);
}

#[test]
fn nothing_is_dropped_that_a_push_under_way_is_about_to_use() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        let forgotten = forgotten_commit(&repo);
        repo.hook("update", "touch $SANDBOX/held; while [ ! -e $SANDBOX/go ]; do sleep 0.05; done");
        sandbox.sh(&format!("git -C work fetch -q $ROOT/app.git {forgotten}:refs/heads/back"));
        let site = sandbox.serve(&[]);
        let mut pushing = Process::spawn(&mut site.script("git -C work push -q $URL/app.git back"));
        wait_until("git has checked the push", || sandbox.has("held"));

        repo.sh("git config gc.pruneExpire now");
        assert_contains(sandbox.gate(&["upkeep"]).success(), "repacking everything");
        sandbox.write("go", "");
        pushing.finish().success();
        wait_for_upkeep(&sandbox);
        assert_eq!(repo.id("back"), forgotten);
        assert_sound(&repo);
    });
}

#[test]
fn gits_own_clean_ups_stay_away_while_it_works() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        sandbox.gate(&["upkeep"]).success();
        repo.sh(&format!("{GROW} grow 5"));
        hold_git_at(&sandbox, "repack", "");
        let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
        wait_until_held(&sandbox);

        assert_contains(sandbox.try_sh("git -C $ROOT/app.git gc").failure(), "gc is already running");
        assert_contains(repo.sh("git maintenance run --no-quiet 2>&1"), "skipping maintenance");
        release(&sandbox);
        upkeep.finish().success();
        assert_sound(&repo);
    });
}

#[test]
fn it_stays_away_while_gits_own_clean_ups_work() {
    at_once(["gc", "maintenance run --task=gc"], |command| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        repo.hook(
            "reference-transaction",
            "touch $SANDBOX/held; while [ ! -e $SANDBOX/go ]; do sleep 0.05; done",
        );
        let mut own = Process::spawn(&mut sandbox.script(&format!("git -C $ROOT/app.git {command}")));
        wait_until("git is at work", || sandbox.has("held"));
        assert_contains(sandbox.gate(&["upkeep"]).success(), "left alone, since another clean-up is at work");
        sandbox.write("go", "");
        own.finish().success();
        assert_sound(&repo);
    });
}

#[test]
fn a_second_command_waits_for_the_first() {
    let sandbox = Sandbox::new();
    unpacked(&sandbox, "").sh("cp -R . ../other.git");
    hold_git_at(&sandbox, "gc", "");
    let mut first = Process::spawn(&mut sandbox.gate_command(&["upkeep", "app"]));
    wait_until_held(&sandbox);
    sandbox.configure(&format!("{UPKEEP}limits.run_time = '1s'\n"));
    assert_contains(sandbox.gate(&["upkeep", "other"]).failure(), "another upkeep has been at work for 1s");

    sandbox.configure(UPKEEP);
    let mut second = Process::spawn(&mut sandbox.gate_command(&["upkeep", "other"]));
    release(&sandbox);
    assert_contains(first.finish().success(), "app: done");
    assert_contains(second.finish().success(), "other: done");
}

#[test]
fn a_repository_can_be_renamed_under_it() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    hold_git_at(&sandbox, "gc", "");
    let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
    wait_until_held(&sandbox);
    sandbox.gate(&["repo", "rename", "app", "new", "--yes"]).success();
    release(&sandbox);
    upkeep.finish().success();
    assert!(has_bitmap(&repo));
    assert_sound(&repo);
}

#[test]
fn it_stops_when_the_repository_is_deleted_and_leaves_no_lock_in_the_trash() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    hold_git_at(&sandbox, "gc", "");
    let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
    wait_until_held(&sandbox);
    sandbox.gate(&["repo", "delete", "app", "--yes"]).success();
    assert_contains(upkeep.finish().failure(), "was renamed or deleted");
    sandbox.gate(&["repo", "restore", "app", "--yes"]).success();
    assert_sound(&repo);
}

#[test]
fn the_pack_of_a_push_under_way_does_not_cost_the_bitmap() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        repo.sh(&format!(
            "{GROW} grow 40; pack=$(ls -S objects/pack/*.pack | tail -1)
            echo 'receive-pack 1 on host' >${{pack%pack}}keep"
        ));
        sandbox.gate(&["upkeep"]).success();
        assert!(has_bitmap(&repo));
    });
}

#[test]
fn it_waits_for_a_push_that_has_locked_the_packed_refs() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    repo.sh("touch packed-refs.lock");
    let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
    // Git's own patience ends after one second.
    repo.sh("sleep 2; rm packed-refs.lock");
    assert_contains(upkeep.finish().success(), "packing refs");
}
