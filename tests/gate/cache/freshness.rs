//! Changes that are hard to notice: quick, concealed, far from the repository, or during a reply.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use super::*;

/// Fills the cache, makes the change, and expects the new answer, both at once and later.
pub fn assert_noticed(
    sandbox: &Sandbox,
    git: &WatchedGit,
    gate: &Resident,
    request: &Request,
    change: impl FnOnce(),
) {
    settle();
    let old = unframed(&gate.call(request).body);
    assert_eq!(git.runs_in(|| drop(gate.call(request))), 0, "{request:?} is not cached");
    change();
    let at_once = gate.call(request);
    settle();
    for reply in [at_once, gate.call(request)] {
        assert!(unframed(&reply.body) != old, "{request:?} still gets {reply:?}");
        assert_current(sandbox, request, &reply);
    }
}

#[test]
fn changes_within_one_tick_of_the_clock_are_all_seen() {
    let sandbox = Sandbox::new();
    let repo = sandbox.repo("app.git");
    let ids = [repo.id("main"), repo.id("main~"), repo.id("main~2")];
    let gate = sandbox.fastcgi(&[]);
    let mut connection = gate.connect();
    settle();

    // Written in place, the file keeps its inode and size.
    let file = File::options().write(true).open(repo.path.join("refs/heads/main")).unwrap();
    for id in ids.iter().cycle().take(90) {
        file.write_all_at(id.as_bytes(), 0).unwrap();
        assert_contains(connection.call(&Request::ls_refs("app.git")).body, &format!("{id} refs/heads/main"));
    }
}

#[test]
fn changes_that_git_itself_would_not_make_are_seen() {
    let cases = [
        (
            "true",
            "cp -p refs/heads/main ../was; git rev-parse main~ >../new; cat ../new >refs/heads/main; touch -r ../was refs/heads/main",
        ),
        (
            "git pack-refs --all",
            "cp -p packed-refs ../was; sed s/v1/v2/ ../was >packed-refs; touch -r ../was packed-refs",
        ),
        ("mkdir -p refs/a/b/c", "git rev-parse main >refs/a/b/c/d"),
        ("cp -a . ../backup; git tag later", "cd ..; mv app.git old; mv backup app.git"),
        ("cp -a . ../b; git tag later; cd ..; mv app.git a; ln -s a app.git", "ln -sfn b $ROOT/app.git"),
        ("mv refs ../common-refs; ln -s ../common-refs refs", "git update-ref refs/heads/main main~"),
        ("mv refs/tags ../tags; ln -s ../../tags refs/tags", "git tag later"),
        ("git pack-refs --all; mv packed-refs ..; ln -s ../packed-refs .", "sed -i s/v1/v2/ ../packed-refs"),
        ("git branch side main~; ln -sf refs/heads/main HEAD", "ln -sf refs/heads/side HEAD"),
        ("git config extensions.worktreeConfig true", "git config --worktree transfer.hideRefs refs/tags"),
        (
            "git branch side; git config includeIf.onbranch:side.path ../more; git config -f ../more transfer.hideRefs refs/tags",
            "git symbolic-ref HEAD refs/heads/side",
        ),
        (
            "git config include.path ../a; git config -f ../a include.path b",
            "git config -f ../b transfer.hideRefs refs/tags",
        ),
    ];
    at_once(cases, |(set_up, change)| {
        let sandbox = Sandbox::new();
        let git = WatchedGit::install(&sandbox, "");
        let repo = sandbox.repo("app.git");
        repo.sh(set_up);
        let gate = sandbox.fastcgi(&[]);
        assert_noticed(&sandbox, &git, &gate, &Request::ls_refs("app.git"), || drop(repo.sh(change)));
    });
}

#[test]
fn a_linked_worktree_follows_its_own_head_and_the_shared_refs() {
    let formats = ["", "--ref-format=reftable"];
    at_once(&formats[..1 + usize::from(Git::newest().has_reftable())], |format| {
        let sandbox = Sandbox::new();
        let request = Request::ls_refs("linked");
        let repo = sandbox.empty_repo("app", format).with_history();
        repo.sh("git worktree add -q ../linked");
        let gate = sandbox.fastcgi(&[]);

        for change in [
            "git tag later",
            "git -C ../linked checkout -q --detach main~",
            "git -C ../linked update-ref refs/bisect/bad main",
            "git config transfer.hideRefs refs/tags",
        ] {
            settle();
            let old = gate.call(&request);
            repo.sh(change);
            settle();
            let new = gate.call(&request);
            assert!(new.body != old.body, "{change}");
            assert_current(&sandbox, &request, &new);
        }
    });
}

