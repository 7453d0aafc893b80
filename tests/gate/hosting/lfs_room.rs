//! Uploads that wait for a first push, and how a repository's size is counted.

use super::*;
use crate::common::lfs::*;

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
fn no_more_than_a_hundred_thousand_objects_wait() {
    let sandbox = host(ACL, ENABLED);
    sandbox.cgi(&upload("alice", "app.git", b"first")).expect(200);
    // The tally stands in for the files, which would take long to make.
    sandbox.sh(
        "cd $ROOT/.git-http-gate.uploads-1/*; rm -f git-http-gate.total; mkdir lfs/objects/00; sleep 0.2
        changed=$(stat -c %.9Z lfs/objects/00 | tr -d .)
        printf 'git-http-gate-sizes 1\\nlfs/objects/00 %s 0 99999\\n' $changed >git-http-gate.sizes",
    );

    assert_refused(&sandbox.cgi(&upload("alice", "other.git", b"more")), 413, "more than 100000 uploads");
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
fn early_uploads_do_not_take_a_repository_past_its_limit() {
    let sandbox = host(&format!("{ACL} limit repo 100KiB\n"), ENABLED);
    sandbox.cgi(&upload("alice", "app.git", &[1; 60_000])).expect(200);
    let repo = sandbox.repo("app.git").with_branches(1);
    sandbox.cgi(&upload("bob", "app.git", &[2; 60_000])).expect(200);
    let site = sandbox.serve(&[]);
    let push = repo.push_request("new", 1).login("alice", PASSWORD);

    run_as(&site, "alice", "git -C work push $URL/app.git :topic-0").success();
    assert_contains(sandbox.cgi(&push).text(), "(limit repo); your LFS uploads");

    assert_eq!(repo.sh("find lfs -type f | wc -l"), "1");
    assert_eq!(root_listing(&sandbox), "app.git");
    assert_contains(sandbox.cgi(&push).text(), "ok refs/heads/new");
}

#[test]
fn early_uploads_are_copied_to_a_store_in_another_file_system() {
    let sandbox = host(ACL, ENABLED);
    sandbox.cgi(&upload("alice", "app.git", b"early")).expect(200);
    let repo = sandbox.repo("app.git");
    let elsewhere = tempfile::tempdir_in("/dev/shm").unwrap();
    std::fs::set_permissions(&elsewhere, std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    repo.sh(&format!("ln -s {} lfs", elsewhere.path().display()));

    assert_contains(sandbox.cgi(&repo.push_request("new", 1).login("alice", PASSWORD)).text(), "ok refs/");

    assert_eq!(repo.sh("find lfs/ -type f -exec cat {} +"), "early");
    assert_eq!(root_listing(&sandbox), "app.git");
}

#[test]
fn a_push_that_has_been_given_room_counts_before_git_has_moved_its_objects_in() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, &format!("{ACL} limit repo 100KiB\n"), ENABLED);
        let repo = sandbox.repo("app.git");
        let push = |user, size| repo.push_request(user, size).login(user, PASSWORD);
        let wait = "touch $SANDBOX/admitted; until [ -e $SANDBOX/go ]; do sleep 0.05; done";
        repo.hook("pre-receive", &format!("if [ $REMOTE_USER = alice ]; then {wait}; fi"));
        let request = push("alice", 60_000);
        let mut first = Process::spawn(&mut sandbox.cgi_command(&sandbox.gate_program(), &request));
        first.feed(&request.body);
        wait_until("the first push is admitted", || sandbox.has("admitted"));

        assert_contains(sandbox.cgi(&push("bob", 60_000)).text(), "(limit repo)");
        assert_refused(&sandbox.cgi(&upload("bob", "app.git", &[0; 60_000])), 413, "(limit repo)");
        sandbox.write("go", "");

        assert_contains(first.finish().text(), "ok refs/heads/alice");
        assert_contains(sandbox.cgi(&push("bob", 30_000)).text(), "ok refs/heads/bob");
        assert_eq!(repo.debris() + &repo.sh("find . -name '.?*'"), "");
    });
}

#[test]
fn of_pushes_at_once_only_as_many_are_taken_as_fit() {
    let sandbox = host(&format!("{ACL} limit repo 100KiB\n"), "");
    let repo = sandbox.repo("app.git");
    let pushes: Vec<_> = (0..6).map(|n| repo.push_request(&format!("new-{n}"), 60_000)).collect();

    at_once(0..6, |number| drop(sandbox.cgi(&pushes[number].clone().login("bob", PASSWORD))));

    assert_eq!(repo.refs().matches("new-").count(), 1);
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
        let site = sandbox.serve(&[]);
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
