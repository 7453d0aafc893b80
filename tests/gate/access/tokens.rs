//! Tokens: made once, stored as hashes, and never worth more than their user's password.

use super::*;

/// The statuses for reading and for pushing.
fn rights(sandbox: &Sandbox, token: &str, repo: &str) -> [u16; 2] {
    [reading(repo), pushing(repo)].map(|request| sandbox.cgi(&request.login("anything", token)).status)
}

#[test]
fn a_token_is_random_shown_once_and_stored_only_as_a_hash() {
    let sandbox = with_tokens();
    let tokens = [
        create_token(&sandbox, &["alice"]),
        create_token(&sandbox, &["alice", "--read-only", "--repo", "team/*"]),
    ];

    let (file, list) = (sandbox.read("tokens"), sandbox.gate(&["token", "list"]).success());
    assert_eq!(file.lines().find(|line| !line.starts_with('#')), Some("git-http-gate-tokens 1"));
    assert_ne!(id_and_secret(&tokens[0]).1, id_and_secret(&tokens[1]).1);
    for token in &tokens {
        let (id, secret) = id_and_secret(token);
        assert!(secret.len() >= 32 && !token.contains(char::is_whitespace), "{token}");
        assert_lacks(format!("{file}{list}"), secret);
        assert!(list.lines().any(|row| row.starts_with(id) && row.contains("alice")), "{list}");
    }
    assert_contains(list, "team/*");
}

#[test]
fn a_token_only_narrows_the_rights_of_its_user() {
    let sandbox = with_tokens();
    sandbox.repo("team/lib.git");
    sandbox.repo("other.git");
    sandbox.sh("ln -s ../app.git $ROOT/team/link.git");
    let repos = ["app.git", "team/lib.git", "team/link.git", "other.git"];
    let (all, read, none) = ([200, 200], [200, 403], [404, 404]);
    for (arguments, expected) in [
        (&["alice"][..], [all, all, all, none]),
        (&["alice", "--read-only"], [read, read, read, none]),
        (&["alice", "--repo", "team/*"], [none, all, none, none]),
        (&["alice", "--repo", "app.git", "--repo", "other"], [all, none, all, none]),
        (&["bob", "--repo", "**"], [read, read, read, none]),
    ] {
        let token = create_token(&sandbox, arguments);
        assert_eq!(repos.map(|repo| rights(&sandbox, &token, repo)), expected, "{arguments:?}");
    }
}

#[test]
fn outside_its_scope_a_token_gets_no_more_than_anyone_nor_more_than_its_user() {
    let sandbox = with_tokens();
    let token = create_token(&sandbox, &["alice", "--repo", "team/*"]);
    for (rules, expected) in [
        ("read @anyone\n force alice", [200, 403]),
        ("write @anyone", [200, 403]),
        ("read @authenticated", [404, 404]),
        ("read @anyone\n deny alice", [404, 404]),
    ] {
        sandbox.write("acl", format!("repo **\n create alice\n {rules}\n"));
        assert_eq!(rights(&sandbox, &token, "app.git"), expected, "{rules}");
        assert_eq!(rights(&sandbox, &token, "new.git"), [404, 404], "{rules}");
    }
    sandbox.configure("[auth]\nhtpasswd = 'htpasswd'\ntokens = 'tokens'");
    assert_eq!(rights(&sandbox, &token, "app.git"), [404, 404], "without rules, a web server may guard it");
}

#[test]
fn limits_hold_without_an_acl_and_on_a_push_that_skips_discovery() {
    let sandbox = with_tokens();
    sandbox.configure("[auth]\nhtpasswd = 'htpasswd'\ntokens = 'tokens'");
    let repo = sandbox.repo("lib.git").pushable();
    let (before, push) = (repo.refs(), repo.push_request("topic", 10));
    for limit in [&["alice", "--read-only"][..], &["alice", "--repo", "app"]] {
        let reply = sandbox.cgi(&push.clone().login("", &create_token(&sandbox, limit)));
        assert_eq!(repo.refs(), before, "{limit:?}: {reply:?}");
    }
    sandbox.cgi(&push.login("", &create_token(&sandbox, &["alice"]))).expect(200);
    assert_contains(repo.refs(), "topic");
}

#[test]
fn an_altered_token_is_refused_and_its_secret_is_not_logged() {
    let sandbox = with_tokens();
    let (token, other) = (create_token(&sandbox, &["alice"]), create_token(&sandbox, &["bob"]));
    let ((id, secret), (_, other_secret)) = (id_and_secret(&token), id_and_secret(&other));
    for wrong in [
        format!("{token}0"),
        token[..token.len() - 1].to_owned(),
        format!("gitgate_{id}_{other_secret}"),
        format!("gitgate_{id}_"),
        format!("gitgate_{secret}"),
    ] {
        let reply = sandbox.cgi(&reading("app.git").login("alice", &wrong));
        reply.refusal(401);
        assert_lacks(reply.stderr, &secret[..20]);
    }
    assert_lacks(sandbox.cgi(&reading("app.git").login(&token, "in the wrong field")).stderr, secret);
}

