//! The account page's forms, sent by hand.

use super::*;

#[test]
fn a_request_from_another_origin_changes_nothing() {
    let sandbox = team("cors_origins = ['https://app.example.test']");
    let cgi = |request: &Request| sandbox.cgi(request);
    let request = form(cgi, "bob", "action=create-token");
    for (name, value) in [
        ("Origin", "https://app.example.test"),
        ("Origin", "http://git.example.test:8080"),
        ("Origin", "https://git.example.test"),
        ("Origin", "null"),
        ("Sec-Fetch-Site", "same-site"),
        ("Sec-Fetch-Site", "cross-site"),
        ("Cookie", ""),
        ("Cookie", "git-http-gate-form=00000000000000000000000000000000"),
    ] {
        let reply = cgi(&request.clone().header(name, value));
        assert_contains(reply.expect(403), "nothing was changed");
        assert_eq!(reply.header("Access-Control-Allow-Origin"), None);
    }
    cgi(&request.clone().header("Cookie", "git-http-gate-form=").body("stamp=&action=create-token"))
        .expect(403);
    cgi(&page("bob", &format!("{ACCOUNT_PAGE}?{}", String::from_utf8_lossy(&request.body)))).expect(200);
    assert_eq!(sandbox.read("tokens"), "");

    cgi(&request.header("Origin", "http://git.example.test")).expect(200);
    assert_contains(sandbox.read("tokens"), " bob ");
}

#[test]
fn a_token_has_the_limits_that_the_form_gave_it_and_makes_no_other() {
    let sandbox = team("");
    let cgi = |request: &Request| sandbox.cgi(request);
    let narrow = make_token(cgi, "alice", "access=read&repositories=team/**,+handbook&life=7d");
    let status = |repo, service| cgi(&Request::discovery(repo, service).login("alice", &narrow)).status;
    assert_eq!(status("team/app.git", "git-upload-pack"), 200);
    assert_eq!(status("team/app.git", "git-receive-pack"), 403);
    assert_eq!(status("payroll.git", "git-upload-pack"), 404);
    assert_contains(cgi(&page("alice", ACCOUNT_PAGE)).expect(200), ">in 7 days<");

    let wide = make_token(cgi, "alice", "access=write");
    let before = sandbox.read("tokens");
    for token in [&narrow, &wide] {
        cgi(&form(cgi, "alice", "action=create-token").login("alice", token)).expect(403);
    }
    assert_lacks(cgi(&page("alice", ACCOUNT_PAGE).login("alice", &wide)).expect(200), "Make a token");
    cgi(&form(cgi, "alice", "action=create-token&life=10years")).expect(400);
    assert_eq!(sandbox.read("tokens"), before);
}

#[test]
fn the_page_needs_a_login_and_self_service() {
    let sandbox = team("");
    sandbox.cgi(&page(ANONYMOUS, ACCOUNT_PAGE)).expect(401);
    sandbox.cgi(&page(ANONYMOUS, ACCOUNT_PAGE).var("REMOTE_USER", "bob")).expect(401);
    sandbox.configure(&sandbox.read("config.toml").replace("self_service = true", ""));
    sandbox.cgi(&page("bob", ACCOUNT_PAGE)).expect(404);
    assert_lacks(sandbox.cgi(&page("bob", "/")).expect(200), "Account");
}

#[test]
fn someone_whom_only_the_web_server_knows_gets_a_token_for_git() {
    let sandbox = team("");
    sandbox.write("acl", "repo payroll\n read @staff\n");
    sandbox.configure(
        "acl = 'acl'\nweb.enabled = true\n[auth]\ntokens = 'tokens'\nself_service = true\ngroups_variable = 'GROUPS'\n",
    );
    let vouched = |request: &Request| {
        sandbox
            .cgi(&request.clone().var("REMOTE_USER", "dana").var("AUTH_TYPE", "sso").var("GROUPS", "staff"))
    };
    let token = make_token(vouched, ANONYMOUS, "label=laptop");
    sandbox.cgi(&Request::discovery("payroll.git", "git-upload-pack").login("dana", &token)).expect(200);
}

#[test]
fn the_word_all_makes_a_token_for_all_repositories() {
    let sandbox = team("");
    let token = make_token(|request| sandbox.cgi(request), "alice", "repositories=All");
    sandbox.cgi(&Request::discovery("payroll.git", "git-upload-pack").login("alice", &token)).expect(200);
}

#[test]
fn a_new_password_needs_the_old_one_and_ends_it_at_once() {
    let sandbox = team("");
    let site = sandbox.serve(&[]);
    let call = |request: &Request| site.call(request);
    let change = |fields: &str| form(call, "bob", &format!("action=set-password&{fields}"));
    let (before, right) = (sandbox.read("htpasswd"), "old=bobpw&new=+n%C3%A9w:&again=+n%C3%A9w:");
    let token = make_token(call, "bob", "access=write");
    for (request, status, cause) in [
        (change("old=guessed&new=wanted&again=wanted"), 403, "The old password is wrong"),
        (change("new=wanted&again=wanted"), 403, "The old password is wrong"),
        (change(&format!("old={token}&new=wanted&again=wanted")), 403, "The old password is wrong"),
        (change("old=bobpw&new=wanted&again=other"), 400, "differ"),
        (change("old=bobpw"), 400, "is empty"),
        (change(right).header("Cookie", "a=b"), 403, "nothing was changed"),
        (change(right).header("Sec-Fetch-Site", "cross-site"), 403, "nothing was changed"),
        (change(right).login("bob", &token), 403, "A token cannot change a password"),
    ] {
        let html = call(&request).expect(status);
        assert_contains(&html, cause);
        assert_lacks(&html, "wanted");
    }
    assert_eq!(sandbox.read("htpasswd"), before);

    assert_contains(call(&change(right)).expect(200), "Your password is changed");
    for (user, password, status) in [("bob", "bobpw", 401), ("bob", " néw:", 200), ("alice", "alicepw", 200)]
    {
        call(&page(user, ACCOUNT_PAGE).login(user, password)).expect(status);
    }
}

#[test]
fn wrong_old_passwords_are_throttled_and_logged_without_the_password() {
    let sandbox = team("[limits]\nfailed_logins = 2\n");
    sandbox.configure(&format!("audit = 'audit'\n{}", sandbox.read("config.toml")));
    let mut gate = sandbox.fastcgi(&[]);
    // The web server's login is not throttled, so only the form's own check can refuse.
    let call =
        |request: &Request| gate.call(&request.clone().var("REMOTE_USER", "bob").var("AUTH_TYPE", "sso"));
    let statuses = ["guessed", "guessed", "bobpw"].map(|old| {
        call(&form(call, ANONYMOUS, &format!("action=set-password&old={old}&new=wanted&again=wanted"))).status
    });
    assert_eq!(statuses, [403, 403, 429]);
    assert_contains(sandbox.read("htpasswd"), "bobpw");

    gate.process.wait_for("log the refusal", |gate| gate.stderr().contains("status=429"));
    let logs = gate.process.stderr() + &sandbox.read("audit");
    assert_eq!(logs.matches("login failed from").count(), 2, "{logs}");
    assert_eq!(logs.matches(r#""event":"login","user":"bob""#).count(), 2, "{logs}");
    ["guessed", "wanted", "bobpw"].iter().for_each(|secret| assert_lacks(&logs, secret));
}
