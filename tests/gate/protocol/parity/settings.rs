//! Git's own configuration: the `http.*` keys at every level, and the ownership check.

use super::with_every_git;
use crate::common::protocol::*;
use crate::harness::*;
use crate::protocol::UPLOAD_PACK;

#[test]
fn each_service_has_the_same_default_and_the_same_switch() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let fetches = [Request::discovery("app.git", UPLOAD_PACK).v2(), repo.fetch_request()];
        let pushes =
            [Request::discovery("app.git", RECEIVE_PACK), Request::rpc("app.git", RECEIVE_PACK, "0000")];
        let files = ["HEAD", "info/refs", "objects/info/packs", &repo.sh("ls objects/??/* | head -n 1")]
            .map(|route| Request::get(&format!("/app.git/{route}")));
        let as_alice = |request: &Request| request.clone().var("REMOTE_USER", "alice");

        for push in &pushes {
            jury.same_refusal(push, 403);
            jury.same_refusal(&push.clone().var("REMOTE_USER", ""), 403);
            jury.same(&as_alice(push));
        }
        for (key, requests) in
            [("uploadPack", &fetches[..]), ("receivePack", &pushes), ("getAnyFile", &files)]
        {
            repo.sh(&format!("git config http.{key} false"));
            requests.iter().for_each(|request| jury.same_refusal(&as_alice(request), 403));
            repo.sh(&format!("git config http.{key} true"));
            requests.iter().for_each(|request| drop(jury.same(request)));
        }
    });
}

#[test]
fn a_key_counts_at_every_level_and_through_includes() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let clean = sandbox.read("git/app.git/config");
        let on = "[http]\nreceivePack = true\n";
        let file = sandbox.write("home/on.config", on);
        let push = || Request::discovery("app.git", RECEIVE_PACK);

        for request in [
            push()
                .without_var("GIT_CONFIG_NOSYSTEM")
                .var("GIT_CONFIG_NOSYSTEM", "0")
                .var("GIT_CONFIG_SYSTEM", &file),
            push().var("GIT_CONFIG_GLOBAL", &file),
            push().var("XDG_CONFIG_HOME", sandbox.write("xdg/git/config", on).ancestors().nth(2).unwrap()),
            push()
                .var("GIT_CONFIG_COUNT", "1")
                .var("GIT_CONFIG_KEY_0", "HTTP.receivepack")
                .var("GIT_CONFIG_VALUE_0", "on"),
            push().var("GIT_CONFIG_PARAMETERS", r"'a.b'='it'\''s' 'http.receivepack'='true'"),
            push().var("GIT_CONFIG_PARAMETERS", "'http.receivepack=true'"),
            push().var("GIT_CONFIG_PARAMETERS", "'http.receivepack'="),
        ] {
            jury.same(&request);
        }
        jury.same_refusal(&push().var("GIT_CONFIG_SYSTEM", &file), 403);

        let include_if = |condition: &str| format!("[includeIf \"{condition}\"]\npath = ~/on.config\n");
        for (path, text, status) in [
            ("home/.gitconfig", on.to_owned(), 200),
            ("home/.config/git/config", on.to_owned(), 200),
            ("home/.gitconfig", "[include]\npath = on.config\npath = missing\n".into(), 200),
            ("home/.gitconfig", include_if(&format!("gitdir:{}/", sandbox.root().display())), 200),
            ("home/.gitconfig", include_if("gitdir/i:APP.git"), 200),
            ("home/.gitconfig", include_if("gitdir:other.git"), 403),
            ("home/.gitconfig", include_if("onbranch:main"), 200),
            ("home/.gitconfig", include_if("onbranch:other"), 403),
            ("home/.gitconfig", "[http \"http://example.test\"]\nreceivePack = true\n".into(), 403),
            ("git/app.git/config", format!("{clean}[include]\npath = ../../home/on.config\n"), 200),
            (
                "git/app.git/config",
                format!("{clean}[include]\npath = ~/on.config\n[http]\nreceivePack = no\n"),
                403,
            ),
        ] {
            sandbox.write(path, &text);
            match status {
                200 => drop(jury.same(&push())),
                _ => jury.same_refusal(&push(), status),
            }
            sandbox.write(path, if path.starts_with("git/") { &clean } else { "" });
        }

        sandbox.write("home/.gitconfig", on);
        repo.sh("git config http.receivepack false");
        jury.same_refusal(&push(), 403);
        repo.sh("git config extensions.worktreeConfig true; git config --worktree http.receivepack true");
        jury.same(&push());
        jury.same_refusal(&push().var("GIT_CONFIG_PARAMETERS", "'http.receivepack'='false'"), 403);
    });
}

