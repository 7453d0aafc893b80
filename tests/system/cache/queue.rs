//! The cap on packs that are being made at once, and the queue before it.

use crate::common::cache::*;
use crate::harness::*;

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
