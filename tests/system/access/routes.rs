//! The ACL on every route: smart, dumb and archive.

use super::*;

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
