//! Which refs a real git may create, advance, rewind and delete.

use super::*;

const ACL: &str = "\
repo app
    force   alice
    write   bob
    force   bob on topic/**
    write   carol on docs
    write   release-bot on refs/tags/v*
    protect main
    protect release/* by alice
";

/// Makes `app.git` with several refs at `main`, and a clone from which to change them.
fn project<'a>(sandbox: &'a Sandbox, init_flags: &str) -> Repo<'a> {
    let repo = sandbox.empty_repo("app.git", &format!("--bare {init_flags}")).with_history();
    repo.sh("for ref in heads/dev heads/topic/a/b heads/release/1 tags/light notes/ci; do echo create refs/$ref main; done |
        git update-ref --stdin");
    guard(sandbox, ACL);
    clone_with_branches(sandbox);
    repo
}

/// Asserts that a push is refused for `name` and changes nothing, and returns the reason.
#[track_caller]
fn refused(site: &Site, repo: &Repo, user: &str, arguments: &str, name: &str) -> String {
    let before = repo.refs();
    let reason = rejection(&push(site, user, arguments), name);
    assert_eq!(repo.refs(), before, "{user}: {arguments}");
    reason
}

#[test]
fn each_statement_allows_exactly_its_changes_with_every_git() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
        let site = sandbox.site(Front::Serve).start();

        for (user, refspec, name, reason) in [
            ("bob", "+behind:dev", "dev", "rewind"),
            ("bob", "+aside:dev", "dev", "rewind"),
            ("bob", ":dev", "dev", "delete"),
            ("bob", "+behind:refs/notes/ci", "refs/notes/ci", "rewind"),
            ("bob", "+ahead:refs/tags/light", "light", "tag"),
            ("bob", ":refs/tags/v1", "v1", "delete"),
            ("bob", "ahead:release/1", "release/1", "protected"),
            ("bob", "ahead:refs/heads/release/2", "release/2", "protected"),
            ("alice", "+behind:main", "main", "protected"),
            ("alice", ":main", "main", "protected"),
            ("alice", "+aside:release/1", "release/1", "protected"),
            ("carol", "ahead:dev", "dev", "may not"),
            ("carol", "ahead:refs/heads/docs2", "docs2", "may not"),
            ("carol", "ahead:refs/tags/docs", "docs", "may not"),
            ("release-bot", "ahead:refs/heads/v2", "v2", "may not"),
            ("release-bot", "+ahead:refs/tags/v1", "v1", "tag"),
        ] {
            assert_contains(refused(&site, &repo, user, refspec, name), reason);
        }
        assert_eq!(repo.debris(), "");

        for (user, source, target) in [
            ("bob", "ahead", "heads/main"),
            ("bob", "ahead", "heads/dev"),
            ("bob", "aside", "heads/new"),
            ("bob", "ahead", "notes/ci"),
            ("bob", "ahead", "tags/new"),
            ("bob", "aside", "heads/topic/a/b"),
            ("bob", "", "heads/topic/a/b"),
            ("alice", "ahead", "heads/release/1"),
            ("alice", "behind", "heads/dev"),
            ("alice", "aside", "tags/v1"),
            ("alice", "", "tags/light"),
            ("carol", "ahead", "heads/docs"),
            ("release-bot", "ahead", "tags/v2"),
        ] {
            push(&site, user, &format!("--force {source}:refs/{target}")).success();
            let expected = if source.is_empty() {
                String::new()
            } else {
                sandbox.sh(&format!("git -C app rev-parse {source}"))
            };
            assert_eq!(
                repo.sh(&format!("git for-each-ref --format='%(objectname)' refs/{target}")),
                expected
            );
        }
    });
}

#[test]
fn git_prints_why_a_protected_branch_did_not_move_on_every_front() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = project(&sandbox, "");
        // Large enough that git sends it in chunks, and is still sending when the answer is known.
        sandbox.sh("cd app; git checkout -q aside; head -c 2000000 /dev/urandom >big; git add big; git commit -qm big");
        let site = sandbox.site(front).start();

        assert_contains(refused(&site, &repo, "bob", "+aside:release/1", "release/1"), "protected");
        assert_contains(refused(&site, &repo, "bob", "+aside:main", "main"), "protected");
        push(&site, "bob", "ahead:main").success();
        assert_eq!(repo.debris(), "");
    });
}

#[test]
fn rewinds_are_judged_for_each_ref_and_one_refusal_stops_the_whole_push() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
        let site = sandbox.site(Front::ApacheCgid).start();

        for flag in ["", "--atomic"] {
            for (bad, name) in [("+behind:main", "main"), ("ahead:release/1", "release/1")] {
                let arguments = format!("{flag} ahead:dev +behind:topic/a/b {bad} aside:refs/heads/new");
                assert_contains(refused(&site, &repo, "bob", &arguments, name), "protected");
                assert_lacks(refused(&site, &repo, "bob", &arguments, "dev"), "protected");
            }
        }

        push(&site, "bob", "ahead:main +behind:topic/a/b").success();
        assert_eq!(repo.sh("git show -s --format=%s main topic/a/b"), "ahead\nCommit 2");
    });
}

#[test]
fn the_rules_hold_with_sha256_and_with_reftable() {
    let mut formats = vec!["--object-format=sha256"];
    formats.extend(Git::newest().has_reftable().then_some("--ref-format=reftable"));
    at_once(formats, |format| {
        let sandbox = Sandbox::new();
        let repo = project(&sandbox, format);
        repo.sh("git symbolic-ref refs/heads/topic/alias refs/heads/main");
        let site = sandbox.site(Front::Serve).start();

        for (refspec, name) in
            [("+aside:main", "main"), (":main", "main"), ("+aside:topic/alias", "topic/alias")]
        {
            assert_contains(refused(&site, &repo, "bob", refspec, name), "protected");
        }
        push(&site, "bob", "ahead:main aside:refs/heads/new :topic/a/b").success();
    });
}

#[test]
fn a_symbolic_ref_is_held_to_the_rules_of_its_target() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
        repo.sh("git symbolic-ref refs/heads/topic/main refs/heads/main
            git symbolic-ref refs/heads/topic/chain refs/heads/topic/main
            git symbolic-ref refs/heads/topic/unborn refs/heads/release/2
            git symbolic-ref refs/heads/topic/tag refs/tags/light
            git -c core.preferSymlinkRefs=true symbolic-ref refs/heads/topic/link refs/heads/main");
        let site = sandbox.site(Front::Serve).start();

        for (source, name) in [
            ("behind", "topic/main"),
            ("", "topic/main"),
            ("aside", "topic/chain"),
            ("ahead", "topic/unborn"),
            ("ahead", "topic/tag"),
        ] {
            refused(&site, &repo, "bob", &format!("--force {source}:refs/heads/{name}"), name);
        }
        if git.version < (2, 55) {
            refused(&site, &repo, "bob", "+behind:refs/heads/topic/link", "topic/link");
        } else {
            // This git does not list such a link, and reports success for a ref that it has declined to make.
            let before = repo.refs();
            push(&site, "bob", "+behind:refs/heads/topic/link");
            assert_eq!(repo.refs(), before);
        }

        push(&site, "bob", "ahead:topic/chain").success();
        assert_eq!(repo.sh("git show -s --format=%s main"), "ahead");
    });
}

#[test]
fn inside_a_namespace_the_rules_apply_to_the_names_that_the_client_sees() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox, "");
    repo.sh("inside=refs/namespaces/site/refs/heads
        git update-ref $inside/main main; git symbolic-ref $inside/topic/alias $inside/main");
    let site = sandbox.site(Front::ApacheCgid).env("GIT_NAMESPACE", "site").start();

    refused(&site, &repo, "alice", "+behind:main", "main");
    refused(&site, &repo, "alice", "+behind:topic/alias", "topic/alias");
    push(&site, "bob", "ahead:main").success();
    assert_eq!(repo.id("refs/namespaces/site/refs/heads/main~1"), repo.id("main"));
}

#[test]
fn a_replace_ref_cannot_make_a_rewind_look_like_a_fast_forward() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
        let site = sandbox.site(Front::Serve).start();
        sandbox.sh("git -C app replace --graft aside main");
        push(&site, "bob", "'refs/replace/*:refs/replace/*'").success();

        refused(&site, &repo, "bob", "+aside:main", "main");
    });
}

#[test]
fn replace_refs_can_be_kept_for_some() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox, "");
    guard(&sandbox, &format!("{ACL}protect refs/replace/** by alice"));
    let site = sandbox.site(Front::Serve).start();
    let name = sandbox
        .sh("cd app; git replace --graft aside main; git for-each-ref --format='%(refname)' refs/replace");

    assert_contains(refused(&site, &repo, "bob", &name, &name), "protected");
    push(&site, "alice", &name).success();
}

#[test]
fn a_ref_that_holds_no_commit_moves_only_by_force() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox, "");
    repo.sh("git update-ref refs/data/tree main^{tree}");
    let site = sandbox.site(Front::Serve).start();

    refused(&site, &repo, "bob", "+behind^{tree}:refs/data/tree", "refs/data/tree");
    refused(&site, &repo, "bob", "+main:refs/data/tree", "refs/data/tree");
    push(&site, "alice", "+behind^{tree}:refs/data/tree").success();
}

#[test]
fn pushes_from_a_shallow_clone_are_judged_like_any_other() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
        repo.sh("git config receive.shallowUpdate true");
        let site = sandbox.site(Front::Serve).start();
        site.sh(&format!("rm -rf app; git clone --depth 2 {}", url("bob", "app.git")));
        sandbox.sh("cd app; git branch aside $(git commit-tree -p main~1 -m aside main^{tree}); git commit --allow-empty -m ahead");

        refused(&site, &repo, "bob", "main:release/1", "release/1");
        refused(&site, &repo, "bob", "+aside:main", "main");
        push(&site, "bob", "main").success();
        assert_eq!(repo.sh("git rev-list --count main"), "4");
    });
}

#[test]
fn signed_pushes_and_push_options_are_judged_and_reach_the_hooks() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = project(&sandbox, "");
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
            refused(&site, &repo, "bob", &format!("{flags} ahead:release/1"), "release/1");
            refused(&site, &repo, "bob", &format!("{flags} +aside:main"), "main");
            assert_contains(push(&site, "bob", &format!("{flags} ahead:main")).text(), seen);
            repo.sh("test $(git show -s --format=%s main) = ahead; git update-ref refs/heads/main main~1");
        }
    });
}

#[test]
fn odd_ref_names_are_data_and_nothing_more() {
    let sandbox = Sandbox::new();
    let repo = project(&sandbox, "");
    let site = sandbox.site(Front::Serve).start();
    for name in ["'café'", r#"'$(touch${IFS}ran)`id`;"%s'"#, r#""it's""#, r"$(printf 'caf\351')"] {
        push(&site, "bob", &format!("main:refs/heads/{name}")).success();
        push(&site, "bob", &format!("ahead:refs/heads/{name}")).success();
        assert_contains(push(&site, "bob", &format!("+aside:refs/heads/{name}")).failure(), "rewind");
    }
    assert_eq!(repo.sh("git for-each-ref --format='%(subject)'").matches("ahead").count(), 4);
    assert_eq!(sandbox.sh("find $SANDBOX -name ran"), "");
}
