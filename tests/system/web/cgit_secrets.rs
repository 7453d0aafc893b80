//! Through cgit, bob learns nothing of `payroll`, which he may not read.

use super::*;

fn assert_tells_nothing(reply: &Reply, target: &str) {
    for secret in SECRETS.into_iter().chain(["payroll"]).filter(|secret| !target.contains(secret)) {
        assert_lacks(format!("{target}: {:?} {}", reply.headers, reply.text()), secret);
    }
}

#[test]
fn no_path_query_or_line_of_the_sites_cgitrc_leads_to_another_repository() {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n"));
    let (root, cache) = (sandbox.root().display().to_string(), sandbox.make_folder("cgit-cache"));
    let more = sandbox.write("more", format!("repo.url=payroll.git\nrepo.path={root}/payroll.git\n"));
    sandbox.write("git/README", "Everything is here.\n");
    let lines = [
        format!("cache-size=100\ncache-root={}\nenable-http-clone=1\nenable-git-config=1", cache.display()),
        format!("include={}\nscan-path={root}\nproject-list={root}/list", more.display()),
        format!("repo.url=handbook.git\nrepo.path={root}/payroll.git"),
        format!("repo.url=handbook.git/tree\n  repo.path={root}/payroll.git"),
        format!("enable-blame=1\rrepo.url=handbook.git\rrepo.path={root}/payroll.git"),
        format!("readme={root}/README\nreadme=../README\nroot-readme={root}/README"),
        format!("header={root}/payroll.git/description\nfooter=../payroll.git/description"),
        format!("head-include={root}/payroll.git/description\nroot-desc=payroll\nclone-url=payroll"),
    ];
    sandbox.write("cgitrc", lines.join("\n"));
    let targets = [
        "/handbook.git/",
        "/handbook.git/summary/",
        "/handbook.git/tree/",
        "/handbook.git/?url=payroll.git/tree/",
        "/handbook.git/?%75rl=payroll.git/",
        "/handbook.git/?url=",
        "/handbook.git/?r=payroll.git&p=tree",
        "/handbook.git/?h=main%26r=payroll.git",
        "/handbook.git/?h=main;r=payroll.git",
        "/handbook.git/?p=repolist",
        "/handbook.git/?p=ls_cache",
        "/handbook.git/repolist/",
        "/handbook.git/ls_cache/",
        "/handbook.git/about/payroll.git/description",
        "/handbook.git/about/?path=../payroll.git/description",
        "/handbook.git/?p=objects&path=../../payroll.git/description",
        "/handbook.git/objects/?path=../../payroll.git/description",
        "/handbook.git/log/?path=../payroll.git",
        "/handbook.git/?h=../../payroll.git/refs/heads/main",
        "/?url=payroll.git/tree/",
        "/?r=payroll.git",
        "/?p=about",
        "/payroll.git/tree/",
        "/payroll.git/?url=handbook.git/",
    ];
    assert_contains(sandbox.cgi(&page("alice", "/payroll.git/tree/")).expect(200), "wages.txt");
    let replies = targets.map(|target| sandbox.cgi(&page("bob", target)));
    assert_contains(replies[0].expect(200), "How we work");

    sandbox.sh("rm -r $ROOT/payroll.git");
    for (target, reply) in targets.iter().zip(&replies) {
        assert_tells_nothing(reply, target);
        let without = sandbox.cgi(&page("bob", target));
        assert_eq!((reply.status, reply.text()), (without.status, without.text()), "{target}");
    }
    assert_eq!(cache.read_dir().unwrap().count(), 0);
}

#[test]
fn cgit_is_no_way_around_a_closed_dumb_protocol() {
    let sandbox = team(CGIT);
    sandbox.sh("git -C $ROOT/handbook.git config http.getanyfile false");
    for rest in ["HEAD/", "info/?path=refs", "objects/info/packs/", "?p=HEAD", "?p=info&path=refs"] {
        assert_lacks(sandbox.cgi(&page("bob", &format!("/handbook.git/{rest}"))).text(), "refs/heads/main");
    }
}

