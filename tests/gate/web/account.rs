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
