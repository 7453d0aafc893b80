//! A listing of some refs depends on those, on what they lead to, and on no others.

use super::freshness::assert_noticed;
use super::*;

const USUAL: [&str; 3] = ["HEAD", "refs/heads/", "refs/tags/"];
const CHANGES: &str = "git update-ref refs/changes/01/1 main";
const MOVE_CHANGE: &str = "git update-ref refs/changes/01/1 main~";

fn ls_refs(prefixes: &[&str]) -> Request {
    let lines: Vec<_> = prefixes.iter().map(|prefix| format!("ref-prefix {prefix}")).collect();
    let arguments: Vec<_> = ["peel", "symrefs"].into_iter().chain(lines.iter().map(String::as_str)).collect();
    Request::rpc("app.git", "git-upload-pack", pkt::command("ls-refs", &arguments)).v2()
}

#[test]
fn refs_that_a_request_does_not_ask_for_are_not_looked_at() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = sandbox.repo("app.git");
    repo.sh(&format!("{CHANGES}; git update-ref refs/namespaces/a/refs/heads/main main"));
    let gate = sandbox.fastcgi(&[]);
    let requests =
        [ls_refs(&USUAL), ls_refs(&["main", "refs/heads/main"]), ls_refs(&[]).var("GIT_NAMESPACE", "a")];
    let ask = || requests.each_ref().map(|request| gate.call(request));
    settle();
    ask();

    repo.sh("git rev-parse main~ >refs/changes/01/1");

    assert_eq!(git.runs_in(|| drop(ask())), 0);
    requests.iter().zip(ask()).for_each(|(request, reply)| assert_current(&sandbox, request, &reply));
}

#[test]
fn a_change_is_seen_wherever_the_refs_that_are_asked_for_lead() {
    let chain = "git symbolic-ref refs/heads/a refs/b/c; git symbolic-ref refs/b/c refs/changes/01/1";
    let cases = [
        (ls_refs(&USUAL), "git symbolic-ref HEAD refs/changes/01/1", MOVE_CHANGE),
        (ls_refs(&["HEAD"]), "true", "git rev-parse main~ >../new; cat ../new >refs/heads/main"),
        (ls_refs(&USUAL), chain, MOVE_CHANGE),
        (ls_refs(&USUAL), chain, "echo ref: refs/heads/main >refs/b/c"),
        (
            ls_refs(&USUAL),
            "git symbolic-ref refs/tags/a refs/changes/02/2",
            "git update-ref refs/changes/02/2 main",
        ),
        (ls_refs(&["refs/ch"]), "true", MOVE_CHANGE),
        (ls_refs(&["refs/changes/01/2"]), "true", "git update-ref refs/changes/01/23 main"),
        (ls_refs(&["refs/changes/\0x"]), "true", MOVE_CHANGE),
        (
            ls_refs(&["HEAD"]).var("GIT_NAMESPACE", "a"),
            "git symbolic-ref refs/namespaces/a/HEAD refs/namespaces/a/c; git update-ref refs/namespaces/a/c main",
            "git update-ref refs/namespaces/a/c main~",
        ),
    ];
    at_once(cases, |(request, set_up, change)| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, "");
        let repo = sandbox.repo("app.git");
        repo.sh(&format!("{CHANGES}; {set_up}"));
        assert_noticed(&sandbox, &git, &sandbox.fastcgi(&[]), &request, || drop(repo.sh(change)));
    });
}

#[test]
fn git_answers_each_time_for_a_ref_that_is_a_link_and_for_very_many_prefixes() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    sandbox.repo("app.git").sh(&format!("{CHANGES}; ln -s refs/changes/01/1 refs/tags/link"));
    let gate = sandbox.fastcgi(&[]);
    settle();

    for request in [ls_refs(&USUAL), ls_refs(&["refs/heads/"; 400])] {
        assert_eq!(git.runs_in(|| (0..2).for_each(|_| drop(gate.call(&request).expect(200)))), 2);
    }
}
