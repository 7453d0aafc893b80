//! What a push takes from a ref is kept, and nothing else is listed.

use std::time::Duration;

use super::*;

/// A push by alice that deletes `name`, and claims that it is at `old`.
fn deletion(old: &str, name: &str) -> Request {
    let command = pkt::line(format!("{old} {:040} {name}\0 report-status side-band-64k", 0));
    Request::rpc("app.git", "git-receive-pack", [command, pkt::FLUSH.into()].concat())
        .login("alice", PASSWORD)
}

#[test]
fn lost_tips_outlive_any_gc_and_come_back() {
    at_once(formats(), |(git, flags)| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.empty_repo("app.git", flags).with_history().with_branches(2);
        repo.sh("git update-ref refs/misc/blob $(echo lone | git hash-object -w --stdin)");
        let (site, before) = (sandbox.serve(&[]), repo.refs());
        let [main, topic, tag, blob] = ["main", "topic-0", "v1", "refs/misc/blob"].map(|name| repo.id(name));

        push(&site, "+topic-1:main :topic-0 :v1 :refs/misc/blob").success();
        std::thread::sleep(Duration::from_secs(2));
        repo.sh(&format!("{GC}; git maintenance run --quiet --task=gc; git fsck --no-dangling"));

        let expected = [
            format!("refs/heads/main {main} overwritten by alice"),
            format!("refs/heads/topic-0 {topic} deleted by alice"),
            format!("refs/misc/blob {blob} deleted by alice"),
            format!("refs/tags/v1 {tag} deleted by alice"),
        ];
        assert_eq!(history(&sandbox, "app"), expected);
        sandbox.sh("for ref in main topic-0 v1 refs/misc/blob; do $GATE repo restore app $ref --yes; done");
        assert_eq!(repo.refs(), before);
        repo.sh("git fsck --no-dangling");
    });
}

#[test]
fn a_mirror_push_that_deletes_thousands_of_refs_keeps_each() {
    at_once(formats().into_iter().filter(|(git, _)| git.version == Git::newest().version), |(git, flags)| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.empty_repo("app.git", flags).with_history();
        let site = sandbox.serve(&[]);
        push(&site, "main").success();
        let repo = repo.with_branches(2000);
        let count = || repo.sh(&format!("{GC}; git count-objects -v | grep in-pack"));
        let before = count();

        push(&site, "--mirror --quiet").success();

        assert_eq!((repo.refs().lines().count(), history(&sandbox, "app").len()), (2, 2000));
        assert_eq!(count(), before);
    });
}

#[test]
fn a_fast_forward_keeps_nothing_unless_it_replaces_a_tag() {
    let sandbox = site();
    let repo = sandbox.repo("app.git");
    repo.sh("git branch old main~2; git tag light main~2; git tag -am note note main~2
        git update-ref refs/misc/commit main~2; git update-ref refs/misc/tag note");
    let (site, first, note) = (sandbox.serve(&[]), repo.id("old"), repo.id("note"));

    push(&site, "main:old main:refs/misc/commit main:refs/heads/new").success();
    assert!(!sandbox.has("git/app.git/git-http-gate.kept"));
    repo.sh("git symbolic-ref refs/heads/alias refs/tags/note");
    push(&site, "--force main:light main:refs/misc/tag main:alias").success();

    let lost = [("misc/tag", &note), ("tags/light", &first), ("tags/note", &note)];
    assert_eq!(
        history(&sandbox, "app"),
        lost.map(|(name, id)| format!("refs/{name} {id} overwritten by alice"))
    );
}

#[test]
fn a_tip_that_is_lost_twice_in_a_row_is_kept_for_the_later_time() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(1);
    let (site, id) = (sandbox.serve(&[]), repo.id("topic-0"));
    push(&site, ":topic-0").success();
    sandbox.sh("cd $ROOT/app.git/git-http-gate.kept; name=$(ls); mv $name 1-${name#*-}");
    repo.sh(&format!("git branch topic-0 {id}"));

    push(&site, ":topic-0").success();

    assert_eq!(repo.sh(&format!("{GC}; ls git-http-gate.kept | wc -l")), "1");
    assert_eq!(history(&sandbox, "app"), [format!("refs/heads/topic-0 {id} deleted by alice")]);
}

