//! `repo history` and `repo restore REPO REF`.

use super::*;

#[test]
fn a_restore_asks_is_audited_and_can_be_undone_in_turn() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(2);
    let [first, second, third] = ["main", "topic-0", "topic-1"].map(|name| repo.id(name));
    let site = sandbox.serve(&[]);
    push(&site, "+topic-0:main").success();
    push(&site, "+topic-1:main").success();

    let unanswered = sandbox.try_sh("$GATE repo restore app main").failure();
    assert_contains(&unanswered, &format!("comes back: refs/heads/main at {second}"));
    assert_contains(&unanswered, &format!("kept in turn: {third}"));
    assert_eq!(repo.id("main"), third);

    sandbox.sh("echo y | LOGNAME=ada $GATE repo restore app main");
    assert_contains(run_as(&site, "bob", "git ls-remote $URL/app.git main").success(), &second);
    let json: Value = serde_json::from_str(&sandbox.sh("$GATE repo history app --json")).unwrap();
    let fields = |index: usize| ["ref", "id", "action", "user"].map(|key| json[index][key].as_str().unwrap());
    assert_eq!(fields(0), ["refs/heads/main", &third, "overwritten", "ada"]);
    assert_eq!(fields(1), ["refs/heads/main", &first, "overwritten", "alice"]);
    let event = &events(&sandbox, "ref")[0];
    let recorded =
        ["action", "user", "repository", "name", "old", "new"].map(|key| event[key].as_str().unwrap());
    assert_eq!(recorded, ["restore", "ada", "app", "refs/heads/main", &third, &second]);

    sandbox.sh("$GATE repo restore app main --yes");
    assert_eq!(repo.id("main"), third);
    sandbox.sh(&format!("$GATE repo restore app rescued --to {} --yes", &first[..8]));
    assert_eq!(repo.id("refs/heads/rescued"), first);
}

#[test]
fn what_cannot_be_restored_changes_nothing_and_says_why() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(2);
    repo.sh("git tag topic-0 main");
    push(&sandbox.serve(&[]), ":refs/heads/topic-0 :topic-1").success();
    let broken = repo.sh(&format!(
        "printf 'tree {:040}\\nauthor A <a> 1 +0000\\ncommitter A <a> 1 +0000\\n\\n' | git hash-object -w -t commit --stdin",
        1
    ));
    repo.sh("git branch topic-1/inner main");
    repo.hook("reference-transaction", "! grep -q refs/heads/main");
    let (before, listed, main) = (repo.refs(), history(&sandbox, "app"), repo.id("main"));

    for (arguments, cause) in [
        ("other main", "there is no repository"),
        ("app", "is not deleted"),
        ("app main", "no tip of"),
        ("app topic-0", "write \"refs/heads/topic-0\" or \"refs/tags/topic-0\""),
        ("app topic-1", "topic-1/inner"),
        ("app 'a b'", "is not the name of a ref"),
        ("app main --to main~1", "is not an object's id"),
        ("app main --to 12345678", "has no object"),
        (&format!("app --to {main}"), "REF"),
        (&format!("app main --to {main}"), "already"),
        (&format!("app main --to {broken}"), "is not whole"),
        (&format!("app main --to {}", repo.id("main~1")), "hook"),
    ] {
        assert_contains(sandbox.try_sh(&format!("$GATE repo restore {arguments} --yes")).failure(), cause);
    }

    assert_eq!((repo.refs(), history(&sandbox, "app")), (before, listed));
    assert_eq!(repo.sh("ls git-http-gate.kept | wc -l"), "1");
}

#[test]
fn history_says_so_if_somebody_has_emptied_the_reflogs() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(1);
    push(&sandbox.serve(&[]), ":topic-0").success();

    repo.sh(&format!("git reflog expire --expire=now --all; {GC}"));

    let output = sandbox.gate(&["repo", "history", "app"]);
    assert_eq!(output.success(), "");
    assert_contains(output.text(), "gone");
}

#[test]
fn a_ref_that_has_moved_but_cannot_be_synced_is_reported_and_audited_as_restored() {
    let sandbox = site();
    let repo = sandbox.repo("app.git");
    // The sync cannot list a link that leads to itself.
    repo.hook("reference-transaction", "[ $1 != committed ] || ln -sfn reftable reftable");
    let said =
        sandbox.try_sh(&format!("$GATE repo restore app rescued --to {} --yes", repo.id("main"))).failure();
    assert_contains(&said, "restored refs/heads/rescued in app, but that may not be on the disk");
    assert_lacks(&said, "nothing is restored");
    assert_eq!((repo.id("rescued"), events(&sandbox, "ref").len()), (repo.id("main"), 1));
}
