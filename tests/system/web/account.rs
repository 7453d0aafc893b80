//! The account page's forms, sent by hand.

use super::*;

#[test]
fn nobody_sees_or_ends_the_tokens_and_keys_of_another() {
    let sandbox = team("");
    let cgi = |request: &Request| sandbox.cgi(request);
    let token = make_token(cgi, "alice", "label=hers&user=bob");
    let fingerprint = sandbox
        .sh("ssh-keygen -qt ed25519 -N '' -C hers -f key; $GATE key add alice key.pub >&2
        ssh-keygen -lf key.pub | cut -d' ' -f2");
    let id = token.split('_').nth(1).unwrap();

    assert_lacks(cgi(&page("bob", ACCOUNT_PAGE)).expect(200), "hers");
    cgi(&form(cgi, "bob", &format!("action=revoke-token&id={id}"))).expect(404);
    cgi(&form(cgi, "bob", &format!("action=remove-key&fingerprint={}", fingerprint.replace('+', "%2B"))))
        .expect(404);
    let hers = cgi(&page("alice", ACCOUNT_PAGE)).expect(200);
    assert!(hers.contains(id) && hers.contains(&fingerprint), "{hers}");
    assert_lacks(hers, &token);
}

#[test]
fn a_refused_form_says_why_and_never_repeats_a_private_key() {
    let sandbox = team("");
    let cgi = |request: &Request| sandbox.cgi(request);
    let private = sandbox.sh("ssh-keygen -qt ed25519 -N '' -f key; cat key");
    let field = percent_encoding::utf8_percent_encode(&private, percent_encoding::NON_ALPHANUMERIC);
    let reply = cgi(&form(cgi, "bob", &format!("action=add-key&key={field}")));
    assert_contains(reply.expect(400), "private key");
    assert_lacks(reply.text() + &reply.stderr, private.lines().nth(2).unwrap());

    assert_contains(
        cgi(&form(cgi, "bob", "action=create-token&label=kept&life=soon")).expect(400),
        "value=\"kept\"",
    );
    cgi(&form(cgi, "bob", "action=other")).expect(400);
    cgi(&form(cgi, "bob", &"x".repeat(40_000))).expect(413);
    cgi(&form(cgi, "bob", "action=create-token").header("Content-Type", "text/plain")).expect(415);
    cgi(&Request::new("DELETE", ACCOUNT_PAGE).login("bob", "bobpw")).refusal(405);
    assert_eq!(sandbox.read("tokens"), "");
}

#[test]
fn a_password_is_changed_in_a_browser_on_a_phone() {
    let sandbox = team("");
    let site = sandbox.site(Front::Nginx).start();
    let (browser, url) = (browser::Browser::start(&sandbox), format!("{}{ACCOUNT_PAGE}", site.url()));
    browser.log_in(&url, "bob");
    browser.open(&url);
    for (width, height) in [(1000, 1300), (360, 1700)] {
        browser.resize(width, height);
        browser.photograph(&format!("password-{width}"));
        let page_width = browser.run("return document.documentElement.scrollWidth", serde_json::json!([]));
        assert!(page_width.unwrap().as_u64().unwrap() <= width.into());
    }
    for (name, text) in [("old", "bobpw"), ("new", "a new one"), ("again", "a new one")] {
        browser.fill(&format!("[name={name}]"), text);
    }
    browser.follow("#set-password button");
    browser.photograph("password-changed");
    assert_contains(browser.text(".notice"), "Your password is changed");
    assert_lacks(site.log(), "login failed");
    site.call(&page("bob", ACCOUNT_PAGE).login("bob", "a new one")).expect(200);
}
