//! Upkeep that is stopped, killed, or finds the disk full.

use rustix::process::Signal;

use super::setup::*;
use super::*;
use crate::harness::{
    Process, Sandbox, assert_contains, at_once, process_table, wait_until, with_own_mounts,
};

#[test]
fn a_signal_or_the_time_limit_stops_git_and_leaves_nothing_behind() {
    let cases = [
        (Some(Signal::INT), "", "stopped by a signal"),
        (Some(Signal::TSTP), "", "stopped by a signal"),
        (None, "limits.run_time = '1s'", "longer than 1s"),
    ];
    at_once(cases, |(signal, config, message)| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        hold_git_at(&sandbox, "gc", config);
        repo.sh("touch objects/pack/tmp_pack_unfinished");
        let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
        let git = wait_until_held(&sandbox);
        signal.into_iter().for_each(|signal| upkeep.signal(signal));
        assert_contains(upkeep.finish().failure(), message);
        assert!(!process_table::is_alive(git));
        assert_sound(&repo);
    });
}

#[test]
fn what_a_killed_one_leaves_stops_neither_the_next_nor_a_purge() {
    at_once([&["upkeep"][..], &["repo", "purge", "app", "--yes"]], |next| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        hold_git_at(&sandbox, "gc", "");
        let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
        let git = wait_until_held(&sandbox);
        repo.sh("touch objects/pack/tmp_pack_unfinished objects/info/commit-graph.lock");
        upkeep.signal(Signal::KILL);
        upkeep.finish();
        wait_until("git has ended", || !process_table::is_alive(git));

        release(&sandbox);
        sandbox.gate(next).success();
        assert!(has_bitmap(&repo));
        assert_sound(&repo);
    });
}

#[test]
fn on_a_full_disk_it_loses_nothing_and_gives_back_the_room_that_it_took() {
    with_own_mounts(|| {
        for git in every_git() {
            let sandbox = Sandbox::with_git(git);
            let mut mount = crate::harness::as_root("mount");
            mount.args(["-t", "tmpfs", "-o", "size=6m,mode=777", "small"]).arg(sandbox.root());
            Process::spawn(&mut mount).finish().success();
            let repo = unpacked(&sandbox, "");
            repo.sh("git tag large $(head -c 4000000 /dev/urandom | git hash-object -w --stdin)");
            let (refs, objects) = (repo.refs(), repo.sh("git count-objects -v"));

            assert_contains(sandbox.gate(&["upkeep"]).failure().to_lowercase(), "space");
            assert_eq!((repo.refs(), repo.sh("git count-objects -v")), (refs, objects));
            assert_sound(&repo);
            push(&sandbox.serve(&[]), 1, "main");
            Process::spawn(crate::harness::as_root("umount").arg("--lazy").arg(sandbox.root()))
                .finish()
                .success();
        }
    });
}

#[test]
fn neither_a_push_nor_a_signal_stops_a_git_that_may_have_locked_a_ref() {
    at_once(["pack-refs", "reflog"], |word| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        hold_git_at(&sandbox, word, "");
        let mut upkeep = Process::spawn(&mut sandbox.gate_command(&["upkeep"]));
        let git = wait_until_held(&sandbox);
        upkeep.signal(Signal::TERM);
        push(&sandbox.serve(&[]), 1, "main");
        assert!(process_table::is_alive(git));
        release(&sandbox);
        assert_contains(upkeep.finish().failure(), "stopped by a signal");
        assert_sound(&repo);
    });
}
