//! The ACL on every route: smart, dumb and archive.

use super::*;

/// A request that succeeds for each way to read `repo`, which gains a pack and alternates for them.
fn ways_to_read(repo: &Repo) -> Vec<Request> {
    let files = repo.sh(
        "git repack -qad; echo loose | git hash-object -w --stdin >/dev/null
        : >objects/info/alternates; : >objects/info/http-alternates
        ls -d HEAD info/refs objects/info/*alternates objects/info/packs objects/??/* objects/pack/*.pack objects/pack/*.idx",
    );
    let name = &repo.name;
    let mut requests: Vec<_> = files.lines().map(|file| Request::get(&format!("/{name}/{file}"))).collect();
    assert_eq!(requests.len(), 8, "{files}");
    let archive = [pkt::line("argument main\n"), pkt::FLUSH.into()].concat();
    requests.extend([
        Request::new("HEAD", &format!("/{name}/HEAD")),
        reading(name),
        reading(name).v2(),
        Request::ls_refs(name),
        repo.fetch_request(),
        Request::rpc(name, "git-upload-archive", archive),
    ]);
    requests
}

fn elsewhere(request: &Request, name: &str) -> Request {
    let mut moved = request.clone();
    moved.target = request.target.replace("app.git", name);
    moved
}

#[test]
fn on_every_route_a_private_repository_looks_like_a_missing_one() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        guard(&sandbox, "repo app missing\n write alice\n");
        let mut requests = ways_to_read(&repo);
        requests.extend([pushing("app.git"), repo.push_request("topic", 10)]);
        let site = sandbox.site(front).start();

        for request in requests {
            // First, so that a reply which the gate keeps is there to be leaked.
            assert_eq!(site.call(&by("alice", request.clone())).status, 200, "{request:?}");
            for (user, status) in [(ANONYMOUS, 401), ("bob", 404)] {
                let private = site.call(&by(user, request.clone()));
                let missing = site.call(&by(user, elsewhere(&request, "missing.git")));
                assert_eq!(private.status, status, "{user}: {request:?}");
                assert_eq!(visible(&private), visible(&missing), "{user}: {request:?}");
            }
        }
    });
}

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
fn git_reads_a_private_repository_by_the_dumb_protocol_and_as_an_archive() {
    let sandbox = guarded("repo app\n read alice\n");
    let site = sandbox.site(Front::Serve).start();
    let mut scripts = vec!["GIT_SMART_HTTP=0 git clone $URL/app.git"];
    scripts.extend(
        sandbox.git.has_http_archive().then_some("git archive --remote $URL/app.git -o app.tar main"),
    );
    // Git with curl 8.22 forgets a password from the URL halfway through a dumb clone.
    let login = |user| {
        format!("git config --global credential.helper '!echo username={user}; echo password={user}pw; :'")
    };
    for script in scripts {
        assert_contains(site.try_sh(&format!("{}\n{script}", login("bob"))).failure(), "not found");
        site.sh(&format!("{}\n{script}", login("alice")));
    }
    assert_eq!(sandbox.read("client/app/file"), "version 3\n");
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
