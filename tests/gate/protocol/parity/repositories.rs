//! Which repository a path leads to, whether it is exported, and the kinds there are.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::dumb::compare_all_routes;
use super::{Jury, with_every_git};
use crate::common::protocol::*;
use crate::harness::*;
use crate::protocol::UPLOAD_PACK;

/// Compares discovery, a fetch, a push and the dumb routes.
#[track_caller]
fn compare_all_services(jury: &Jury, repo: &Repo) {
    repo.sh("git config http.receivepack true");
    let format = format!("object-format={}", repo.sh("git rev-parse --show-object-format"));
    let ls_refs = [pkt::line("command=ls-refs"), pkt::line(format), pkt::FLUSH.into()].concat();

    jury.same(&Request::discovery(&repo.name, UPLOAD_PACK));
    jury.same(&Request::discovery(&repo.name, UPLOAD_PACK).v2());
    jury.same(&Request::discovery(&repo.name, RECEIVE_PACK));
    assert_contains(jury.same(&Request::ls_refs(&repo.name).body(ls_refs)).body, "refs/heads/main");
    jury.same(&repo.fetch_request()).pack();
    jury.same_undoing(&repo.push_request("topic", 10), || drop(repo.sh("git branch -D topic")));
    compare_all_routes(jury, repo);
}

#[test]
fn sha256_repositories_answer_the_same() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.empty_repo("app.git", "--bare --object-format=sha256").with_history();
        repo.sh("git repack -q");
        compare_all_services(jury, &repo);
    });
}

#[test]
fn reftable_repositories_answer_the_same() {
    with_every_git(|sandbox, jury| {
        if sandbox.git.has_reftable() {
            let repo = sandbox.empty_repo("app.git", "--bare --ref-format=reftable").with_history();
            return compare_all_services(jury, &repo);
        }
        // A git from before reftable must refuse such a repository, and the gate must say so.
        sandbox
            .repo("app.git")
            .sh("git config core.repositoryFormatVersion 1; git config extensions.refStorage reftable");
        let request = Request::discovery("app.git", UPLOAD_PACK);
        assert_contains(sandbox.original_cgi(&request).stderr, "refstorage");
        for (_, ours) in jury.ours(&request.var("REMOTE_USER", "alice")) {
            assert_lacks(&ours.body, "refs/heads/main");
            assert_contains(&ours.stderr, "refstorage");
        }
    });
}

#[test]
fn work_trees_gitfiles_and_alternates_answer_the_same() {
    with_every_git(|sandbox, jury| {
        compare_all_services(jury, &sandbox.empty_repo("plain", "").with_history());

        let separate = sandbox.empty_repo("separate", "--separate-git-dir=$SANDBOX/elsewhere").with_history();
        compare_all_services(jury, &separate);

        sandbox.repo("base.git");
        let fork = sandbox.empty_repo("fork.git", "--bare");
        fork.sh("echo ../../base.git/objects >objects/info/alternates; git fetch -q ../base.git main:main");
        compare_all_services(jury, &fork);
    });
}

#[test]
fn a_linked_work_tree_has_its_own_head_and_the_shared_rest() {
    with_every_git(|sandbox, jury| {
        let main = sandbox.empty_repo("main", "").with_history().pushable();
        main.sh("git worktree add -q -b side ../linked; git repack -q");
        let pack = main.sh("cd .git; ls objects/pack/*.pack");

        assert_eq!(jury.same(&Request::get("/linked/HEAD")).text(), "ref: refs/heads/side\n");
        jury.same(&Request::discovery("linked", RECEIVE_PACK));
        jury.same(&Request::get(&format!("/linked/{pack}")));
        jury.same(&Request::get("/linked/objects/info/packs"));
    });
}

#[test]
fn a_path_leads_to_the_same_one_of_its_candidates() {
    with_every_git(|sandbox, jury| {
        let names = ["app/.git", "app", "app.git/.git", "app.git"];
        for (number, name) in names.iter().enumerate().rev() {
            sandbox.repo("new").sh(&format!("git branch -m candidate-{number}; mv $ROOT/new $ROOT/{name}"));
        }
        for (number, name) in names.iter().enumerate() {
            assert_contains(jury.same(&Request::get("/app/HEAD")).body, &format!("candidate-{number}"));
            let refs = jury.same(&Request::discovery("app", UPLOAD_PACK));
            assert_contains(refs.body, &format!("candidate-{number}"));
            sandbox.sh(&format!("rm $ROOT/{name}/HEAD"));
        }
        jury.same_refusal(&Request::get("/app/HEAD"), 404);
    });
}

#[test]
fn links_gitfiles_and_odd_names_resolve_the_same_way() {
    with_every_git(|sandbox, jury| {
        sandbox.repo("team/app.git");
        sandbox.sh(
            r#"cd $ROOT; ln -s team/app.git link.git; cp -r team/app.git ../outside.git; ln -s ../outside.git .
            echo 'gitdir: team/app.git' >file.git; printf 'gitdir: %s\r\n' $ROOT/team/app.git >crlf.git
            for name in "$(printf 'caf\351')" -dash '~user' 'a b' info HEAD; do cp -r team/app.git "./$name"; done
            mkdir folder; cp -r team/app.git no-refs; rm -r no-refs/refs
            cp -r team/app.git bad-head; echo nonsense >bad-head/HEAD"#,
        );

        for name in [
            "team/app", "link", "outside", "file", "crlf.git", "caf%E9", "-dash", "~user", "a%20b", "info",
            "HEAD",
        ] {
            assert_contains(jury.same(&Request::discovery(name, UPLOAD_PACK)).body, "refs/heads/main");
        }
        for name in
            ["missing.git", "team", "folder", "no-refs", "bad-head", "team/app.git/objects", "TEAM/app"]
        {
            jury.same_refusal(&Request::discovery(name, UPLOAD_PACK), 404);
        }
    });
}

