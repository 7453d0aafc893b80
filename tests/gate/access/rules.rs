//! The ACL's grammar, the rules inside a repository, and mistakes in either.

use super::*;

const OWN_RULES: &str = "git/app.git/git-http-gate.acl";

/// The statuses for reading and for pushing.
fn rights(sandbox: &Sandbox, user: &str, repo: &str) -> [u16; 2] {
    [reading(repo), pushing(repo)].map(|request| sandbox.cgi(&by(user, request)).status)
}

#[test]
fn patterns_match_whole_names_and_only_two_stars_cross_a_slash() {
    let sandbox = guarded("");
    let names = ["app", "apple", "team/app", "team/sub/app", "teams/app", "a%5Bp%5Dp"];
    for name in &names[1..] {
        sandbox.empty_repo(&format!("{}.git", name.replace("%5B", "[").replace("%5D", "]")), "--bare");
    }
    for (pattern, expected) in [
        ("app", &["app"][..]),
        ("app.git", &["app"]),
        ("App", &[]),
        ("pp", &[]),
        ("team", &[]),
        ("app*", &["app", "apple"]),
        ("*.git", &["app", "apple", "a%5Bp%5Dp"]),
        ("team/*", &["team/app"]),
        ("team/**", &["team/app", "team/sub/app"]),
        ("*/app", &["team/app", "teams/app"]),
        ("apple team/sub/app", &["apple", "team/sub/app"]),
        ("**", &names),
    ] {
        sandbox.write("acl", format!("repo {pattern}\n read @anyone\n"));
        let open = names
            .into_iter()
            .filter(|name| sandbox.cgi(&Request::get(&format!("/{name}/HEAD"))).status == 200);
        assert_eq!(open.collect::<Vec<_>>(), expected, "{pattern}");
    }
}

#[test]
fn the_owner_is_the_user_whose_name_is_that_very_segment() {
    let sandbox = guarded("repo users/{owner}/**\n write @owner\n");
    sandbox.write(
        "htpasswd",
        ["bob", "bo", "*", "bob/deep"].map(|user| format!("{user}:{{PLAIN}}{user}pw\n")).concat(),
    );
    sandbox.repo("users/bob/deep/notes.git");
    assert_eq!(rights(&sandbox, "bob", "users/bob/deep/notes"), [200, 200]);
    for other in ["bo", "*", "bob/deep"] {
        assert_eq!(rights(&sandbox, other, "users/bob/deep/notes"), [404, 404], "{other}");
    }
}

#[test]
fn a_user_named_like_a_group_is_not_in_it_and_quotes_keep_a_name_whole() {
    let sandbox = guarded("group devs alice\nrepo app # ours\n read @devs \"Bob Test\" # and a guest\n");
    let users = [("@devs", 404), ("devs", 404), ("Bob", 404), ("guest", 404), ("Bob Test", 200)];
    sandbox.write("htpasswd", users.map(|(user, _)| format!("{user}:{{PLAIN}}{user}pw\n")).concat());
    for (user, expected) in users {
        assert_eq!(rights(&sandbox, user, "app.git")[0], expected, "{user}");
    }
}

#[test]
fn a_group_with_a_space_is_quoted_with_or_without_its_at_sign() {
    for written in ["\"@Former Staff\"", "@\"Former Staff\""] {
        let sandbox =
            guarded(&format!("group \"Former Staff\" bob\nrepo app\n read alice bob\n deny {written}\n"));
        assert_eq!(
            ["alice", "bob"].map(|user| rights(&sandbox, user, "app.git")[0]),
            [200, 404],
            "{written}"
        );
    }
}

#[test]
fn an_empty_acl_refuses_everybody_and_none_at_all_leaves_git_http_backends_rules() {
    let sandbox = guarded("# nothing yet\n");
    assert_eq!([ANONYMOUS, "alice"].map(|user| rights(&sandbox, user, "app.git")), [[401, 401], [404, 404]]);
    sandbox.configure("[auth]\nhtpasswd = 'htpasswd'");
    assert_eq!([ANONYMOUS, "alice"].map(|user| rights(&sandbox, user, "app.git")), [[200, 401], [200, 200]]);
}

