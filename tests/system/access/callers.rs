//! One table of callers, repositories and actions, with a real git behind each kind of front.

use super::*;

const ACL: &str = "\
group leads alice
group devs  bob @leads

repo public/**
    read   @anyone
    write  @devs

repo team/app
    read   @authenticated
    write  @devs
    force  @leads

repo users/{owner}/*
    force  @owner

repo attic/*
    write @devs
    archived

repo old
    read @devs
    gone

repo **
    deny mallory
";

const REPOS: [&str; 7] =
    ["public/a/site", "team/app", "users/bob/notes", "attic/tool", "old", "unlisted", "missing"];

/// How far each caller gets in each of [`REPOS`]. `force` can do everything; `write` cannot rewind;
/// `read` is followed by the status of a push; the rest are what git is told when it tries to read.
/// Git sends no login until it is asked for one, so everybody reads what is public.
const TABLE: [(&str, [&str; 7]); 6] = [
    (ANONYMOUS, ["read 401", "401", "401", "401", "401", "401", "401"]),
    ("alice", ["write", "force", "404", "read 403", "410", "404", "404"]),
    ("bob", ["write", "write", "force", "read 403", "410", "404", "404"]),
    ("carol", ["read 403", "read 403", "404", "404", "404", "404", "404"]),
    ("mallory", ["read 404", "404", "404", "404", "404", "404", "404"]),
    ("stranger", ["read 401", "401", "401", "401", "401", "401", "401"]),
];

fn status_seen_by_git(output: &Output) -> &'static str {
    let text = output.failure();
    let signs = [
        ("could not read Username", "401"),
        ("Authentication failed", "401"),
        ("error: 403", "403"),
        ("not found", "404"),
        ("error: 410", "410"),
    ];
    signs.iter().find(|(sign, _)| text.contains(sign)).unwrap_or_else(|| panic!("{text}")).1
}

fn reach(site: &Site, user: &str, repo: &str) -> String {
    let url = url(user, repo);
    let push =
        |refspec: &str| site.try_sh(&format!("git -C app push {url} {refspec}:refs/heads/{user}-topic"));
    let fetch = site.try_sh(&format!("rm -rf copy; git clone --bare --template= {url} copy"));
    let create = push("ahead");
    if !fetch.status.success() {
        assert_eq!(status_seen_by_git(&create), status_seen_by_git(&fetch), "{user} pushes to {repo}");
        return status_seen_by_git(&fetch).into();
    }
    if !create.status.success() {
        return format!("read {}", status_seen_by_git(&create));
    }
    let rewind = push("+behind");
    if !rewind.status.success() {
        rejection(&rewind, &format!("{user}-topic"));
        return "write".into();
    }
    "force".into()
}

#[test]
fn each_caller_gets_exactly_as_far_as_the_rules_say_on_every_kind_of_front() {
    at_once([Front::ApacheCgi, Front::Nginx, Front::Serve], |front| {
        let sandbox = guarded(ACL);
        sandbox.configure(&format!("{CONFIG}[limits]\nfailed_logins = 100"));
        clone_with_branches(&sandbox);
        let repos: Vec<Repo> = REPOS[..6].iter().map(|name| sandbox.repo(&format!("{name}.git"))).collect();
        let site = sandbox.site(front).start();

        for (user, expected) in TABLE {
            assert_eq!(REPOS.map(|repo| reach(&site, user, repo)), expected, "{user}");
        }

        let pushed = |repo: &Repo| {
            repo.sh("git for-each-ref --format='%(refname:short) %(subject)' 'refs/heads/*-topic'")
        };
        let expected = [
            "alice-topic ahead\nbob-topic ahead",
            "alice-topic Commit 2\nbob-topic ahead",
            "bob-topic Commit 2",
            "",
            "",
            "",
        ];
        assert_eq!(repos.iter().map(pushed).collect::<Vec<_>>(), expected);
    });
}

#[test]
fn git_prints_why_a_reader_may_not_push() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = guarded("repo app\n read bob\n write alice\n");
        clone_with_branches(&sandbox);
        let site = sandbox.site(front).start();

        let reason = site.call(&by("bob", pushing("app.git"))).refusal(403);
        assert_contains(push(&site, "bob", "ahead").failure(), &format!("remote: {}", reason.trim()));

        sandbox.write("git/app.git/git-http-gate.acl", "archived\n");
        assert_contains(push(&site, "alice", "ahead").failure(), "repository is archived");
    });
}