#[test]
fn values_and_mistakes_are_read_the_same_way() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("app.git");
        let push = Request::discovery("app.git", RECEIVE_PACK);
        let set = |rest: &str| sandbox.write("home/.gitconfig", format!("[HTTP]\n\treceivepack{rest}\n"));

        for on in ["", " = Yes ; why not", "=2", " = 1k", " = -1", " = 0x1", " = \"tr\"\\\nue", " = on\r"] {
            set(on);
            jury.same(&push);
        }
        for off in [" =", " = OFF", " = 0", " = \"\"", " = true\nreceivepack = false"] {
            set(off);
            jury.same_refusal(&push, 403);
        }
        set(" = maybe");
        jury.same_refusal(&push, 500);

        // Newer gits name the file in the middle of this line.
        set(" = true\nmaxRequestBuffer = lots");
        for reply in [sandbox.original_cgi(&push), sandbox.cgi(&push)] {
            reply.expect(500);
            assert_contains(
                &reply.stderr,
                "fatal: bad numeric config value 'lots' for 'http.maxrequestbuffer'",
            );
            assert_contains(&reply.stderr, ": invalid unit");
        }
    });
}

#[test]
fn the_negotiation_buffer_has_the_same_size() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let prefixes = vec!["ref-prefix refs/heads/main"; 700];
        let request = Request::ls_refs("app.git").body(pkt::command("ls-refs", &prefixes));
        let limited = |limit| request.clone().var("GIT_HTTP_MAX_REQUEST_BUFFER", limit);

        jury.same(&limited(request.body.len().to_string()));
        jury.refusal(&limited((request.body.len() - 1).to_string()), 200, 413);
        jury.refusal(&limited("10k".into()).without_var("CONTENT_LENGTH"), 200, 413);
        jury.same_refusal(&limited("lots".into()), 500);

        repo.sh("git config http.maxRequestBuffer 10k");
        assert_contains(jury.refusal(&request, 200, 413), "GIT_HTTP_MAX_REQUEST_BUFFER");
        jury.same(&limited("1m".into()));
        // Pushes are not buffered.
        let push = repo.push_request("topic", 50_000).var("REMOTE_USER", "alice");
        jury.same_undoing(&push, || drop(repo.sh("git branch -D topic")));
    });
}

#[test]
fn another_user_s_repository_needs_safe_directory_or_trust_root() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let requests =
            [Request::discovery("app.git", UPLOAD_PACK), Request::get("/app.git/HEAD"), repo.fetch_request()];
        let disguise = repo.give_away();
        let requests = requests
            .map(|request| disguise.iter().fold(request, |request, (name, value)| request.var(name, value)));
        let path = repo.path.display();

        for request in &requests {
            assert_contains(jury.refusal(request, 500, 500), "another user");
            assert_contains(sandbox.cgi(request).stderr, "trust_root");
        }
        sandbox.write("home/.gitconfig", "[safe]\ndirectory = *\n");
        requests.iter().for_each(|request| drop(jury.same(request)));

        // With git 2.39 the original accepts the path, and its upload-pack then refuses it.
        sandbox.write("home/.gitconfig", format!("[safe]\ndirectory = {path}\n"));
        jury.same(&requests[1]);
        jury.ours(&requests[2]).for_each(|(_, ours)| drop(ours.pack()));

        sandbox.write(
            "home/.gitconfig",
            format!("[safe]\ndirectory = {path}\ndirectory =\ndirectory = /other\n"),
        );
        jury.same_refusal(&requests[1], 500);

        sandbox.configure("trust_root = true");
        jury.ours(&requests[1]).for_each(|(_, ours)| assert_contains(ours.expect(200), "refs/heads/main"));
        jury.ours(&requests[2]).for_each(|(_, ours)| drop(ours.pack()));
    });
}

#[test]
fn a_repository_cannot_declare_itself_safe() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        repo.sh("git config safe.directory '*'");
        let head = Request::get("/app.git/HEAD");

        jury.same_refusal(
            &repo.give_away().iter().fold(head, |head, (name, value)| head.var(name, value)),
            500,
        );
    });
}
