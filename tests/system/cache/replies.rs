//! What is answered without git, and what never is.

use crate::common::cache::*;
use crate::harness::*;

#[test]
fn capabilities_listings_and_packs_are_replayed_by_default_as_git_wrote_them() {
    at_once([Front::Nginx, Front::Serve], |front| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, "");
        let repo = heavy_repo(&sandbox, "app.git", 1 << 20);
        let site = sandbox.site(front).start();
        settle();

        for request in every_kind(&repo) {
            let mut replies = vec![];
            assert_eq!(git.runs_in(|| replies.extend((0..3).map(|_| site.call(&request)))), 1, "{request:?}");
            for reply in &replies {
                assert_current(&sandbox, &request, reply);
                assert!(unframed(&reply.body) == unframed(&replies[0].body));
                for header in ["Content-Type", "Cache-Control", "Expires", "Pragma"] {
                    assert_eq!(reply.header(header), replies[0].header(header));
                }
            }
        }
    });
}

#[test]
fn a_repeated_clone_by_a_real_client_has_nothing_listed_or_packed_again() {
    at_once(Git::all(), |version| {
        let sandbox = Sandbox::with_git(version);
        let git = WatchedGit::install(&sandbox, "");
        // With this many wants, git compresses its request.
        let repo = sandbox.repo("app.git").with_branches(40);
        repo.sh("git config uploadpack.allowFilter true");
        let site = sandbox.site(Front::Nginx).start();
        settle();

        for flags in ["", "--progress", "--depth 1", "--bare --filter=blob:none", "-c protocol.version=0"] {
            let clone = || {
                let script = format!(
                    "rm -rf app; git clone {flags} $URL/app.git app; cd app; git fsck; git rev-parse HEAD"
                );
                assert_eq!(site.sh(&script), repo.id("main"));
            };
            // Progress makes no other pack.
            assert_eq!(git.runs_in(clone) == 0, flags == "--progress", "{flags}");
            assert_eq!(git.runs_in(clone), 0, "{flags}");
        }
    });
}
