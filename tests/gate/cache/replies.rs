//! What is answered without git, and what never is.

use super::*;

#[test]
fn requests_that_differ_never_get_each_others_reply() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = sandbox.repo("app.git");
    repo.sh("git update-ref refs/namespaces/a/refs/heads/main main~; git update-ref refs/namespaces/b/refs/heads/main main~2");
    sandbox.repo("other.git").with_branches(1);
    sandbox.repo("site/app.git").with_branches(2);
    sandbox.write("other-home/.gitconfig", "[transfer]\nhideRefs = refs/tags\n");
    let gate = sandbox.fastcgi(&[]);
    settle();

    let listing = Request::ls_refs("app.git");
    let mut requests = every_kind(&repo);
    requests.extend([
        Request::ls_refs("other.git"),
        listing.clone().body(pkt::command("ls-refs", &["ref-prefix refs/tags/"])),
        listing.clone().var("GIT_NAMESPACE", "a"),
        listing.clone().var("GIT_NAMESPACE", "b"),
        listing.clone().var("GIT_PROJECT_ROOT", sandbox.root().join("site")),
        listing.clone().var("HOME", sandbox.path("other-home")),
        listing.var("GIT_CONFIG_PARAMETERS", "'transfer.hiderefs=refs/heads'"),
        Request::discovery("app.git", "git-upload-pack").v2().var("GIT_USER_AGENT", "other"),
        fetch(&repo, &repo.id("main"), &["deepen 1"]),
        fetch(&repo, &repo.id("main"), &[&format!("have {}", repo.id("main~"))]),
    ]);
    let ask_all =
        || requests.iter().for_each(|request| assert_current(&sandbox, request, &gate.call(request)));

    assert_eq!(git.runs_in(ask_all), requests.len());
    assert_eq!(git.runs_in(ask_all), 0);
}

#[test]
fn one_reply_serves_every_caller_and_every_spelling_of_a_request() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    settle();

    let listing = Request::ls_refs("app.git");
    for request in [
        listing.clone(),
        listing.clone().gzipped(),
        listing.clone().var("REMOTE_USER", "alice").var("REMOTE_ADDR", "127.0.0.2"),
        listing.header("User-Agent", "another"),
        Request::ls_refs("app"),
    ] {
        assert_current(&sandbox, &request, &gate.call(&request));
        assert_eq!(git.runs(), 1, "{request:?}");
    }
}

#[test]
fn a_cached_reply_goes_only_to_those_who_may_have_it_now() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "acl = 'acl'\nauth.htpasswd = 'htpasswd'");
    sandbox.write("htpasswd", "alice:{PLAIN}secret\nbob:{PLAIN}secret\n");
    let allow = |user: &str| sandbox.write("acl", format!("repo app\nread {user}\n"));
    allow("alice");
    let repo = sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    settle();

    let requests = every_kind(&repo);
    for request in &requests {
        let by = |user| request.clone().login(user, "secret");
        allow("alice");
        gate.call(&by("alice")).expect(200);
        gate.call(request).refusal(401);
        gate.call(&request.clone().login("alice", "wrong")).refusal(401);
        gate.call(&by("bob")).refusal(404);
        gate.call(&by("alice").without_var("GIT_HTTP_EXPORT_ALL")).refusal(404);
        allow("bob");
        gate.call(&by("alice")).refusal(404);
        assert_eq!(
            git.runs_in(|| drop(gate.call(&by("bob")).expect(200))),
            0,
            "the reply was cached all along"
        );
    }

    repo.sh("git config http.uploadpack false");
    for request in requests {
        gate.call(&request.login("bob", "secret")).refusal(403);
    }
}

#[test]
fn git_runs_for_each_request_under_cgi_and_while_the_cache_is_off() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let requests = every_kind(&sandbox.repo("app.git"));
    let gate = sandbox.fastcgi(&[]);
    let runs_of = |call: &dyn Fn(&Request) -> Reply| {
        git.runs_in(|| requests.iter().chain(&requests).for_each(|request| drop(call(request).expect(200))))
    };
    settle();

    assert_eq!(runs_of(&|request| sandbox.cgi(request)), 2 * requests.len());
    assert_eq!(runs_of(&|request| gate.call(request)), requests.len());
    git.configure("cache.enabled = false");
    settle();
    assert_eq!(runs_of(&|request| gate.call(request)), 2 * requests.len());
}

#[test]
fn a_pack_objects_hook_sees_every_fetch_however_it_is_configured() {
    at_once(["global", "system", "included", "environment"], |level| {
        let sandbox = Sandbox::new();
        let hook = sandbox.write_script("hook", r#"echo "$REMOTE_USER" >>$SANDBOX/fetchers; exec "$@""#);
        let setting = format!("[uploadpack]\npackObjectsHook = {}\n", hook.display());
        let mut request = fetch_main(&sandbox.repo("app.git"));
        match level {
            "global" => drop(sandbox.write("home/.gitconfig", setting)),
            "system" => {
                request = request
                    .var("GIT_CONFIG_NOSYSTEM", "0")
                    .var("GIT_CONFIG_SYSTEM", sandbox.write("system", setting));
            }
            "included" => {
                sandbox.write("home/more", setting);
                sandbox.write("home/.gitconfig", "[include]\npath = more\n");
            }
            _ => {
                request = request
                    .var("GIT_CONFIG_PARAMETERS", format!("'uploadpack.packobjectshook={}'", hook.display()))
            }
        }
        let gate = sandbox.fastcgi(&[]);
        settle();

        for user in ["alice", "alice", "bob"] {
            gate.call(&request.clone().var("REMOTE_USER", user)).pack();
        }

        assert_eq!(sandbox.read("fetchers"), "alice\nalice\nbob\n");
    });
}

#[test]
fn a_session_id_is_never_handed_out_twice() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git").sh("git config transfer.advertiseSID true");
    let gate = sandbox.fastcgi(&[]);
    settle();

    let discovery = Request::discovery("app.git", "git-upload-pack");
    for request in [discovery.clone().v2(), discovery] {
        let first = gate.call(&request).expect(200);
        assert_contains(&first, "session-id=");
        assert_ne!(gate.call(&request).expect(200), first);
    }
}

#[test]
fn failed_and_cut_replies_are_not_kept() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = heavy_repo(&sandbox, "app.git", 400_000);
    let gate = sandbox.fastcgi(&[]);
    settle();

    for request in every_kind(&repo) {
        for failure in ["exit 128", r#"git "$@"; exit 1"#, r#"git "$@" | head -c -10; kill -KILL $$"#] {
            git.stand_in(failure);
            // A reply that broke may end without END_REQUEST.
            let mut connection = send(&gate, &request);
            while connection.read_record().is_some_and(|record| record.kind != fastcgi::END_REQUEST) {}
        }
        git.stand_in("");
        assert_eq!(git.runs_in(|| assert_current(&sandbox, &request, &gate.call(&request))), 1);
    }
}