#[test]
fn a_fork_is_browsed_only_by_those_who_may_read_what_it_borrows_from() {
    let sandbox = team(CGIT);
    sandbox.sh(
        "cd $ROOT; git clone -q --bare --shared payroll.git middle.git; git -C middle.git branch -f main v1
        git clone -q --bare --shared middle.git fork.git",
    );
    sandbox.write("acl", format!("{ACL}repo fork middle\n read alice bob\n"));
    let target =
        format!("/fork.git/commit/?id={}", &sandbox.sh("git -C $ROOT/payroll.git rev-parse main")[..6]);

    assert_contains(sandbox.cgi(&page("alice", &target)).expect(200), "one million");
    assert_tells_nothing(&sandbox.cgi(&page("bob", &target)), &target);
    let plain = sandbox.cgi(&page("bob", "/fork.git/"));
    assert_tells_nothing(&plain, "");
    assert_contains(plain.expect(200), "git clone ");
    assert_contains(plain.stderr, "borrows from");
}

#[test]
fn a_namespace_is_not_browsed_since_cgit_would_show_the_others() {
    let sandbox = team(CGIT);
    let in_namespace = |target| sandbox.cgi(&page("bob", target).var("GIT_NAMESPACE", "bob"));
    assert_lacks(in_namespace("/handbook.git/").expect(200), "Commit 3");
    in_namespace("/handbook.git/log/").expect(404);
}

#[test]
fn no_revision_reaches_git_as_an_option() {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n"));
    sandbox.write("cgitrc", "snapshots=tar\nmax-stats=year\nenable-blame=1\n");
    let option = format!("--output={}", sandbox.path("written").display());
    sandbox.sh(&format!(
        "cd $ROOT/handbook.git; git update-ref refs/heads/{option} main; git symbolic-ref HEAD refs/heads/unborn"
    ));
    for rest in ["log/?id={}", "atom/?h={}", "blame/file?id={}", "snapshot/{}.tar", "snapshot/?path={}.tar"] {
        let target = format!("/handbook.git/{}", rest.replace("{}", &option));
        assert_contains(sandbox.cgi(&page("bob", &target)).expect(400), "cannot start with a dash");
    }
    for rest in ["", "atom/", "stats/", "log/", &format!("log/?qt=range&q={option}"), "snapshot/handbook.tar"]
    {
        sandbox.cgi(&page("bob", &format!("/handbook.git/{rest}")));
    }
    assert!(!sandbox.has("written"));
}

#[test]
fn a_name_cannot_add_a_line_to_cgits_configuration() {
    let sandbox = team(CGIT);
    sandbox.repo("x\nrepo.path=..");
    sandbox.write("acl", "repo **\n read bob\nrepo payroll\n deny bob\n");
    let reply = sandbox.cgi(&page("bob", "/x%0Arepo.path=../"));
    assert_contains(reply.expect(200), "cannot be browsed here");
}

#[test]
fn cgit_and_its_filters_get_no_credentials() {
    let sandbox = team(&format!("{CGIT}cgit_config = 'cgitrc'\n"));
    sandbox.write("cgitrc", format!("source-filter={}\n", sandbox.write_script("filter", "env").display()));
    let request = page("bob", "/handbook.git/tree/file").header("Cookie", "session=ours");
    let html = sandbox.cgi(&request).expect(200);
    assert_contains(&html, "CGIT_REPO_NAME=handbook");
    assert_lacks(&html, "AUTHORIZATION");
    assert_lacks(&html, "session=ours");
}

#[test]
fn a_repository_that_borrows_from_a_shared_pool_is_not_browsed() {
    let sandbox = team(CGIT);
    sandbox.sh("cd $ROOT; mkdir $SANDBOX/pool; cp -r payroll.git/objects $SANDBOX/pool
        echo $SANDBOX/pool/objects >handbook.git/objects/info/alternates");
    let target =
        format!("/handbook.git/commit/?id={}", &sandbox.sh("git -C $ROOT/payroll.git rev-parse main")[..6]);

    assert_tells_nothing(&sandbox.cgi(&page("bob", &target)), &target);
    assert_contains(sandbox.cgi(&page("bob", "/handbook.git/")).stderr, "borrows from");
}

#[test]
fn no_revision_names_a_staged_file() {
    let reply = team(CGIT).cgi(&page("bob", "/handbook.git/blob/?h=:file"));
    assert_contains(reply.expect(400), "or a colon");
}
