//! What people type without the manual either means what it says, or gets a hint.

use super::*;

fn warnings(sandbox: &Sandbox, acl: &str) -> String {
    sandbox.write("acl", acl);
    let report = sandbox.gate(&["check"]).success();
    report.lines().filter(|line| line.starts_with("warning") && line.contains("acl:")).collect()
}

#[test]
fn a_limit_that_a_wider_one_overrules_or_that_lacks_its_unit_gets_a_warning() {
    let sandbox = guarded("");
    sandbox.empty_repo("team/lib.git", "--bare");
    for (acl, expected) in [
        ("repo **\nlimit file 10MiB\nrepo app\nlimit file 1MiB", "acl:4: the largest limit applies"),
        ("repo team/*\nlimit repo 1GiB\nrepo team/**\nlimit repo 2GiB", "acl:4 allows 2 GiB"),
        ("repo app\nlimit push 1MiB\nlimit push 2MiB", "acl:2: the largest"),
        ("repo app\nlimit file 10", "as in `limit file 10MiB`"),
        ("repo app\nlimit repo 0", "for no limit, remove the line"),
    ] {
        assert_contains(warnings(&sandbox, acl), expected);
    }
    for acl in [
        "repo team/**\nlimit file 1MiB\nrepo team/*\nlimit file 10MiB",
        "repo **\nlimit push 10MiB\nrepo app\nlimit file 1048576",
    ] {
        assert_eq!(warnings(&sandbox, acl), "");
    }
    sandbox.write("git/app.git/git-http-gate.acl", "limit file 1MiB\n");
    assert_contains(warnings(&sandbox, "repo **\nlimit file 2MiB"), "gate.acl:1: the largest limit");
}

#[test]
fn a_preposition_in_a_rule_gets_one_warning_with_the_right_line() {
    let sandbox = guarded("");
    for (line, advice) in [
        ("write dave to main", "so this grants all refs; write `write dave on main`"),
        ("force dave bob in main", "write `force dave bob on main`"),
        ("protect main for alice", "write `protect main by alice` if only they may push"),
        ("deny dave from app", "name repositories in the `repo` line"),
    ] {
        let found = warnings(&sandbox, &format!("repo app\n{line}"));
        assert_contains(&found, advice);
        assert_eq!(found.matches("warning").count(), 1, "{found}");
    }
    sandbox.write("htpasswd", "dave:!\nto:!\nbob:!\n");
    assert_eq!(warnings(&sandbox, "repo app\nwrite dave to bob"), "");
}

#[test]
fn another_word_for_a_command_gets_the_right_one() {
    let sandbox = guarded(MEMBERS_ONLY);
    for (typed, meant) in [
        ("user delete", "user remove"),
        ("user create", "user add"),
        ("token add", "token create"),
        ("token remove", "token revoke"),
        ("repo add", "repo create"),
        ("repo rm", "repo delete"),
    ] {
        assert_contains(sandbox.try_sh(&format!("$GATE {typed} bob")).failure(), &format!("'{meant}'"));
    }
    assert_contains(
        sandbox.try_sh("SSH_ORIGINAL_COMMAND='key delete' $GATE ssh bob").failure(),
        "'key remove'",
    );
}

#[test]
fn a_token_takes_a_list_of_repositories_and_the_usual_ways_to_write_a_time() {
    let sandbox = guarded(MEMBERS_ONLY);
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'\nself_service = true\ntoken_time = '6MO'\n"));
    let made = |command: &str| {
        sandbox.write("tokens", "");
        sandbox.sh(command);
        serde_json::from_str::<serde_json::Value>(&sandbox.sh("$GATE token list --json")).unwrap()[0].take()
    };
    let by_bob = |options: &str| format!("SSH_ORIGINAL_COMMAND='token create {options}' $GATE ssh bob");
    let by_admin = |options: &str| format!("$GATE token create bob {options}");
    for command in [&by_bob as &dyn Fn(&str) -> String, &by_admin] {
        assert_eq!(
            made(&command("--repo \"a,b/*, c\""))["repositories"],
            serde_json::json!(["a", "b/*", "c"])
        );
        for (time, days) in [("6mo", 182), ("90D", 89)] {
            let token = made(&command(&format!("--expires {time}")));
            let expires = humantime::parse_rfc3339(token["expires"].as_str().unwrap()).unwrap();
            assert_eq!(
                expires.duration_since(std::time::SystemTime::now()).unwrap().as_secs() / 86_400,
                days
            );
        }
    }
    assert_eq!(made(&by_admin("--expires 2099-01-01"))["expires"], "2099-01-01T00:00:00Z");
    assert!(made(&by_admin("--expires never"))["expires"].is_null());
    for (command, cause) in [
        (by_admin("--expires 2001-01-01"), "in the past"),
        (by_admin("--expires 2099-02-30"), "write a time"),
        (by_admin("--repo a,"), "empty"),
        (by_bob("--expires never"), "a token lasts from 1s to"),
        (by_bob("--expires 2099-01-01"), "a token lasts from 1s to"),
    ] {
        assert_contains(sandbox.try_sh(&command).failure(), cause);
    }
}