#[test]
fn tips_go_when_the_time_has_passed() {
    at_once(formats(), |(git, flags)| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.empty_repo("app.git", flags).with_history().with_branches(1);
        let (site, id) = (sandbox.serve(&[]), repo.id("topic-0"));
        push(&site, ":topic-0").success();
        configure(&sandbox, &settings("1s"));
        std::thread::sleep(Duration::from_millis(1100));

        push(&site, "main:refs/heads/other").success();

        repo.sh(GC);
        assert!(!has_object(&repo, &id));
        assert_eq!(repo.sh("find . -name 'KEPT_*' -o -path './git-http-gate.kept/*'"), "");
    });
}

#[test]
fn ssh_namespaces_and_symbolic_refs_keep_the_ref_that_really_moved() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(2);
    let [zero, one] = ["topic-0", "topic-1"].map(|name| repo.id(name));
    let inner = "refs/namespaces/a/refs/heads/topic-0";
    repo.sh(&format!("git symbolic-ref refs/heads/alias refs/heads/topic-0; git update-ref {inner} {one}"));

    sandbox.cgi(&deletion(&one, "refs/heads/topic-0").var("GIT_NAMESPACE", "a")).expect(200);
    sandbox.sshd(&["alice"]).sh("alice", "git -C work push $URL/app.git :alias");

    let expected = [format!("refs/heads/topic-0 {zero}"), format!("{inner} {one}")];
    assert_eq!(history(&sandbox, "app"), expected.map(|lost| lost + " deleted by alice"));
    sandbox.sh(&format!("$GATE repo restore app alias --yes; $GATE repo restore app {inner} --yes"));
    assert_eq!([repo.id("topic-0"), repo.id(inner)], [zero, one]);
}

#[test]
fn a_deletion_that_names_a_false_id_is_refused() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.repo("app.git").with_branches(1);
        let before = repo.refs();
        for old in ["0".repeat(40), "1".repeat(40), repo.id("main")] {
            let reply = sandbox.cgi(&deletion(&old, "refs/heads/topic-0")).text();
            assert_contains(reply, "ng refs/heads/topic-0 it is not where you saw it");
        }
        assert_eq!((repo.refs(), history(&sandbox, "app")), (before, vec![]));
    });
}

#[test]
fn a_ref_that_is_not_there_can_be_deleted_unless_it_appears_meanwhile() {
    at_once(formats(), |(git, flags)| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.empty_repo("app.git", flags).with_history();
        let site = sandbox.serve(&[]);
        push(&site, ":refs/heads/late").success();

        repo.hook("update", "git branch late main");

        push(&site, ":refs/heads/late").failure();
        wait_until("the cause is logged", || site.log().contains("has just been created"));
        assert_eq!(repo.id("late"), repo.id("main"));
    });
}

#[test]
fn history_leaves_out_what_a_hook_or_git_then_refused() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(3);
    let (site, id) = (sandbox.serve(&[]), repo.id("topic-1"));

    repo.hook("pre-receive", "exit 1");
    push(&site, ":topic-0").failure();
    assert_eq!(repo.sh("rm hooks/pre-receive; find . -name 'KEPT_*' -o -path './git-http-gate.kept/*'"), "");
    // The hook stands in for a second push, which moves a refused ref on.
    repo.hook("update", "case $1 in *-0) exit 1;; *-2) git branch -f topic-2 main; exit 1;; esac");
    push(&site, ":topic-0 :topic-1 :topic-2").failure();
    repo.sh("git branch -f topic-0 main");

    assert_eq!(history(&sandbox, "app"), [format!("refs/heads/topic-1 {id} deleted by alice")]);
}

