//! `explain`: each answer, and the line that decided it.

use super::*;

const ACL: &str = "\
group leads alice
repo app
    read @authenticated
    write bob @leads
    force bob on topic/**
    protect main by @leads
repo **
    deny mallory
repo new/*
    create carol
    write carol
";

#[track_caller]
fn answer(sandbox: &Sandbox, question: &str, action: &str) -> String {
    let arguments: Vec<&str> = ["explain"].into_iter().chain(question.split(' ')).collect();
    let text = sandbox.gate(&arguments).success();
    let line = text.lines().find_map(|line| line.strip_prefix(&format!("{action}:")));
    line.unwrap_or_else(|| panic!("no {action} in:\n{text}")).trim().to_owned()
}

#[test]
fn each_answer_names_the_line_that_decided() {
    let sandbox = guarded(ACL);
    sandbox.write("git/app.git/git-http-gate.acl", "# guests\nwrite dave on docs\n");
    sandbox.sh("git -C $ROOT/app.git symbolic-ref refs/heads/master refs/heads/main");
    for (question, action, expected, place) in [
        ("carol app", "read", "yes", "/acl:3"),
        ("carol app.git", "push", "no", ""),
        ("- app", "read", "no", ""),
        ("alice app", "push", "yes", "/acl:4"),
        ("mallory app", "read", "no", "/acl:8"),
        ("alice app main", "update", "yes", "/acl:4"),
        ("alice app main", "force", "no", "/acl:6"),
        ("bob app refs/heads/main", "update", "no", "/acl:6"),
        ("bob app master", "update", "no", "/acl:6"),
        ("bob app topic/a/b", "force", "yes", "/acl:5"),
        ("bob app other", "force", "no", ""),
        ("dave app docs", "update", "yes", "git-http-gate.acl:2"),
        ("carol new/thing", "create", "yes", "/acl:10"),
        ("bob new/thing", "create", "no", ""),
    ] {
        let answer = answer(&sandbox, question, action);
        assert!(answer.starts_with(expected) && answer.contains(place), "{question}: {action}: {answer}");
    }
}

#[test]
fn explain_knows_what_else_stands_between_a_user_and_a_repository() {
    let sandbox = guarded(ACL);
    sandbox.sh("git -C $ROOT/app.git config http.receivepack false");
    assert!(answer(&sandbox, "alice app", "push").starts_with("no"));
    assert_contains(answer(&sandbox, "alice app", "note"), "http.receivepack");
    assert!(answer(&sandbox, "alice app topic", "update").starts_with("no"));
    assert!(answer(&sandbox, "alice missing", "read").starts_with("no"));
    assert_contains(answer(&sandbox, "alcie missing", "note"), "no user \"alcie\"");
}

#[test]
fn a_mistake_in_the_acl_is_the_answer() {
    let sandbox = guarded("repo app\n raed alice\n");
    assert_contains(sandbox.gate(&["explain", "alice", "app"]).failure(), "acl:2: ");
}

#[test]
fn a_root_that_is_no_folder_is_the_answer() {
    let sandbox = guarded(ACL);
    for (root, cause) in [("gti", "gti: No such file"), ("acl", "acl: Not a directory")] {
        sandbox.configure(&format!("root = '{root}'\nacl = 'acl'"));
        let answer = sandbox.gate(&["explain", "alice", "app"]).failure();
        assert_contains(&answer, "cannot enter the root");
        assert_contains(&answer, cause);
    }
}
