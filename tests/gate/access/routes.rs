//! The ACL on every route: smart, dumb and archive.

use super::*;

#[test]
fn no_odd_request_or_broken_repository_tells_private_from_missing() {
    let sandbox = guarded("repo **\n write alice\n");
    sandbox.repo("closed.git").sh("git config http.uploadpack false; git config http.getanyfile false");
    sandbox.repo("broken.git").sh("echo '[broken' >>config");
    for request in [
        Request::discovery("app.git", "git-unknown"),
        Request::get("/app.git/git-upload-pack"),
        Request::rpc("app.git", "git-upload-pack", "0000").header("Content-Type", "text/plain"),
        Request::rpc("app.git", "git-receive-pack", "junk"),
        Request::rpc("app.git", "info/lfs/objects/batch", "{}"),
        Request::get(&format!("/app.git/objects/00/{}", "0".repeat(38))),
        reading("app.git"),
    ] {
        for user in [ANONYMOUS, "bob"] {
            let answer = |name| visible(&sandbox.cgi(&by(user, elsewhere(&request, name))));
            for name in ["app.git", "closed.git", "broken.git"] {
                assert_eq!(answer(name), answer("missing.git"), "{user} in {name}: {request:?}");
            }
        }
    }
}

#[test]
fn only_what_needs_no_login_is_publicly_cacheable() {
    let sandbox = Sandbox::new();
    let requests = ways_to_read(&sandbox.repo("app.git"));
    let public_replies = |user| {
        let replies = requests.iter().map(|request| sandbox.cgi(&by(user, request.clone())));
        let rules = replies.filter_map(|reply| reply.header("Cache-Control").map(str::to_owned));
        rules
            .filter(|rule| !["private", "no-cache", "no-store"].iter().any(|word| rule.contains(word)))
            .count()
    };

    guard(&sandbox, "repo app\n read alice\n");
    assert_eq!((public_replies("alice"), public_replies("bob"), public_replies(ANONYMOUS)), (0, 0, 0));

    guard(&sandbox, "repo app\n read @anyone\n");
    assert_eq!(public_replies(ANONYMOUS), 3, "a loose object, a pack and its index");
}

#[test]
fn a_reader_cannot_push_by_skipping_discovery_or_naming_another_service() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git").pushable();
    guard(&sandbox, "repo app\n read @anyone\n");
    let (before, push) = (repo.refs(), repo.push_request("topic", 10));
    let mut disguised = push.clone();
    disguised.target += "?service=git-upload-pack";
    let twice = Request::get("/app.git/info/refs?service=git-upload-pack&service=git-receive-pack");

    for request in [push, disguised, twice] {
        sandbox.cgi(&request).refusal(401);
        sandbox.cgi(&by("bob", request)).refusal(403);
    }
    assert_eq!(repo.refs(), before);
}

#[test]
fn the_export_check_and_gits_own_switches_apply_on_top_of_the_acl() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    guard(&sandbox, "repo app\n force alice\n");
    for (key, request) in [
        ("uploadpack", reading("app.git")),
        ("receivepack", pushing("app.git")),
        ("getanyfile", Request::get("/app.git/HEAD")),
    ] {
        sandbox.cgi(&by("alice", request.clone())).expect(200);
        repo.sh(&format!("git config http.{key} false"));
        sandbox.cgi(&by("alice", request)).refusal(403);
        repo.sh(&format!("git config --unset http.{key}"));
    }

    sandbox.configure(&CONFIG.replace("export_all = true", ""));
    let unexported = reading("app.git").without_var("GIT_HTTP_EXPORT_ALL");
    sandbox.cgi(&unexported).refusal(401);
    sandbox.cgi(&by("alice", unexported.clone())).refusal(404);
    repo.sh("touch git-daemon-export-ok");
    sandbox.cgi(&by("alice", unexported)).expect(200);
}

#[test]
fn the_name_is_the_same_however_the_web_server_describes_the_root() {
    let sandbox = guarded("repo **\n read @authenticated\nrepo app\n deny bob\n");
    sandbox.configure(&CONFIG.replace("root = 'git'", ""));
    sandbox.sh("ln -s git $SANDBOX/link");
    let place = sandbox.path("").display().to_string();
    let request = Request::get("/app.git/HEAD");
    let mut requests = ["git/", "link", "home/../git", "/git"]
        .map(|root| request.clone().var("GIT_PROJECT_ROOT", format!("{place}/{root}")))
        .to_vec();
    requests.push(
        request.without_var("GIT_PROJECT_ROOT").var("PATH_TRANSLATED", format!("{place}/link/app.git/HEAD")),
    );
    for request in requests {
        assert_eq!(
            ["alice", "bob"].map(|user| sandbox.cgi(&by(user, request.clone())).status),
            [200, 404],
            "{request:?}"
        );
    }
}
