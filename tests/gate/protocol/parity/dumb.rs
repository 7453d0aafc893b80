//! The dumb protocol: every route that serves a file or a listing.

use super::{Jury, with_every_git};
use crate::harness::*;

/// Compares every listing and every object file of `repo`.
#[track_caller]
pub(super) fn compare_all_routes(jury: &Jury, repo: &Repo) {
    let files = repo.sh(r#"cd "$(git rev-parse --git-common-dir)"
        find objects -path 'objects/??/*' | head -n 1; find objects -name '*.pack' -o -name '*.idx'"#);
    for route in ["HEAD", "info/refs", "objects/info/packs"].into_iter().chain(files.lines()) {
        assert_eq!(jury.same(&Request::get(&format!("/{}/{route}", repo.name))).stderr, "");
    }
}

#[test]
fn loose_objects_packs_and_listings_are_the_same() {
    with_every_git(|sandbox, jury| {
        compare_all_routes(jury, &sandbox.empty_repo("empty.git", "--bare"));

        let repo = sandbox.repo("app.git");
        repo.sh("git repack -qad; git pack-refs --all; echo loose | git hash-object -w --stdin");
        compare_all_routes(jury, &repo);
        jury.same(&Request::new("HEAD", "/app.git/HEAD"));
    });
}

#[test]
fn packs_are_listed_newest_first_and_only_with_their_index() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git").sh("for day in 2 4 1 3; do
                id=$(echo $day | git hash-object -w --stdin | git pack-objects -q objects/pack/pack)
                touch -d 2020-01-0$day objects/pack/pack-$id.pack
            done
            rm objects/pack/pack-$id.idx");

        let listing = jury.same(&Request::get("/app.git/objects/info/packs")).text();

        assert_eq!(listing.matches("P pack-").count(), 3);
    });
}

#[test]
fn odd_refs_are_listed_the_same_way() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git").sh(r#"git -c advice.nestedTag=false tag -m nested nested v1
            git tag blob main:file
            git branch "$(printf 'caf\351')" main
            git symbolic-ref refs/heads/alias refs/heads/main
            git symbolic-ref refs/heads/dangling refs/heads/nowhere
            git update-ref refs/hidden/x main; git config transfer.hideRefs refs/hidden
            git replace main~ main~2
            echo stale >info-refs; mkdir -p info; mv info-refs info/refs"#);

        let listing = jury.same(&Request::get("/app.git/info/refs")).text();

        assert_contains(&listing, "refs/tags/nested^{}");
        assert_lacks(&listing, "stale");
    });
}

#[test]
fn a_ref_to_a_missing_object_is_left_out() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        sandbox.write("git/app.git/refs/heads/broken", format!("{}\n", "1".repeat(40)));
        let request = Request::get("/app.git/info/refs");

        let original = sandbox.original_cgi(&request).expect(200);

        assert_lacks(&original, "broken");
        jury.ours(&request).for_each(|(via, ours)| assert_eq!(ours.expect(200), original, "{via:?}"));
    });
}

#[test]
fn head_is_the_same_wherever_it_points() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        for (change, head) in [
            ("git update-ref --no-deref HEAD main", format!("{}\n", repo.id("main"))),
            ("git symbolic-ref HEAD refs/heads/unborn", String::new()),
            ("git symbolic-ref refs/heads/unborn refs/heads/main", "ref: refs/heads/main\n".into()),
        ] {
            repo.sh(change);
            assert_eq!(jury.same(&Request::get("/app.git/HEAD")).text(), head);
        }
    });
}

#[test]
fn alternates_are_served_and_missing_files_are_not_found() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("base.git").sh("git repack -qad");
        sandbox.sh("git clone -q --bare --shared $ROOT/base.git $ROOT/fork.git");
        sandbox.write("git/fork.git/objects/info/http-alternates", "../../base.git/objects\n");
        let get = |repo, route: &str| Request::get(&format!("/{repo}/objects/{route}"));

        assert_contains(jury.same(&get("fork.git", "info/alternates")).body, "base.git/objects");
        assert_contains(jury.same(&get("fork.git", "info/http-alternates")).body, "../../base.git");
        assert_eq!(jury.same(&get("fork.git", "info/packs")).text(), "\n");
        jury.serve
            .sh("GIT_SMART_HTTP=0 git -c http.followRedirects=true clone $URL/fork.git && git -C fork fsck");

        let id = "a".repeat(40);
        for route in [
            "info/alternates",
            &format!("aa/{}", &id[2..]),
            &format!("pack/pack-{id}.pack"),
            &format!("pack/pack-{id}.idx"),
        ] {
            jury.same_refusal(&get("base.git", route), 404);
        }
    });
}
