//! Scripts of other sites as git clients.

use serde_json::json;

use super::browser::Browser;
use super::*;

const ORIGIN: &str = "https://app.example.test";

/// Takes the repository's URL and a token.
const CLONE_AND_PUSH: &str = "
    const [url, password] = arguments;
    const common = { fs: new FS('files', { wipe: true }), http, dir: '/app', onAuth: () => ({ username: 'x', password }) };
    await git.clone({ ...common, url });
    const before = await common.fs.promises.readFile('/app/file', 'utf8');
    await common.fs.promises.writeFile('/app/file', 'from the browser');
    await git.add({ ...common, filepath: 'file' });
    await git.commit({ ...common, message: 'Edit', author: { name: 'T', email: 't@example.test' } });
    await git.push(common);
    return before;";

#[test]
fn isomorphic_git_clones_and_pushes_from_a_listed_origin_and_from_no_other() {
    let bundle = concat!(env!("CARGO_MANIFEST_DIR"), "/target/npm/git.js");
    let bundle = std::fs::read(bundle).expect("tests/run makes this file");
    at_once(FRONTS, |front| {
        let sandbox = team("");
        sandbox.write("app/git.js", &bundle);
        sandbox.write("app/index.html", "<!DOCTYPE html><meta charset=utf-8><script src=git.js></script>");
        let app =
            sandbox.site(Front::Nginx).recipe(&format!("root {};", sandbox.path("app").display())).start();
        let [listed, other] =
            ["app", "other"].map(|name| format!("http://{name}.test:{}", app.address.port()));
        configure(&sandbox, &format!("cors_origins = ['{listed}']"));
        let site = sandbox.site(front).start();
        let url = format!("http://git.test:{}/git/team/app.git", site.address.port());
        let token = sandbox.gate(&["token", "create", "alice"]).success();
        let browser = Browser::start(&sandbox);
        browser.log_in(&url.replace("team/app.git", "?login"), "alice");
        let content = || sandbox.sh("git -C $ROOT/team/app.git show main:file");

        browser.open(&other);
        assert!(browser.run(CLONE_AND_PUSH, json!([url, token])).is_err());
        assert_contains(browser.complaints(), "blocked by CORS policy");
        assert_eq!(content(), "version 3");

        browser.open(&listed);
        // The login that the browser keeps is not lent to the listed origin either.
        let with_login = "return (await fetch(arguments[0], { credentials: 'include' })).text()";
        assert!(browser.run(with_login, json!([format!("{url}/HEAD")])).is_err());
        assert_eq!(browser.run(CLONE_AND_PUSH, json!([url, token])).unwrap(), "version 3\n");
        assert_eq!(content(), "from the browser");
    });
}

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