#[test]
fn the_root_may_end_in_a_slash_be_a_repository_or_come_from_path_translated() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let root = sandbox.root().display().to_string();
        let head = || Request::get("/app.git/HEAD");
        let translated = format!("{root}/app.git/HEAD");

        for request in [
            head().var("GIT_PROJECT_ROOT", format!("{root}/")),
            head().var("GIT_PROJECT_ROOT", "git"),
            head().var("PATH_TRANSLATED", "/nowhere/HEAD"),
            Request::get("/HEAD").var("GIT_PROJECT_ROOT", &repo.path),
            head().without_var("GIT_PROJECT_ROOT").var("PATH_TRANSLATED", &translated),
            head().var("GIT_PROJECT_ROOT", "").var("PATH_TRANSLATED", &translated),
            head()
                .without_var("GIT_PROJECT_ROOT")
                .without_var("PATH_INFO")
                .var("PATH_TRANSLATED", &translated),
            Request::get("/other/HEAD").without_var("GIT_PROJECT_ROOT").var("PATH_TRANSLATED", &translated),
        ] {
            assert_eq!(jury.same(&request).text(), "ref: refs/heads/main\n");
        }
    });
}

#[test]
fn a_server_that_omits_a_variable_gets_the_same_complaint() {
    with_every_git(|_, jury| {
        for (name, value) in [
            ("REQUEST_METHOD", None),
            ("PATH_INFO", None),
            ("PATH_INFO", Some("")),
            ("GIT_PROJECT_ROOT", None),
        ] {
            let head = Request::get("/app.git/HEAD");
            jury.same_refusal(
                &value.map_or(head.clone().without_var(name), |value| head.var(name, value)),
                500,
            );
        }
    });
}

#[test]
fn only_exported_repositories_are_served() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git");
        let requests =
            [Request::get("/app/HEAD"), Request::discovery("app", UPLOAD_PACK), repo.fetch_request()]
                .map(|request| request.without_var("GIT_HTTP_EXPORT_ALL"));

        for request in &requests {
            jury.same_refusal(request, 404);
            jury.same(&request.clone().var("GIT_HTTP_EXPORT_ALL", ""));
        }
        repo.sh("touch git-daemon-export-ok");
        requests.iter().for_each(|request| drop(jury.same(request)));
    });
}

#[test]
fn a_namespace_shows_and_takes_only_its_own_refs() {
    with_every_git(|sandbox, jury| {
        let repo = sandbox.repo("app.git").pushable();
        for (namespace, prefix) in
            [("one", "refs/namespaces/one"), ("a/b", "refs/namespaces/a/refs/namespaces/b")]
        {
            repo.sh(&format!(
                "git update-ref {prefix}/refs/heads/inner main~; git update-ref {prefix}/refs/tags/v v1
                git symbolic-ref {prefix}/HEAD {prefix}/refs/heads/inner"
            ));
            for request in [
                Request::discovery("app.git", UPLOAD_PACK),
                Request::ls_refs("app.git"),
                Request::get("/app.git/info/refs"),
                Request::get("/app.git/HEAD"),
            ] {
                let reply = jury.same(&request.var("GIT_NAMESPACE", namespace));
                assert_contains(&reply.body, "refs/heads/inner");
                assert_lacks(&reply.body, "refs/heads/main");
            }
            let topic = format!("{prefix}/refs/heads/topic");
            jury.same_undoing(&repo.push_request("topic", 10).var("GIT_NAMESPACE", namespace), || {
                repo.sh(&format!("git rev-parse {topic}; git update-ref -d {topic}"));
            });
        }
        for namespace in [OsStr::new(""), OsStr::from_bytes(b"unused\xff")] {
            jury.same(&Request::get("/app.git/info/refs").var("GIT_NAMESPACE", namespace));
            jury.same(&Request::get("/app.git/HEAD").var("GIT_NAMESPACE", namespace));
        }
    });
}

#[test]
fn git_runs_the_gate_when_it_is_installed_as_git_http_backend() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = sandbox.repo("app.git").pushable();
        repo.hook("pre-receive", "echo repository $GIT_HTTP_GATE_REPO");
        sandbox.sh(
            "mkdir $SANDBOX/core; cd $SANDBOX/core; ln -s $GIT_EXEC_PATH/* .; ln -sf $GATE git-http-backend",
        );
        let through_git = |request: Request| {
            let request = request.var("GIT_EXEC_PATH", sandbox.path("core")).var("PATH", "/nowhere");
            cgi::call(
                sandbox.cgi_command(&git.exec_path.join("git"), &request).arg("http-backend"),
                &request.body,
            )
        };

        let discovery = Request::discovery("app.git", UPLOAD_PACK);
        assert_eq!(through_git(discovery.clone()).expect(200), sandbox.original_cgi(&discovery).text());
        assert_contains(pkt::band(&through_git(repo.push_request("topic", 10)).body, 2), "repository app");
    });
}

#[test]
fn cgi_ignores_the_arguments_that_a_query_string_becomes() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    for arguments in [&["--help"][..], &["check"], &["serve", "/nowhere"]] {
        let mut command = sandbox.cgi_command(&sandbox.gate_program(), &Request::get("/app.git/HEAD"));
        assert_eq!(cgi::call(command.args(arguments), b"").expect(200), "ref: refs/heads/main\n");
    }
}
