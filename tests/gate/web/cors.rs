//! Scripts of other sites as git clients.

use super::*;

const ORIGIN: &str = "https://app.example.test";

#[test]
fn a_preflight_is_answered_alike_for_every_repository_and_only_for_listed_origins() {
    let sandbox = team(example(".Sh GIT CLIENTS IN A BROWSER").strip_prefix("[web]\n").unwrap());
    let origin = "https://app.example.com";
    let preflight = |path: &str, origin| {
        let request = Request::new("OPTIONS", path).header("Access-Control-Request-Method", "POST");
        sandbox.cgi(&request.header("Origin", origin))
    };
    let hidden = preflight("/payroll.git/git-receive-pack", origin);
    assert_eq!(hidden.header("Access-Control-Allow-Origin"), Some(origin));
    assert_eq!(visible(&hidden), visible(&preflight("/missing.git/git-receive-pack", origin)));

    for other in
        ["https://app.example.com.test", "http://app.example.com", "https://app.example.com:444", "null"]
    {
        let reply = preflight("/handbook.git/git-upload-pack", other);
        assert_contains(reply.refusal(403), "web.cors_origins");
        assert_eq!(reply.header("Access-Control-Allow-Origin"), None);
    }
    assert_eq!(preflight("/-/account", origin).header("Access-Control-Allow-Origin"), None);
}

#[test]
fn gits_replies_vary_by_origin_and_pages_are_shared_with_none() {
    let sandbox = team(&format!("cors_origins = ['{ORIGIN}']"));
    let discovery = Request::discovery("handbook.git", "git-upload-pack");
    for request in [discovery.clone(), discovery.v2(), Request::get("/payroll.git/HEAD")] {
        let [unnamed, listed] =
            [request.clone(), request.header("Origin", ORIGIN)].map(|request| sandbox.cgi(&request));
        assert_eq!(unnamed.header("Access-Control-Allow-Origin"), None);
        assert_eq!(listed.header("Access-Control-Allow-Origin"), Some(ORIGIN));
        assert_eq!(listed.header("Access-Control-Allow-Credentials"), None);
        assert_eq!([unnamed.header("Vary"), listed.header("Vary")], [Some("Origin"); 2]);
    }
    assert_eq!(
        sandbox.cgi(&page("bob", "/").header("Origin", ORIGIN)).header("Access-Control-Allow-Origin"),
        None
    );
}

#[test]
fn an_origin_that_no_browser_sends_is_a_mistake() {
    let sandbox = Sandbox::new();
    for origin in
        ["*", "null", "app.example.test", "https://app.example.test/", "https://*.test", "https://a.test:443"]
    {
        sandbox.configure(&format!("[web]\nenabled = true\ncors_origins = ['{origin}']\n"));
        assert_contains(
            sandbox.gate(&["check"]).failure(),
            "config.toml:3: web.cors_origins takes each origin",
        );
    }
}
