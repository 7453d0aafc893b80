//! cgit's pages, as the gate passes them on.

use super::*;

#[test]
fn the_manuals_lines_give_rendered_readmes_colours_blame_and_archives() {
    let sandbox = team("");
    sandbox.configure(example(".Sh BROWSING CODE"));
    sandbox.write("cgitrc", example(".Ss Looks"));
    commit(&sandbox, "handbook.git", &[("README.md", "# Welcome\n"), ("main.py", "def main(): pass\n")]);
    let get = |rest: &str| sandbox.cgi(&page(ANONYMOUS, &format!("/handbook.git/{rest}")));

    assert_contains(get("about/").expect(200), "Welcome</a></h1>");
    assert_contains(get("tree/main.py").expect(200), "<span class=\"k\">def</span>");
    assert_contains(get("blame/file").expect(200), "version 3");
    assert_contains(get("log/?qt=grep&q=Commit+2").expect(200), "Commit 2");
    assert_contains(get("patch/?id=v1").expect(200), "+version 3");
    assert_contains(get("tree/none").expect(404), "Path not found");
    let archive = get("snapshot/handbook-1.tar.gz");
    assert_contains(archive.header("Content-Disposition").unwrap(), "attachment");
    sandbox.write("client/archive", archive.body);
    assert_eq!(sandbox.sh("tar tzf archive"), "handbook-1/\nhandbook-1/file");
    assert_lacks(sandbox.gate(&["check"]).text(), "cgitrc:");
}

#[test]
fn files_that_are_called_like_gits_routes_can_be_seen() {
    let sandbox = team(CGIT);
    commit(
        &sandbox,
        "handbook.git",
        &[("HEAD", "top\n"), ("info/refs", "links\n"), ("git-upload-pack", "script\n")],
    );
    sandbox.repo("team/log/app.git");
    sandbox.write("acl", "repo **\n read @anyone\n");
    for (name, content) in [("HEAD", "top\n"), ("info/refs", "links\n"), ("git-upload-pack", "script\n")] {
        assert_eq!(
            sandbox.cgi(&page(ANONYMOUS, &format!("/handbook.git/plain/{name}"))).expect(200),
            content
        );
    }
    assert_eq!(sandbox.cgi(&Request::get("/team/log/app.git/HEAD")).expect(200), "ref: refs/heads/main\n");
}

#[test]
fn a_large_file_arrives_whole() {
    let sandbox = team(CGIT);
    let content = "0123456789abcde\n".repeat(100_000);
    commit(&sandbox, "handbook.git", &[("größe.txt", &content)]);
    at_once(Front::ONE_OF_EACH, |front| {
        let site = sandbox.site(front).start();
        let get = |view| {
            site.call(&page(ANONYMOUS, &format!("/handbook.git/{view}/gr%C3%B6%C3%9Fe.txt"))).expect(200)
        };
        assert!(get("plain") == content);
        assert!(get("tree").ends_with("</html>"));
    });
}

#[test]
fn the_first_branch_is_shown_where_head_names_none() {
    let sandbox = team(CGIT);
    sandbox.sh("cd $ROOT/handbook.git; git symbolic-ref HEAD refs/heads/master");
    for step in ["true", "git -C $ROOT/handbook.git pack-refs --all"] {
        sandbox.sh(step);
        assert_contains(sandbox.cgi(&page(ANONYMOUS, "/handbook.git/log/")).expect(200), "Commit 3");
    }
}

#[test]
fn a_sha256_repository_is_browsed_and_a_reftable_gets_the_plain_page() {
    let sandbox = team(CGIT);
    sandbox.write("acl", "repo **\n read @anyone\n");
    sandbox.empty_repo("long.git", "--bare --object-format=sha256").with_history();
    assert_contains(sandbox.cgi(&page(ANONYMOUS, "/long.git/commit/")).expect(200), "version 3");

    sandbox.sh("cd $ROOT/handbook.git; printf '[core]\\nrepositoryformatversion=1\\n[extensions]\\nrefstorage=reftable\\n' >>config");
    let reply = sandbox.cgi(&page(ANONYMOUS, "/handbook.git/"));
    assert_contains(reply.expect(200), "cannot be browsed here");
    assert_contains(reply.stderr, "reftable");
}

