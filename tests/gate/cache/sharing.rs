//! Identical requests at the same time.

use super::rig::*;
use crate::harness::*;

/// Far more than a unix socket and a pipe hold, so a client that does not read would stall a plain relay.
const SIZE: usize = 3 << 20;
/// More than the gate holds in memory for a reply that it cannot keep.
const LARGE: usize = 12 << 20;

/// Starts `count` clients, and waits until each has the start of a pack that git has not finished.
fn join(gate: &Resident, request: &Request, count: usize) -> Vec<fastcgi::Connection> {
    let mut clients: Vec<_> = (0..count).map(|_| send(gate, request)).collect();
    clients.iter_mut().for_each(|client| client.read_until("PACK"));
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
fn identical_requests_share_one_git_and_get_its_bytes_as_they_come() {
    with_held_git("", SIZE, |sandbox, git, gate, request| {
        let clients = [join(gate, request, 8), join(gate, request, 2)];
        git.release();

        for mut client in clients.into_iter().flatten() {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
        assert_eq!((metric(gate, "cache_misses_total"), metric(gate, "cache_hits_total")), (1, 9));
    });
}

#[test]
fn real_clients_that_clone_together_share_one_git() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, "");
        let repo = heavy_repo(&sandbox, "app.git", SIZE);
        let site = sandbox.site(front).start();
        settle();

        at_once(0..6, |number| {
            let tip = site
                .sh(&format!("git clone -q --depth 1 $URL/app.git {number}; git -C {number} rev-parse HEAD"));
            assert_eq!(tip, repo.id("main"));
        });

        assert_eq!(git.runs(), 3, "capabilities, refs and the pack");
    });
}

#[test]
fn a_client_that_stops_reading_holds_up_nobody_even_if_it_came_first() {
    with_held_git("", SIZE, |sandbox, git, gate, request| {
        let slow = [join(gate, request, 1), join(gate, request, 1)];
        let mut quick = join(gate, request, 1);
        git.release();

        assert_current(sandbox, request, &quick[0].reply());
        wait_until("git has ended", || metric(gate, "running_gits") == 0);
        for mut client in slow.into_iter().flatten() {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
    });
}

#[test]
fn the_others_are_served_when_the_client_that_started_git_vanishes() {
    with_held_git("", SIZE, |sandbox, git, gate, request| {
        let first = join(gate, request, 1);
        let others = join(gate, request, 2);
        drop(first);
        wait_until("the gate has noticed", || gate.log().contains("499"));
        git.release();

        for mut client in others {
            assert_current(sandbox, request, &client.reply());
        }
        assert_eq!(git.runs(), 1);
    });
}

#[test]
fn git_ends_when_the_last_client_vanishes_and_its_half_reply_is_dropped() {
    with_held_git("", SIZE, |sandbox, git, gate, request| {
        drop(join(gate, request, 3));

        wait_until("git has ended", || !process_table::is_alive(git.process_ids()[0]));
        wait_until("the cache is empty", || metric(gate, "cache_bytes") == 0);
        git.stop_holding();
        assert_current(sandbox, request, &gate.call(request));
        assert_eq!(git.runs(), 2);
    });
}

#[test]
fn when_a_shared_git_fails_each_client_can_tell_and_the_next_gets_a_new_one() {
    with_held_git("", SIZE, |sandbox, git, gate, request| {
        let clients = join(gate, request, 3);
        git.abort();

        for mut client in clients {
            let mut received = Vec::new();
            while let Some(record) = client.read_record().filter(|record| record.kind != fastcgi::END_REQUEST)
            {
                received.extend(record.content);
            }
            assert!(received.len() < SIZE / 2 && !received.ends_with(pkt::FLUSH));
        }
        assert_current(sandbox, request, &gate.call(request));
        assert_eq!(git.runs(), 2);
    });
}

#[test]
fn clients_that_share_a_reply_too_large_to_keep_all_get_it_whole() {
    with_held_git("cache.size = '1MiB'", LARGE, |sandbox, git, gate, request| {
        let clients = join(gate, request, 3);
        git.release();

        let replies = std::thread::scope(|scope| {
            let reading: Vec<_> =
                clients.into_iter().map(|mut client| scope.spawn(move || client.reply())).collect();
            reading.into_iter().map(|thread| thread.join().unwrap()).collect::<Vec<_>>()
        });

        assert_current(sandbox, request, &replies[0]);
        assert!(replies.iter().all(|reply| reply.body == replies[0].body));
        assert_eq!(git.runs(), 1);
        wait_until("the cache is empty", || metric(gate, "cache_bytes") == 0);
    });
}

#[test]
fn a_client_that_stops_reading_a_reply_too_large_to_keep_is_cut_off_and_its_retry_is_served() {
    with_held_git("cache.size = '1MiB'", LARGE, |sandbox, git, gate, request| {
        let mut clients = join(gate, request, 2);
        git.release();

        assert_current(sandbox, request, &clients[1].reply());
        while let Some(record) = clients[0].read_record() {
            assert_ne!(record.kind, fastcgi::END_REQUEST, "the cut reply passes for a whole one");
        }
        gate.call(request).pack();
    });
}
