//! Scripts of other sites as git clients.

use serde_json::json;

use super::browser::Browser;
use super::*;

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
