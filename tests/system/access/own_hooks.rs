//! Ref rules leave a repository, and its own hooks, as they were.

use super::*;

#[test]
fn a_hook_still_refuses_in_its_own_words_and_one_that_cannot_run_is_passed_over() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    guard(&sandbox, MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    let site = sandbox.site(Front::ApacheCgid).start();
    for name in ["pre-receive", "update"] {
        repo.hook(name, "echo not on a Friday; exit 1");
        let output = push(&site, "bob", "ahead:main");
        assert_contains(rejection(&output, "main"), "hook declined");
        assert_contains(output.text(), "remote: not on a Friday");
        repo.sh(&format!("chmod -x hooks/{name}"));
    }
    push(&site, "bob", "ahead:main").success();
}

#[test]
fn a_ref_that_moved_before_git_was_killed_is_not_called_rejected() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    guard(&sandbox, MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    repo.hook("post-receive", "kill -KILL $PPID");
    let site = sandbox.site(Front::Nginx).start();

    let text = push(&site, "bob", "ahead:main").failure();

    assert_eq!(repo.id("main"), sandbox.sh("git -C app rev-parse ahead"));
    assert_contains(&text, "some refs may have moved");
    assert_lacks(&text, "rejected");
}

#[test]
fn a_refused_rewind_runs_no_hook_and_leaves_nothing_in_the_repository_or_elsewhere() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        let repo = sandbox.repo("app.git");
        guard(&sandbox, MAY_NOT_REWIND);
        clone_with_branches(&sandbox);
        for name in HOOKS {
            repo.hook(name, "touch $SANDBOX/ran");
        }
        let contents = || repo.sh("find . -type f ! -name git-http-gate.pushes -exec cksum {} + | sort");
        let before = contents();
        let site = sandbox.site(front).start();

        rejection(&push(&site, "bob", "+aside:main"), "main");

        assert!(!sandbox.has("ran"));
        assert_eq!(contents(), before);
        drop(site);
        assert_eq!(sandbox.sh("ls -A $SANDBOX/tmp"), "");
    });
}

#[test]
fn a_rewind_is_refused_even_where_the_gate_cannot_set_up_its_check() {
    let sandbox = guarded(MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    sandbox.sh("chmod 500 $SANDBOX/tmp");
    let site = sandbox.site(Front::ApacheCgid).start();

    push(&site, "bob", "+aside:main").failure();

    assert_eq!(sandbox.sh("git -C $ROOT/app.git show -s --format=%s main"), "Commit 3");
}
