//! The list of repositories, and a repository's page without cgit.

use super::*;

#[test]
fn an_empty_site_and_an_empty_repository_say_what_to_type() {
    let sandbox = Sandbox::new();
    sandbox.configure(&format!("{OPEN_SITE}web.{CGIT}"));
    let site = sandbox.site(Front::Nginx).edit_recipe("fastcgi_param GIT_HTTP_EXPORT_ALL 1;", "").start();
    let html = |target| site.call(&page(ANONYMOUS, target)).expect(200);

    assert_lacks(html("/"), sandbox.root().to_str().unwrap());
    sandbox.sh(&format!("cd $ROOT; {}", all_between(&html("/"), "<pre class=\"copy\">", "</pre>")[0]));
    assert_eq!(listed(&html("/")), ["app"]);
    assert_contains(html("/"), ">Empty<");

    let empty = html("/app.git/");
    sandbox.sh(&format!("cd $ROOT/app.git; {}", all_between(&empty, "run <code>", "</code>")[0]));
    let push = all_between(&empty, "id=\"push\">", "</pre>")[0];
    sandbox.sh(&format!(
        "git init -q -b other mine; cd mine; git commit -q --allow-empty -m 'My first'; {push}"
    ));
    assert_contains(html("/app.git/"), "My first");
    assert_contains(sandbox.sh("git -C $ROOT/app.git log"), "My first");
}

#[test]
fn serving_a_checkout_lists_it_and_browses_it() {
    let sandbox = Sandbox::new();
    sandbox.configure(&format!("web.{CGIT}"));
    sandbox.sh("cd $ROOT; git init -q; echo hello >greeting; git add .; git commit -qm first");
    let site = sandbox.site(Front::Serve).flags(&["--web"]).start();

    let list = site.call(&page(ANONYMOUS, "/")).expect(200);
    assert_eq!(listed(&list), ["git"]);
    assert_contains(&list, "href=\"/-/top/\"");
    assert_contains(site.call(&page(ANONYMOUS, "/-/top/tree/")).expect(200), "href='/-/top/plain/greeting'");
    let url = all_between(&list, "copy quiet\">", "<")[0];
    assert_eq!(sandbox.sh(&format!("git clone -q {url} copy; cat copy/greeting")), "hello");
}

#[test]
fn a_description_may_be_anything_on_disk() {
    let sandbox = team(CGIT);
    sandbox.write("git/handbook.git/description", b"\xef\xbb\xbfcaf\xe9\x1b[1m\r\nrepo.path=/\r\n");
    sandbox.write("git/payroll.git/description", "long ".repeat(100_000));
    sandbox.sh("cd $ROOT/team/app.git; rm description; mkfifo description");
    let list = sandbox.cgi(&page("alice", "/")).expect(200);
    assert_contains(&list, "<bdi>caf\u{fffd}[1m</bdi>");
    assert!(listed(&list).len() == 3 && list.len() < 10_000);
    assert_contains(sandbox.cgi(&page("alice", "/handbook.git/")).expect(200), "Commit 3");
}
