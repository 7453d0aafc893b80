//! Uploads that wait for a first push, and how a repository's size is counted.

use super::lfs::ENABLED;
use super::lfs_api::{assert_refused, batch, oid};
use super::*;

const ACL: &str = "repo *\n create alice bob\n force alice bob\n";

fn upload(user: &str, repo: &str, content: &[u8]) -> Request {
    let target = format!("/{repo}/info/lfs/objects/{}/{}", oid(content), content.len());
    Request::new("PUT", &target).body(content).login(user, PASSWORD)
}

#[test]
fn what_waits_for_a_push_that_never_comes_is_bounded_and_goes_away() {
    let sandbox = host(ACL, &format!("{ENABLED}\nlimits.push_size = '1KiB'"));
    sandbox.repo("app.git");

    for number in 0..16 {
        sandbox.cgi(&upload("alice", &format!("new-{number}.git"), b"x")).expect(200);
    }
    assert_refused(&sandbox.cgi(&upload("alice", "more.git", b"x")), 413, "16 other new repositories");
    assert_refused(&sandbox.cgi(&upload("alice", "new-0.git", &[7; 1020])), 413, "limits.push_size");
    assert_refused(&sandbox.cgi(&upload("carol", "new-0.git", b"x")), 404, "not found");
    sandbox.cgi(&upload("bob", "new-0.git", &[7; 1020])).expect(200);

    sandbox.sh("find $ROOT/.git-http-gate.uploads-1 -exec touch -d '25 hours ago' {} +");
    sandbox
        .cgi(&batch("app.git", "download", &[]).var("HTTP_HOST", "host").login("bob", PASSWORD))
        .expect(200);
    assert_eq!(root_listing(&sandbox), "app.git");
}

#[test]
fn early_uploads_join_a_repository_that_was_made_meanwhile_with_their_own_users_push() {
    let sandbox = host(ACL, ENABLED);
    sandbox.cgi(&upload("alice", "app.git", b"early")).expect(200);
    let repo = sandbox.repo("app.git");
    let download =
        Request::get(&format!("/app.git/info/lfs/objects/{}", oid(b"early"))).login("bob", PASSWORD);

    sandbox.cgi(&repo.push_request("bobs", 1).login("bob", PASSWORD)).expect(200);
    assert_refused(&sandbox.cgi(&download), 404, "no such object");
    sandbox.cgi(&repo.push_request("alices", 1).login("alice", PASSWORD)).expect(200);

    assert_eq!(sandbox.cgi(&download).expect(200), "early");
    assert_eq!(root_listing(&sandbox), "app.git");
}

#[test]
fn the_tally_of_a_large_store_follows_uploads_at_once_and_removals() {
    let sandbox = host(&format!("{ACL} limit repo 1000\n"), ENABLED);
    let repo = sandbox.empty_repo("app.git", "--bare");
    repo.sh("mkdir -p lfs/objects/00/00; cd lfs/objects/00/00; for n in $(seq 600); do echo >$n; done");
    wait_until("a tally is kept", || {
        sandbox.cgi(&upload("bob", "app.git", &[0; 401])).expect(413);
        sandbox.has("git/app.git/git-http-gate.sizes")
    });

    at_once(1..9, |byte| drop(sandbox.cgi(&upload("bob", "app.git", &[byte; 150]))));
    assert_eq!(repo.sh("find lfs -type f -size 150c | wc -l"), "2");

    repo.sh("rm lfs/objects/00/00/*");
    sandbox.cgi(&upload("bob", "app.git", &[0; 700])).expect(200);
}

#[test]
fn a_file_from_before_the_limit_may_shrink_and_another_may_not_come() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, "");
        sandbox.empty_repo("app.git", "--bare").sh("git config receive.unpackLimit 1");
        let site = sandbox.site(Front::Serve).start();
        let push = |lines: u32| {
            let script =
                format!("cd work; seq {lines} >a; git add a; git commit -qm a; git push $URL/app.git");
            run_as(&site, "alice", &format!("{script} main"))
        };
        push(3000).success();
        sandbox.write("acl", format!("{ACL} limit file 13000\n"));

        push(2800).success();
        assert_contains(push(2900).failure(), "a has 13.1 KiB, more than the limit of 13000 bytes");
    });
}

#[test]
fn explain_shows_the_limits_that_hold_under_the_manuals_example() {
    let manual = include_str!("../../../man/git-http-gate-lfs.7");
    let example = &manual[manual.find("repo **").unwrap()..];
    let sandbox = host(example.split_once(".Ed").unwrap().0, "limits.push_size = '512MiB'");

    let answers = sandbox.gate(&["explain", "alice", "art/game"]).success();

    let acl = sandbox.path("acl").display().to_string();
    assert_contains(&answers, &format!("limit file: 10 MiB, set by {acl}:2"));
    assert_contains(&answers, "limit push: 512 MiB, set by limits.push_size");
    assert_contains(&answers, &format!("limit repo: 100 GiB, set by {acl}:6"));
}
