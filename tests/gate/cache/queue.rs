//! The cap on packs that are being made at once, and the queue before it.

use super::*;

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