#[test]
fn a_pack_follows_grafts_and_the_loss_of_borrowed_objects() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = sandbox.repo("app.git");
    repo.sh("mkdir info; : >info/grafts");
    let gate = sandbox.fastcgi(&[]);
    assert_noticed(&sandbox, &git, &gate, &fetch_main(&repo), || {
        drop(repo.sh("git rev-parse main~ >info/grafts"))
    });

    let far = heavy_repo(&sandbox, "far.git", 100);
    sandbox.sh("cd $ROOT; git clone -q --bare --shared far.git near.git; echo ../../near.git/objects >app.git/objects/info/alternates");
    let request = fetch(&repo, &far.id("main"), &[]);
    settle();
    gate.call(&request).pack();
    assert_eq!(git.runs_in(|| drop(gate.call(&request).pack())), 0);
    far.sh("git update-ref refs/heads/main main~; git prune");
    assert_contains(gate.call(&request).body, "not our ref");
}

#[test]
fn another_git_gives_its_own_answers() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let real = sandbox.git.exec_path.join("git");
    let install = |path: &str, agent: &str| {
        sandbox.write_script(path, &format!("GIT_USER_AGENT={agent} exec {} \"$@\"", real.display()));
    };
    install("late/git", "first");
    install("elsewhere", "linked");
    let gate = sandbox.fastcgi(&[]);
    let request = Request::discovery("app.git", "git-upload-pack")
        .v2()
        .var("GIT_EXEC_PATH", sandbox.path("none"))
        .var("PATH", format!("{0}/early:{0}/late", sandbox.path("").display()));
    let expect = |agent: &str| {
        for _ in 0..2 {
            assert_contains(gate.call(&request).body, &format!("agent={agent}"));
            settle();
        }
    };

    expect("first");
    install("late/git", "fresh");
    expect("fresh");
    fs::remove_file(sandbox.path("late/git")).unwrap();
    std::os::unix::fs::symlink("../elsewhere", sandbox.path("late/git")).unwrap();
    expect("linked");
    install("early/git", "earlier");
    expect("earlier");
    install("named", "configured");
    sandbox.configure("git = 'named'");
    expect("configured");
}

#[test]
fn a_request_after_a_change_does_not_join_a_git_that_started_before_it() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    let repo = sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let request = Request::ls_refs("app.git");
    settle();
    git.hold();
    let mut early = send(&gate, &request);
    git.wait_until_held(1);
    git.stop_holding();

    repo.sh("git tag later");
    assert_contains(gate.call(&request).body, "refs/tags/later");
    settle();
    assert_contains(gate.call(&request).body, "refs/tags/later");

    git.release();
    assert_lacks(early.reply().body, "refs/tags/later");
    assert_current(&sandbox, &request, &gate.call(&request));
}

#[test]
fn a_reply_made_during_a_change_is_not_kept_even_if_the_change_is_undone() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "");
    sandbox.repo("app.git");
    let gate = sandbox.fastcgi(&[]);
    let request = Request::ls_refs("app.git");
    settle();

    // The last two files do not exist before or after.
    for (change, undo) in [
        ("git tag passing", "git tag -d passing"),
        ("printf '[transfer]\\nhideRefs = refs/tags\\n' >>config", "sed -i '$d' config"),
        ("echo \"$(git rev-parse main) refs/tags/passing\" >packed-refs", "rm packed-refs"),
        (
            "mkdir -p ~/.config/git; git config -f ~/.config/git/config transfer.hideRefs refs/tags",
            "rm -r ~/.config",
        ),
    ] {
        let place = "cd $SANDBOX/git/app.git";
        sandbox.sh(&format!("{place}; touch HEAD"));
        settle();
        git.stand_in(&format!("({place}; {change}) >/dev/null; git \"$@\"; ({place}; {undo}) >/dev/null"));
        let passing = gate.call(&request);
        git.stand_in("");
        settle();

        let reply = gate.call(&request);
        assert!(reply.body != passing.body, "{change}");
        assert_current(&sandbox, &request, &reply);
    }
}
