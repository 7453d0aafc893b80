//! Identical requests at the same time.

use rustix::process::{Pid, Signal, kill_process};

use super::*;

/// The client for which git makes the pack. It has the start of it.
fn lead(gate: &Resident, request: &Request) -> fastcgi::Connection {
    let mut client = send(gate, request);
    client.read_until("PACK");
    client
}

/// Starts `count` clients that wait for the pack, beside `others` that make it or wait already.
fn join(gate: &Resident, request: &Request, count: usize, others: usize) -> Vec<fastcgi::Connection> {
    let clients = (0..count).map(|_| send(gate, request)).collect();
    wait_until_interested(gate, count + others);
    clients
}

/// Tells a story about a gate whose git will stop midway through a large pack.
fn with_held_git(
    settings: &str,
    size: usize,
    story: impl FnOnce(&Sandbox, &WatchedGit, &Resident, &Request),
) {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, settings);
    let request = fetch_main(&heavy_repo(&sandbox, "app.git", size));
    let gate = metered(&sandbox);
    git.hold();
    settle();
    story(&sandbox, &git, &gate, &request);
}

#[test]
fn identical_requests_share_one_git_even_in_different_gates() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let other_gate = sandbox.fastcgi(&[]);
        let clients =
            [vec![lead(gate, request)], join(gate, request, 7, 1), join(&other_gate, request, 2, 0)];
        git.release();

        for mut client in clients.into_iter().flatten() {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
        assert_eq!((metric(gate, "cache_misses_total"), metric(gate, "cache_hits_total")), (1, 7));
    });
}

#[test]
fn identical_listings_share_one_git() {
    with_held_git("", 100, |sandbox, git, gate, _| {
        let request = Request::ls_refs("app.git");
        let clients: Vec<_> = (0..4).map(|_| send(gate, &request)).collect();
        git.wait_until_held(1);
        git.release();

        clients.into_iter().for_each(|mut client| assert_current(sandbox, &request, &client.reply()));
        assert_eq!(git.runs(), 1);
    });
}

#[test]
fn a_client_that_waits_for_anothers_pack_is_kept_alive() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        sandbox.sh("git -C $ROOT/app.git config uploadpack.keepAlive 1");
        let _first = lead(gate, request);
        let mut second = send(gate, request);

        second.read_until("0005\x01");
        git.release();
        assert_current(sandbox, request, &second.reply());
    });
}

#[test]
fn a_client_that_stops_reading_holds_up_nobody_and_no_process_even_if_it_came_first() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let slow = [vec![lead(gate, request)], join(gate, request, 1, 1)];
        let mut quick = join(gate, request, 1, 2);
        git.release();

        assert_current(sandbox, request, &quick[0].reply());
        wait_until("git has ended", || process_table::children(gate.process.id()).is_empty());
        for mut client in slow.into_iter().flatten() {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
    });
}

#[test]
fn the_others_are_served_when_the_client_that_started_git_vanishes() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let first = lead(gate, request);
        let others = join(gate, request, 2, 1);
        drop(first);
        git.release();

        for mut client in others {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
    });
}

#[test]
fn git_ends_when_the_last_client_vanishes_and_its_half_pack_is_dropped() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        drop((lead(gate, request), join(gate, request, 2, 1)));

        wait_until("git has ended", || !process_table::is_alive(git.process_ids()[0]));
        wait_until("the cache is empty", || metric(gate, "cache_bytes") == 0);
        git.stop_holding();
        assert_current(sandbox, request, &gate.call(request));
        assert_eq!(git.runs(), 2);
    });
}

#[test]
fn when_a_shared_git_fails_its_own_client_is_told_and_the_others_get_a_new_one() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let mut first = lead(gate, request);
        let others = join(gate, request, 3, 1);
        git.abort();

        let cut = first.reply().body;
        assert!(cut.len() < LARGE_PACK / 2 && !cut.ends_with(pkt::FLUSH));
        assert_contains(pkt::band(&cut, 3), "aborting");
        others.into_iter().for_each(|mut client| assert_current(sandbox, request, &client.reply()));
    });
}

#[test]
fn a_killed_gate_costs_those_who_waited_for_its_pack_only_a_miss() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let mut doomed = sandbox.fastcgi(&[]);
        let _first = lead(&doomed, request);
        let others = join(gate, request, 3, 0);
        git.stop_holding();

        doomed.process.signal(Signal::KILL);

        others.into_iter().for_each(|mut client| assert_current(sandbox, request, &client.reply()));
        git.release();
        sandbox.gate(&["cache", "expire"]).success();
        assert_eq!(cached_files(sandbox, "tmp", ".draft").len(), 0);
        assert_eq!(cached_files(sandbox, "tmp", ".pack").len(), 1);
    });
}

#[test]
fn a_stopped_gate_costs_those_who_wait_for_its_pack_only_a_delay() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let mut stopped = sandbox.fastcgi(&[]);
        let mut first = lead(&stopped, request);
        let others = join(gate, request, 2, 0);
        git.stop_holding();

        stopped.process.signal(Signal::STOP);

        others.into_iter().for_each(|mut client| assert_current(sandbox, request, &client.reply()));
        assert_current(sandbox, request, &gate.call(request));
        stopped.process.signal(Signal::CONT);
        git.release();
        assert_current(sandbox, request, &first.reply());
        assert_eq!(git.runs_in(|| assert_current(sandbox, request, &gate.call(request))), 0);
    });
}

#[test]
fn a_stopped_git_holds_up_only_its_own_client() {
    with_held_git("", LARGE_PACK, |sandbox, git, gate, request| {
        let mut first = lead(gate, request);
        let mut others = join(gate, request, 1, 1);
        git.stop_holding();
        let maker = Pid::from_raw(git.process_ids()[0] as i32).unwrap();

        kill_process(maker, Signal::STOP).unwrap();

        assert_current(sandbox, request, &others[0].reply());
        kill_process(maker, Signal::CONT).unwrap();
        git.release();
        assert_current(sandbox, request, &first.reply());
    });
}

#[test]
fn clients_of_a_pack_too_large_to_keep_all_get_it_whole_however_slow_the_first_is() {
    with_held_git("cache.size = '1MiB'", LARGE_PACK, |sandbox, git, gate, request| {
        let mut slow = lead(gate, request);
        let others = join(gate, request, 2, 1);
        git.release();

        others.into_iter().for_each(|mut client| assert_current(sandbox, request, &client.reply()));
        assert_current(sandbox, request, &slow.reply());
        assert_eq!(cached_files(sandbox, "tmp", ".pack").len(), 0);
    });
}
