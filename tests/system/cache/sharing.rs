//! Identical requests at the same time.

use crate::common::cache::*;
use crate::harness::*;

#[test]
fn real_clients_that_clone_together_share_one_git() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, "");
        let repo = heavy_repo(&sandbox, "app.git", LARGE_PACK);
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
