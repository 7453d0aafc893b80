//! The cap on packs that are being made at once, and the queue before it.

use super::rig::*;
use crate::harness::*;

const WITH_AND_WITHOUT_CACHE: [&str; 2] = ["cache.enabled = true", "cache.enabled = false"];

#[track_caller]
fn assert_busy(reply: &Reply) {
    assert_contains(reply.refusal(503), "busy");
    assert!(reply.header("Retry-After").unwrap().parse::<u32>().unwrap() > 0);
}

#[test]
fn of_six_slow_clones_two_run_and_the_rest_wait_and_get_503_while_listings_go_on() {
    let cases = [Front::Nginx, Front::Serve].map(|front| WITH_AND_WITHOUT_CACHE.map(|cache| (front, cache)));
    at_once(cases.concat(), |(front, cache)| {
        let sandbox = Sandbox::new();
        let git =
            WatchedGit::install(&sandbox, &format!("{cache}\nlimits.packs = 2\nlimits.queue_time = '1s'"));
        let repo = sandbox.repo("app.git");
        let mut requests = distinct_fetches(&repo, 5);
        requests.push(repo.fetch_request());
        let site = sandbox.site(front).start();
        git.hold();
        settle();
        let running: Vec<_> = requests[..2].iter().map(|request| site.send(request)).collect();
        git.wait_until_held(2);
        git.stop_holding();

        let start = std::time::Instant::now();
        let waiting: Vec<_> = requests[2..].iter().map(|request| site.send(request)).collect();
        waiting.into_iter().for_each(|client| assert_busy(&client.reply()));
        assert!(start.elapsed().as_secs() >= 1, "they did not wait");
        assert_eq!(git.runs(), 2);

        for version in [0, 2] {
            assert_contains(
                site.sh(&format!("git -c protocol.version={version} ls-remote $URL/app.git")),
                "refs/tags/v1",
            );
        }
        assert_contains(site.try_sh("git clone $URL/app.git").failure(), "503");
        git.release();
        running.into_iter().for_each(|client| drop(client.reply().pack()));
        site.call(&requests[2]).pack();
    });
}

#[test]
fn the_queue_is_bounded_and_those_in_it_get_their_turn() {
    at_once(WITH_AND_WITHOUT_CACHE, |cache| {
        let sandbox = Sandbox::new();
        let limits = "[limits]\npacks = 1\nqueue = 2\nqueue_time = '10m'";
        let git = WatchedGit::install(&sandbox, &format!("{cache}\n{limits}"));
        let requests = distinct_fetches(&sandbox.repo("app.git"), 6);
        let gate = sandbox.fastcgi(&[]);
        git.hold();
        settle();
        let mut first = send(&gate, &requests[0]);
        git.wait_until_held(1);

        let mut later: Vec<_> = requests[1..].iter().map(|request| send(&gate, request)).collect();
        wait_until("three are refused", || later.iter().filter(|client| client.has_input()).count() == 3);
        later.extract_if(.., |client| client.has_input()).for_each(|mut client| assert_busy(&client.reply()));
        assert_eq!(git.runs(), 1);

        git.release();
        first.reply().pack();
        later.iter_mut().for_each(|client| drop(client.reply().pack()));
        assert_eq!(git.runs(), 3);
    });
}

#[test]
fn a_client_that_leaves_the_queue_costs_no_git() {
    at_once(WITH_AND_WITHOUT_CACHE, |cache| {
        let sandbox = Sandbox::new();
        let git =
            WatchedGit::install(&sandbox, &format!("{cache}\nlimits.packs = 1\nlimits.queue_time = '10m'"));
        let requests = distinct_fetches(&sandbox.repo("app.git"), 3);
        let gate = sandbox.fastcgi(&[]);
        git.hold();
        settle();
        let mut first = send(&gate, &requests[0]);
        git.wait_until_held(1);

        drop(send(&gate, &requests[1]));
        wait_until("the gate has noticed", || gate.log().contains("499"));
        git.release();

        first.reply().pack();
        gate.call(&requests[2]).pack();
        assert_eq!(git.runs(), 2);
    });
}

#[test]
fn cached_and_shared_packs_need_no_place_under_the_cap() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "limits.packs = 1\nlimits.queue = 0");
    let requests = distinct_fetches(&sandbox.repo("app.git"), 3);
    let [cached, shared, new] = &requests[..] else { unreachable!() };
    let gate = sandbox.fastcgi(&[]);
    settle();
    gate.call(cached).pack();
    git.hold();

    let mut clients: Vec<_> = (0..4).map(|_| send(&gate, shared)).collect();
    git.wait_until_held(1);
    wait_until_interested(&gate, 4);
    gate.call(cached).pack();
    assert_busy(&gate.call(new));

    git.release();
    clients.iter_mut().for_each(|client| drop(client.reply().pack()));
}