#[test]
fn anyone_can_be_allowed_to_push() {
    let sandbox = guarded("repo app\n write @anyone\n");
    assert_eq!(rights(&sandbox, ANONYMOUS, "app.git"), [200, 200]);
}

#[test]
fn a_repositorys_own_rules_are_one_more_block() {
    let sandbox = guarded("group devs bob\nrepo *\n read alice carol\n deny mallory\n");
    sandbox.repo("other.git");
    sandbox.write(OWN_RULES, "write @devs mallory\ndeny carol\n");
    for (user, app, other) in [
        ("alice", [200, 403], [200, 403]),
        ("bob", [200, 200], [404, 404]),
        ("carol", [404, 404], [200, 403]),
        ("mallory", [404, 404], [404, 404]),
    ] {
        assert_eq!(
            [rights(&sandbox, user, "app.git"), rights(&sandbox, user, "other.git")],
            [app, other],
            "{user}"
        );
    }
}

#[test]
fn a_repositorys_own_groups_do_not_reach_into_the_central_rules() {
    let sandbox =
        guarded("group admins alice\nrepo *\n read @admins\n write bob\n protect main by @admins\n");
    sandbox.write(OWN_RULES, "group admins bob\n");
    assert_lacks(sandbox.gate(&["explain", "bob", "app", "main"]).text(), "update: yes");
}

#[test]
fn a_repositorys_own_rules_work_with_no_configuration_in_every_layout() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox.repo("open.git");
    sandbox.empty_repo("tree", "").with_history().sh("git worktree add -q -b side ../linked main");
    sandbox.empty_repo("pointer", "--separate-git-dir $SANDBOX/apart");
    for git_directory in ["git/app.git", "git/tree/.git", "apart"] {
        sandbox.write(format!("{git_directory}/git-http-gate.acl"), "read alice\n");
    }
    let call = |request: Request| sandbox.cgi(&request.without_var("GIT_HTTP_GATE_CONFIG")).status;
    let as_user = |user: &str, repo| call(reading(repo).var("REMOTE_USER", user).var("AUTH_TYPE", "Basic"));

    for repo in ["app", "tree", "tree/.git", "linked", "tree/.git/worktrees/linked", "pointer"] {
        assert_eq!((as_user("alice", repo), as_user("bob", repo)), (200, 404), "{repo}");
        assert_ne!(call(reading(repo)), 200, "{repo}");
    }
    assert_eq!(call(reading("open")), 200);
}

#[test]
fn a_mistake_is_reported_with_file_line_and_advice_and_refuses_access_until_mended() {
    let good = "group devs alice\nrepo app\n read @anyone\n";
    let sandbox = guarded(good);
    let gate = sandbox.fastcgi(&[]);
    for (line, advice) in [
        ("wirte alice", "`write`"),
        ("Read alice", "`read`"),
        ("deny @dves", "devs"),
        ("read @anyon", "anyone"),
        ("deny", "deny"),
        ("deny alice, bob", "spaces alone"),
        ("write alice on", "[on REF...]"),
        ("read alice on main", "`read WHO...`"),
        ("protect main by", "[by WHO...]"),
        ("archived alice", "archived"),
        ("read \"alice", "quote"),
        ("read @owner", "{owner}"),
        ("repo", "repo"),
        ("repo users/{user}/*", "{owner}"),
        ("group anyone bob", "anyone"),
    ] {
        sandbox.write("acl", format!("{good}{line}\n"));
        let reply = gate.call(&reading("app.git"));
        assert_eq!(reply.status, 500, "{line}");
        assert_lacks(reply.text(), sandbox.path("").to_str().unwrap());

        let report = sandbox.gate(&["check"]).failure();
        let message = report
            .lines()
            .find_map(|line| line.split_once("acl:4: "))
            .unwrap_or_else(|| panic!("{report}"))
            .1;
        assert_contains(message, advice);
        wait_until("the mistake is logged", || gate.log().contains("acl:4: "));

        sandbox.write("acl", good);
        gate.call(&reading("app.git")).expect(200);
    }
}

