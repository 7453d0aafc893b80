//! Which refs a real git may create, advance, rewind and delete.

use super::*;

#[test]
fn each_statement_allows_exactly_its_changes_with_every_git() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        let site = sandbox.serve(&[]);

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
            assert_contains(refused_push(&site, &repo, user, refspec, name), reason);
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
fn the_rules_hold_with_sha256_and_with_reftable() {
    let mut formats = vec!["--object-format=sha256"];
    formats.extend(Git::newest().has_reftable().then_some("--ref-format=reftable"));
    at_once(formats, |format| {
        let sandbox = Sandbox::new();
        let repo = repo_with_ref_rules(&sandbox, format);
        repo.sh("git symbolic-ref refs/heads/topic/alias refs/heads/main");
        let site = sandbox.serve(&[]);

        for (refspec, name) in
            [("+aside:main", "main"), (":main", "main"), ("+aside:topic/alias", "topic/alias")]
        {
            assert_contains(refused_push(&site, &repo, "bob", refspec, name), "protected");
        }
        push(&site, "bob", "ahead:main aside:refs/heads/new :topic/a/b").success();
    });
}

#[test]
fn a_symbolic_ref_is_held_to_the_rules_of_its_target() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        repo.sh("git symbolic-ref refs/heads/topic/main refs/heads/main
            git symbolic-ref refs/heads/topic/chain refs/heads/topic/main
            git symbolic-ref refs/heads/topic/unborn refs/heads/release/2
            git symbolic-ref refs/heads/topic/tag refs/tags/light
            git -c core.preferSymlinkRefs=true symbolic-ref refs/heads/topic/link refs/heads/main");
        let site = sandbox.serve(&[]);

        for (source, name) in [
            ("behind", "topic/main"),
            ("", "topic/main"),
            ("aside", "topic/chain"),
            ("ahead", "topic/unborn"),
            ("ahead", "topic/tag"),
        ] {
            refused_push(&site, &repo, "bob", &format!("--force {source}:refs/heads/{name}"), name);
        }
        if git.version < (2, 55) {
            refused_push(&site, &repo, "bob", "+behind:refs/heads/topic/link", "topic/link");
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
fn a_replace_ref_cannot_make_a_rewind_look_like_a_fast_forward() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        let site = sandbox.serve(&[]);
        sandbox.sh("git -C app replace --graft aside main");
        push(&site, "bob", "'refs/replace/*:refs/replace/*'").success();

        refused_push(&site, &repo, "bob", "+aside:main", "main");
    });
}

#[test]
fn replace_refs_can_be_kept_for_some() {
    let sandbox = Sandbox::new();
    let repo = repo_with_ref_rules(&sandbox, "");
    guard(&sandbox, &format!("{REF_RULES}protect refs/replace/** by alice"));
    let site = sandbox.serve(&[]);
    let name = sandbox
        .sh("cd app; git replace --graft aside main; git for-each-ref --format='%(refname)' refs/replace");

    assert_contains(refused_push(&site, &repo, "bob", &name, &name), "protected");
    push(&site, "alice", &name).success();
}

#[test]
fn a_ref_that_holds_no_commit_moves_only_by_force() {
    let sandbox = Sandbox::new();
    let repo = repo_with_ref_rules(&sandbox, "");
    repo.sh("git update-ref refs/data/tree main^{tree}");
    let site = sandbox.serve(&[]);

    refused_push(&site, &repo, "bob", "+behind^{tree}:refs/data/tree", "refs/data/tree");
    refused_push(&site, &repo, "bob", "+main:refs/data/tree", "refs/data/tree");
    push(&site, "alice", "+behind^{tree}:refs/data/tree").success();
}

#[test]
fn pushes_from_a_shallow_clone_are_judged_like_any_other() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = repo_with_ref_rules(&sandbox, "");
        repo.sh("git config receive.shallowUpdate true");
        let site = sandbox.serve(&[]);
        site.sh(&format!("rm -rf app; git clone --depth 2 {}", url("bob", "app.git")));
        sandbox.sh("cd app; git branch aside $(git commit-tree -p main~1 -m aside main^{tree}); git commit --allow-empty -m ahead");

        refused_push(&site, &repo, "bob", "main:release/1", "release/1");
        refused_push(&site, &repo, "bob", "+aside:main", "main");
        push(&site, "bob", "main").success();
        assert_eq!(repo.sh("git rev-list --count main"), "4");
    });
}

#[test]
fn odd_ref_names_are_data_and_nothing_more() {
    let sandbox = Sandbox::new();
    let repo = repo_with_ref_rules(&sandbox, "");
    let site = sandbox.serve(&[]);
    for name in ["'café'", r#"'$(touch${IFS}ran)`id`;"%s'"#, r#""it's""#, r"$(printf 'caf\351')"] {
        push(&site, "bob", &format!("main:refs/heads/{name}")).success();
        push(&site, "bob", &format!("ahead:refs/heads/{name}")).success();
        assert_contains(push(&site, "bob", &format!("+aside:refs/heads/{name}")).failure(), "rewind");
    }
    assert_eq!(repo.sh("git for-each-ref --format='%(subject)'").matches("ahead").count(), 4);
    assert_eq!(sandbox.sh("find $SANDBOX -name ran"), "");
}