#[test]
fn the_sites_own_stylesheet_logo_and_footer_are_used_and_debians_paths_are_the_gates() {
    let sandbox = team(&format!("{CGIT}cgit_config = '/etc/cgitrc'\n"));
    let html = || sandbox.cgi(&page(ANONYMOUS, "/handbook.git/summary/")).expect(200);
    assert_lacks(html(), "cgit-css");
    assert_eq!(
        sandbox.cgi(&Request::get("/-/cgit.png")).body,
        std::fs::read("/usr/share/cgit/cgit.png").unwrap()
    );

    let footer = sandbox.write("footer.html", "<p>Our footer</p>");
    configure(&sandbox, &format!("{CGIT}cgit_config = 'cgitrc'\n"));
    sandbox.write(
        "cgitrc",
        format!("\u{feff}css = /ours.css\r\nlogo=/ours.png\r\nfooter={}\r\n", footer.display()),
    );
    for part in ["href=\"/ours.css\"", "src='/ours.png'", "Our footer"] {
        assert_contains(html(), part);
    }
}

#[test]
fn check_says_when_cgit_is_missing_and_which_lines_it_does_not_get() {
    let sandbox = team("cgit = '/usr/lib/cgit/absent.cgi'\n");
    assert_contains(
        sandbox.gate(&["check"]).failure(),
        "problem: web.cgit: /usr/lib/cgit/absent.cgi cannot be run",
    );
    let reply = sandbox.cgi(&page(ANONYMOUS, "/handbook.git/log/"));
    assert_contains(reply.expect(500), "The server cannot run cgit");
    assert_lacks(reply.text(), "absent");

    configure(&sandbox, &format!("{CGIT}cgit_config = 'cgitrc'\n"));
    assert_contains(sandbox.gate(&["check"]).failure(), "cgitrc: No such file");
    sandbox.write("cgitrc", "# Ours\nenable-blame=1\nscan-path=/srv/git\nreadme=README\n");
    let report = sandbox.gate(&["check"]).success();
    assert_contains(&report, "ok: cgit /usr/lib/cgit/cgit.cgi");
    assert_contains(&report, "cgitrc:3: the line is ignored: `scan-path`");
    assert_contains(&report, "cgitrc:4: the line is ignored: `readme` must name a file in the repository");
}

#[test]
fn an_archive_is_in_the_audit_log_and_a_page_is_not() {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n"));
    configure_also(&sandbox, "audit = 'audit.jsonl'");
    sandbox.write("cgitrc", "snapshots=tar\n");
    for target in ["/team/app.git/log/", "/team/app.git/snapshot/app-1.tar"] {
        sandbox.cgi(&page("bob", target)).expect(200);
    }
    let entry: serde_json::Value = serde_json::from_str(&sandbox.read("audit.jsonl")).unwrap();
    let fields = ["event", "user", "repository", "file"].map(|name| entry[name].as_str().unwrap());
    assert_eq!(fields, ["fetch", "bob", "team/app", "app-1.tar"]);
}

#[test]
fn the_clone_link_of_a_name_with_a_space_is_encoded_once() {
    let sandbox = team(CGIT);
    sandbox.repo("my app.git");
    sandbox.write("acl", "repo **\n read @anyone\n");
    let site = sandbox.site(Front::Serve).start();

    let html = site.call(&Request::get("/my%20app.git/summary/")).expect(200);

    let [link] = all_between(&html, "rel='vcs-git' href='", "'")[..] else { panic!("{html}") };
    assert!(link.ends_with("/my%20app.git"), "{link}");
}

#[test]
fn a_search_that_is_no_regular_expression_looks_for_its_text() {
    let sandbox = team(CGIT);
    sandbox.sh("git clone -q $ROOT/handbook.git; cd handbook; git commit -q --allow-empty -m '[WIP] Draft'; git push -q");
    let search = |query| sandbox.cgi(&page(ANONYMOUS, &format!("/handbook.git/log/?{query}"))).expect(200);

    for query in ["qt=grep&q=[", "qt=grep&q=[WIP"] {
        assert_contains(search(query), "Draft");
        assert_lacks(search(query), "Commit 2");
    }
    assert_lacks(search("qt=author&q=%5C("), "Draft");
    assert_lacks(search("qt=range&q=["), "Draft");
    assert_contains(search("qt=grep&q=Commit+[12]"), "Commit 2");
}

#[test]
fn an_empty_reftable_repository_shows_the_first_steps() {
    let git = Git::all().iter().find(|git| git.has_reftable()).expect("tests/run installs a current git");
    let sandbox = Sandbox::with_git(git);
    configure(&sandbox, CGIT);
    for (file, content) in [("acl", "repo **\n read @anyone\n"), ("htpasswd", ""), ("tokens", "")] {
        sandbox.write(file, content);
    }
    let repo = sandbox.empty_repo("new.git", "--bare --ref-format=reftable");
    let html = || sandbox.cgi(&page(ANONYMOUS, "/new.git/")).expect(200);

    assert_contains(html(), "git push -u origin HEAD</pre>");
    repo.with_history();
    assert_lacks(html(), "git push");
}