#[test]
fn a_push_whose_tips_cannot_be_kept_is_refused() {
    let sandbox = site();
    let repo = sandbox.repo("app.git").with_branches(1);
    let (site, before) = (sandbox.serve(&[]), repo.refs());
    for (obstacle, cause) in [("git-http-gate.kept", "cannot write to"), ("logs", "KEPT_")] {
        repo.sh(&format!("touch {obstacle}"));
        let said = push(&site, ":topic-0").failure();
        repo.sh(&format!("rm {obstacle}"));

        assert_contains(&said, "the server cannot keep what this push would overwrite or delete");
        assert_lacks(&said, cause);
        wait_until("the cause is logged", || site.log().contains(cause));
        assert_eq!((&repo.refs(), history(&sandbox, "app")), (&before, vec![]));
    }
}

#[test]
fn the_sites_hooks_see_nothing_of_it() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.repo("app.git").with_branches(1);
        repo.hook("reference-transaction", "cat >>$SANDBOX/seen");
        repo.sh("git config hook.spy.event reference-transaction
            git config hook.spy.command $PWD/hooks/reference-transaction");

        push(&sandbox.serve(&[]), ":topic-0 :refs/heads/absent").success();

        assert_eq!(history(&sandbox, "app").len(), 1);
        assert_contains(sandbox.read("seen"), "refs/heads/topic-0");
        assert_lacks(sandbox.read("seen"), "KEPT");
    });
}

#[test]
fn no_client_is_shown_a_kept_tip() {
    at_once(formats(), |(git, flags)| {
        let web = "web.enabled = true\nweb.cgit = '/usr/lib/cgit/cgit.cgi'";
        let sandbox = host_with_git(git, RULES, &format!("{}\n{web}", settings("90d")));
        let repo = sandbox.empty_repo("app.git", flags).with_history().with_branches(1);
        let (site, id) = (sandbox.serve(&[]), repo.id("topic-0"));
        push(&site, ":topic-0").success();

        let mut requests = vec![
            Request::discovery("app.git", "git-upload-pack"),
            Request::discovery("app.git", "git-receive-pack"),
            Request::get("/app.git/info/refs"),
        ];
        if flags == "--bare" {
            requests
                .extend(["/app.git/refs/", "/app.git/log/?all=1", "/app.git/atom/?all=1"].map(Request::get));
        }
        let mut shown: Vec<_> =
            requests.into_iter().map(|it| site.call(&it.login("alice", PASSWORD)).expect(200)).collect();
        shown.push(run_as(&site, "alice", "git -c protocol.version=2 ls-remote $URL/app.git").success());
        shown.push(repo.sh("git log --all --format=%H"));

        for text in shown {
            assert_contains(&text, &repo.id("main"));
            assert_lacks(&text, &id);
            assert_lacks(&text, "KEPT");
        }
    });
}

#[test]
fn without_the_key_a_push_keeps_nothing() {
    let sandbox = host(RULES, "export_all = true");
    let repo = sandbox.repo("app.git").with_branches(1);
    push(&sandbox.serve(&[]), ":topic-0").success();

    assert_eq!(repo.sh("find . -name 'KEPT_*' -o -name '*.kept'"), "");
    assert_contains(sandbox.gate(&["repo", "history", "app"]).text(), "pushes keep no tips");
}

#[test]
fn of_forced_pushes_that_race_each_acknowledged_one_can_be_restored() {
    at_once(formats(), |(git, flags)| {
        let sandbox = host_with_git(git, RULES, &settings("90d"));
        let repo = sandbox.empty_repo("app.git", flags).with_history().with_branches(12);
        let (site, first) = (sandbox.serve(&[]), repo.id("main"));
        push(&site, "main").success();

        let script = "cd mirror; git rev-parse main
            for client in 0 1 2; do
                for topic in $(seq -f topic-%g $client 3 11); do
                    if git push -q $URL/app.git +$topic:main; then git rev-parse $topic; fi
                done &
            done; wait";
        let acknowledged = run_as(&site, "alice", script).success();

        let (mut had, mut has): (Vec<_>, _) = (acknowledged.lines().collect(), vec![repo.id("main")]);
        has.extend(history(&sandbox, "app").iter().map(|line| line.split(' ').nth(1).unwrap().to_owned()));
        had.sort();
        has.sort();
        assert_eq!(had, has);
        assert_ne!(repo.id("main"), first);
    });
}