#[test]
fn revoking_takes_effect_on_the_next_request_and_spares_other_tokens() {
    let sandbox = with_tokens();
    let (revoked, kept) = (create_token(&sandbox, &["alice"]), create_token(&sandbox, &["alice"]));
    let gate = sandbox.fastcgi(&[]);
    let status = |token| gate.call(&reading("app.git").login("x", token)).status;
    assert_eq!((status(&revoked), status(&kept)), (200, 200));

    let (id, _) = id_and_secret(&revoked);
    sandbox.gate(&["token", "revoke", id]).success();

    assert_eq!((status(&revoked), status(&kept)), (401, 200));
    assert_contains(sandbox.gate(&["token", "revoke", id]).failure(), id);
}

#[test]
fn a_token_stops_working_when_it_expires_even_if_it_was_just_used() {
    let sandbox = with_tokens();
    let gate = sandbox.fastcgi(&[]);
    let status = |token: &str| gate.call(&reading("app.git").login("x", token)).status;
    let lasting = create_token(&sandbox, &["alice", "--expires", "90d"]);
    let brief = create_token(&sandbox, &["alice", "--expires", "2s"]);

    wait_until("the token expires", || status(&brief) == 401);

    assert_eq!(status(&lasting), 200);
}

#[test]
fn a_token_stops_working_while_its_user_is_removed_or_locked() {
    let sandbox = with_tokens();
    let token = create_token(&sandbox, &["alice"]);
    let gate = sandbox.fastcgi(&[]);
    for (htpasswd, expected) in
        [("alice:{PLAIN}a", 200), ("alice:!{PLAIN}a", 401), ("alice:{PLAIN}b", 200), ("bob:{PLAIN}b", 401)]
    {
        sandbox.write("htpasswd", htpasswd);
        assert_eq!(gate.call(&reading("app.git").login("x", &token)).status, expected, "{htpasswd}");
    }
}

#[test]
fn tokens_work_as_the_only_kind_of_login() {
    let sandbox = with_tokens();
    sandbox.configure("acl = 'acl'\n[auth]\ntokens = 'tokens'");
    let token = create_token(&sandbox, &["alice"]);
    assert_eq!(rights(&sandbox, &token, "app.git"), [200, 200]);
    sandbox.cgi(&by("alice", reading("app.git"))).refusal(401);
}

#[test]
fn create_refuses_what_would_make_a_useless_token() {
    let sandbox = with_tokens();
    for (arguments, named) in [
        (&["nobody"][..], "nobody"),
        (&["alice", "--expires", "soon"], "soon"),
        (&["alice", "--expires", "100000years"], "expires"),
        (&["alice", "--repo", ""], "repo"),
    ] {
        assert_contains(sandbox.gate(&[&["token", "create"], arguments].concat()).failure(), named);
    }
    assert!(!sandbox.has("tokens"));
}

#[test]
fn tokens_made_at_the_same_time_all_work() {
    let sandbox = with_tokens();
    at_once(0..8, |_| {
        assert_eq!(rights(&sandbox, &create_token(&sandbox, &["alice"]), "app.git"), [200, 200])
    });
    assert_eq!(sandbox.gate(&["token", "list"]).success().matches("alice").count(), 8);
}

#[test]
fn a_file_of_format_version_1_keeps_working() {
    let sandbox = with_tokens();
    sandbox.write("htpasswd", "alice:{PLAIN}a\nZoë Test:{PLAIN}z\n");
    sandbox.write("acl", MEMBERS_ONLY);
    sandbox.write("tokens", include_str!("data/tokens-version-1"));
    sandbox.repo("team/my lib.git");
    create_token(&sandbox, &["alice"]);

    for (number, expected) in
        [(1, [[200, 200], [200, 200]]), (2, [[404, 404], [200, 403]]), (3, [[401, 401], [401, 401]])]
    {
        let token = format!("gitgate_{number:012}_{}", "0123456789abcdef".repeat(4));
        assert_eq!(["app", "team/my%20lib"].map(|repo| rights(&sandbox, &token, repo)), expected, "{number}");
    }
}

#[test]
fn removing_a_user_revokes_their_tokens_so_that_a_namesake_does_not_inherit_them() {
    let sandbox = with_tokens();
    let (removed, kept) = (create_token(&sandbox, &["alice"]), create_token(&sandbox, &["bob"]));
    sandbox.gate(&["user", "remove", "alice"]).success();
    gate_with_input(&sandbox, &["user", "add", "alice", "--password-stdin"], "secret").success();
    assert_eq!([removed, kept].map(|token| rights(&sandbox, &token, "app.git")[0]), [401, 200]);
}

#[test]
fn a_file_of_a_later_format_is_neither_used_nor_overwritten() {
    let sandbox = with_tokens();
    let token = create_token(&sandbox, &["alice"]);
    let later = sandbox.read("tokens").replace("git-http-gate-tokens 1", "git-http-gate-tokens 4");
    sandbox.write("tokens", &later);

    let reply = sandbox.cgi(&reading("app.git").login("x", &token));

    reply.refusal(500);
    assert_contains(reply.stderr, "version");
    sandbox.gate(&["token", "create", "alice"]).failure();
    assert_eq!(sandbox.read("tokens"), later);
}
