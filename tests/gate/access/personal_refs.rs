//! `{user}` in the patterns of refs.

use super::*;

const ACL: &str = "repo app\n force @anyone on personal/{user}/**\n protect personal/*/keep\n";

#[test]
fn each_user_forces_their_own_branches_and_no_others() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    guard(&sandbox, ACL);
    clone_with_branches(&sandbox);
    repo.sh(
        "git branch personal/alice/a main; git symbolic-ref refs/heads/personal/bob/link refs/heads/main",
    );
    let site = sandbox.serve(&[]);

    push(&site, "bob", "ahead:refs/heads/personal/bob/a/b ahead:refs/heads/personal/bob/keep").success();
    push(&site, "bob", "+behind:personal/bob/a/b").success();
    assert_eq!(repo.id("personal/bob/a/b"), repo.id("main~1"));
    for (name, reason) in [
        ("personal/alice/a", "may not write"),
        ("personal/bobby/a", "may not write"),
        ("personal/{user}/a", "may not write"),
        ("personal/bob/link", "may not write"),
        ("personal/bob/keep", "protected"),
    ] {
        assert_contains(
            refused_push(&site, &repo, "bob", &format!("+aside:refs/heads/{name}"), name),
            reason,
        );
    }
    assert_eq!(site.call(&pushing("app.git")).status, 401);
}

#[test]
fn explain_who_and_check_know_whose_branch_it_is() {
    let sandbox = guarded(&ACL.replace("protect personal/*/keep", "protect main"));
    for (user, branch, expected) in [
        ("bob", "personal/bob/a", "force: yes"),
        ("bob", "personal/alice/a", "force: no"),
        ("*", "personal/alice/a", "force: no"),
        ("alice/a", "personal/alice/a/b", "push: no"),
        ("-", "personal/-/a", "push: no"),
        ("zoe\u{308}", "personal/zo\u{eb}/a", "force: yes"),
    ] {
        assert_contains(sandbox.gate(&["explain", user, "app", branch]).success(), expected);
    }
    let who = sandbox.gate(&["repo", "who", "app"]).success();
    assert_contains(&who, "@anyone read\n@authenticated read write(some refs) force(some refs)");

    assert_contains(sandbox.gate(&["check"]).success(), "nothing matches `personal/{user}/**`");
    sandbox.sh("git -C $ROOT/app.git branch personal/bob/a main");
    assert_lacks(sandbox.gate(&["check"]).success(), "{user}");
}

#[test]
fn a_user_that_could_be_misread_is_a_mistake() {
    for (line, advice) in [
        ("protect personal/{user}/** by alice", "write `*` in its place"),
        ("write bob on {user}-*", "as a whole segment"),
        ("write bob on personal/{owner}/*", "`{user}`"),
    ] {
        let sandbox = guarded(&format!("repo app\n {line}\n"));
        assert_contains(sandbox.gate(&["check"]).failure(), advice);
    }
}
