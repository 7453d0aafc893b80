//! Which refs a real git may create, advance, rewind and delete.

use super::*;

#[test]
fn git_prints_why_a_protected_branch_did_not_move_on_every_front() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = repo_with_ref_rules(&sandbox, "");
        // Large enough that git sends it in chunks, and is still sending when the answer is known.
        sandbox.sh("cd app; git checkout -q aside; head -c 2000000 /dev/urandom >big; git add big; git commit -qm big");
        let site = sandbox.site(front).start();

        assert_contains(refused_push(&site, &repo, "bob", "+aside:release/1", "release/1"), "protected");
        assert_contains(refused_push(&site, &repo, "bob", "+aside:main", "main"), "protected");
        push(&site, "bob", "ahead:main").success();
        assert_eq!(repo.debris(), "");
    });
}

#[test]
fn rewinds_are_judged_for_each_ref_and_one_refusal_stops_the_whole_push() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        let site = sandbox.site(Front::ApacheCgid).start();

        for flag in ["", "--atomic"] {
            for (bad, name) in [("+behind:main", "main"), ("ahead:release/1", "release/1")] {
                let arguments = format!("{flag} ahead:dev +behind:topic/a/b {bad} aside:refs/heads/new");
                assert_contains(refused_push(&site, &repo, "bob", &arguments, name), "protected");
                assert_lacks(refused_push(&site, &repo, "bob", &arguments, "dev"), "protected");
            }
        }

        push(&site, "bob", "ahead:main +behind:topic/a/b").success();
        assert_eq!(repo.sh("git show -s --format=%s main topic/a/b"), "ahead\nCommit 2");
    });
}

#[test]
fn inside_a_namespace_the_rules_apply_to_the_names_that_the_client_sees() {
    let sandbox = Sandbox::new();
    let repo = repo_with_ref_rules(&sandbox, "");
    repo.sh("inside=refs/namespaces/site/refs/heads
        git update-ref $inside/main main; git symbolic-ref $inside/topic/alias $inside/main");
    let site = sandbox.site(Front::ApacheCgid).env("GIT_NAMESPACE", "site").start();

    refused_push(&site, &repo, "alice", "+behind:main", "main");
    refused_push(&site, &repo, "alice", "+behind:topic/alias", "topic/alias");
    push(&site, "bob", "ahead:main").success();
    assert_eq!(repo.id("refs/namespaces/site/refs/heads/main~1"), repo.id("main"));
}

#[test]
fn signed_pushes_and_push_options_are_judged_and_reach_the_hooks() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        repo.sh("git config receive.certNonceSeed seed; git config receive.advertisePushOptions true");
        repo.hook("pre-receive", r#"echo "option=${GIT_PUSH_OPTION_0-} certificate=${GIT_PUSH_CERT:+yes}.""#);
        sandbox.sh("ssh-keygen -q -t ed25519 -N '' -f key
            git config --global gpg.format ssh; git config --global user.signingKey $PWD/key");
        let site = sandbox.site(Front::Serve).start();

        for (flags, seen) in [
            ("--signed", "option= certificate=yes."),
            ("-o ci.skip", "option=ci.skip certificate=."),
            ("--signed -o ci.skip", "option=ci.skip certificate=yes."),
        ] {
            refused_push(&site, &repo, "bob", &format!("{flags} ahead:release/1"), "release/1");
            refused_push(&site, &repo, "bob", &format!("{flags} +aside:main"), "main");
            assert_contains(push(&site, "bob", &format!("{flags} ahead:main")).text(), seen);
            repo.sh("test $(git show -s --format=%s main) = ahead; git update-ref refs/heads/main main~1");
        }
    });
}