#[test]
fn a_rule_before_any_repo_line_and_a_missing_or_unreadable_acl_refuse_access() {
    let sandbox = guarded("read @anyone\n");
    for (damage, cause) in
        [(":", "acl:1: "), ("chmod 0 acl", "Permission denied"), ("rm -f acl", "No such file")]
    {
        sandbox.sh(&format!("cd $SANDBOX; {damage}"));
        let reply = sandbox.cgi(&by("alice", reading("app.git")));
        reply.refusal(500);
        assert_contains(reply.stderr, cause);
    }
}

#[test]
fn damaged_rules_inside_a_repository_close_that_repository_alone() {
    let sandbox = guarded("repo *\n read @anyone\n");
    sandbox.repo("other.git");
    for (damage, cause) in [
        ("printf 'read bob\\ndney bob' >$file", "git-http-gate.acl:2: "),
        ("echo 'repo other' >$file", "git-http-gate.acl:1: "),
        ("echo 'deny bob' >$file; chmod 0 $file", "Permission denied"),
        ("ln -s nowhere $file", "git-http-gate.acl"),
        ("mkdir $file", "git-http-gate.acl"),
    ] {
        sandbox.sh(&format!("file=$SANDBOX/{OWN_RULES}; rm -f $file; {damage}"));
        let reply = sandbox.cgi(&by("bob", reading("app.git")));
        reply.refusal(500);
        assert_contains(reply.stderr, cause);
        assert_contains(sandbox.gate(&["check"]).failure(), cause);
        sandbox.cgi(&reading("other.git")).expect(200);
    }
}

#[test]
fn a_change_to_either_file_applies_to_the_next_request() {
    let sandbox = guarded("repo app\n read alice\n");
    let gate = sandbox.fastcgi(&[]);
    let status = || gate.call(&by("alice", reading("app.git"))).status;
    assert_eq!(status(), 200);
    for (file, text, expected) in [
        ("acl", "repo app\n read carol\n", 404),
        (OWN_RULES, "read alice\n", 200),
        (OWN_RULES, "deny alice\n", 404),
        (OWN_RULES, "read alice\ngone\n", 410),
    ] {
        sandbox.write(file, text);
        assert_eq!(status(), expected, "{text}");
    }
}

#[test]
fn check_warns_of_a_denied_user_who_does_not_exist() {
    let sandbox = guarded("repo app\n read @authenticated\n deny bob\n deny alcie\n");
    let report = sandbox.gate(&["check"]).success();
    assert_contains(&report, "acl:4: no user \"alcie\"");
    assert_lacks(&report, "acl:3");
}

#[test]
fn check_warns_of_lines_that_leave_more_open_than_was_meant() {
    let sandbox = guarded("");
    let warnings = |acl: &str| {
        sandbox.write("acl", acl);
        let report = sandbox.gate(&["check"]).success();
        report.lines().filter(|line| line.contains("/acl:")).collect::<Vec<_>>().join("\n")
    };
    for (acl, warning) in [
        (
            "repo app\n force alice topic",
            "acl:2: no user \"topic\" can log in here; is the name spelt right, or is `on`",
        ),
        ("repo app\n read anyone", "acl:2: no user \"anyone\" can log in here; is its `@` missing?"),
        ("repo app\n deny alise", "acl:2: no user \"alise\""),
        ("repo app\n protect tags/v*", "acl:2: `tags/` means refs/heads/tags/; is `refs/tags/` meant?"),
        ("repo ap\n protect main", "acl:1: no repository matches"),
    ] {
        assert_contains(warnings(acl), warning);
    }
    let sound = "repo app\n force alice on topic\n protect refs/tags/v*\nrepo new/*\n create bob\n write bob\n protect main";
    assert_eq!(warnings(sound), "");
}
