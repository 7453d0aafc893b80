//! What a push sets off.

use super::setup::*;
use super::*;
use crate::harness::{Front, Sandbox, assert_contains, at_once};

#[test]
fn the_push_is_over_while_upkeep_runs_on_behind_every_front() {
    at_once(Front::ALL, |front| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        hold_git_at(&sandbox, "gc", "");
        let site = sandbox.site(front).start();
        push(&site, 1, "main");

        let git = wait_until_held(&sandbox);
        let status = sandbox
            .sh(&format!("cd /proc/{git}; ps -o nice= {git}; cat oom_score_adj; grep 'data size' limits"));
        assert!(status.trim().starts_with("19\n1000\n"), "{status}");
        assert_ne!(status.split_whitespace().nth(5), Some("unlimited"));
        release(&sandbox);
        wait_for_upkeep(&sandbox);
        assert!(has_bitmap(&repo));
        assert_sound(&repo);
    });
}

#[test]
fn a_push_over_ssh_sets_it_off_and_so_does_one_that_creates_a_repository() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    sandbox.write("acl", "repo **\ncreate alice\nforce alice\n");
    sandbox.configure(&format!("{UPKEEP}acl = 'acl'\n"));
    let sshd = sandbox.sshd(&["alice"]);
    sshd.sh("alice", &format!("{GROW} cd work; grow 1; git push -q $URL/app.git main"));
    wait_for_upkeep(&sandbox);
    assert!(has_bitmap(&repo));

    sshd.sh("alice", &format!("{GROW} cd work; grow 300; git push -q $URL/new.git main"));
    wait_for_upkeep(&sandbox);
    assert_contains(sandbox.sh("ls $ROOT/new.git/objects/pack"), ".bitmap");
}

#[test]
fn small_pushes_are_rolled_up_beside_the_large_pack_and_start_nothing_in_between() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        sandbox.gate(&["upkeep"]).success();
        let large_pack = || repo.sh("stat -c '%i %n' objects/pack/*.bitmap");
        let before = large_pack();
        hold_git_at(&sandbox, "nothing", "");
        let site = sandbox.serve(&[]);

        for _ in 0..3 {
            push(&site, 1, "main");
            assert!(upkeeps(&sandbox).is_empty());
        }
        assert!(
            sandbox
                .read("git.log")
                .lines()
                .all(|line| line.contains("receive-pack") || line.contains("config"))
        );
        push(&site, 1, "main");
        wait_for_upkeep(&sandbox);
        assert_eq!(repo.sh("git count-objects | cut -d' ' -f1; ls objects/pack/*.pack | wc -l"), "0\n2");
        repo.sh("test -f objects/info/commit-graphs/commit-graph-chain");
        assert_eq!(large_pack(), before);
        assert_sound(&repo);
    });
}

#[test]
fn many_new_refs_are_packed() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    sandbox.gate(&["upkeep"]).success();
    let site = sandbox.serve(&[]);
    site.sh("cd work; for n in $(seq 60); do git tag v$n; done; git push -q --tags $URL/app.git");
    wait_for_upkeep(&sandbox);
    assert_eq!(repo.sh("find refs -type f | wc -l; git tag | wc -l"), "0\n60");
}

#[test]
fn gits_own_clean_up_runs_only_while_upkeep_is_off() {
    at_once(Git::all(), |git| {
        for is_enabled in [true, false] {
            let sandbox = Sandbox::with_git(git);
            let repo = unpacked(&sandbox, "");
            sandbox.gate(&["upkeep"]).success();
            let trace = sandbox.path("trace");
            sandbox.write("home/.gitconfig", format!("[trace2]\nnormalTarget = {}\n", trace.display()));
            sandbox.configure(&UPKEEP.replace("enabled = true", &format!("enabled = {is_enabled}")));
            push(&sandbox.serve(&[]), 1, "main");
            assert_eq!(sandbox.read(trace).contains("--auto"), !is_enabled);
            assert_eq!(repo.debris(), "");
        }
    });
}

#[test]
fn it_follows_receive_autogc_and_makes_no_file_while_it_is_off() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    let site = sandbox.serve(&[]);
    repo.sh("git config receive.autogc false");
    push(&site, 1, "main");
    sandbox.configure("");
    push(&site, 1, "main");
    sandbox.gate(&["upkeep", "--if-enabled"]).success();
    assert!(upkeeps(&sandbox).is_empty());
    assert_eq!(sandbox.sh("find $ROOT -name '*upkeep*' -o -name '*.bitmap'"), "");
}

#[test]
fn one_process_serves_all_the_repositories_that_become_due_while_it_works() {
    let sandbox = Sandbox::new();
    unpacked(&sandbox, "");
    sandbox.sh("cd $ROOT; for name in b c d; do cp -R app.git $name.git; done");
    hold_git_at(&sandbox, "gc", "");
    let site = sandbox.site(Front::ApacheCgid).start();
    push(&site, 1, "main");
    wait_until_held(&sandbox);

    site.sh("for name in b c d; do git -C work push -q $URL/$name.git main; done");
    assert_eq!(upkeeps(&sandbox).len(), 1);
    assert!(!sandbox.has("held"));
    release(&sandbox);
    wait_for_upkeep(&sandbox);
    assert_eq!(sandbox.sh("ls $ROOT/*/objects/pack/*.bitmap | wc -l"), "4");
}

#[test]
fn after_a_failure_pushes_do_not_try_again_and_check_names_the_cause() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    repo.sh("git config gc.pruneExpire 'no such day'");
    let site = sandbox.serve(&[]);
    push(&site, 1, "main");
    wait_for_upkeep(&sandbox);
    assert_contains(sandbox.gate(&["check"]).success(), "its last upkeep failed: git gc failed");

    repo.sh("git config --unset gc.pruneExpire");
    push(&site, 1, "main");
    wait_for_upkeep(&sandbox);
    assert!(!has_bitmap(&repo));
    sandbox.gate(&["upkeep", "app"]).success();
    assert!(has_bitmap(&repo) && !sandbox.gate(&["check"]).success().contains("upkeep"));
}
