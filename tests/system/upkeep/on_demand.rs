//! The `upkeep` command, and what it makes of each kind of repository.

use super::setup::*;
use super::*;
use crate::harness::{Front, Process, Sandbox, assert_contains, at_once};

#[test]
fn it_packs_once_and_then_finds_nothing_to_do() {
    let formats =
        ["", "--object-format=sha256"].into_iter().flat_map(|flags| every_git().map(move |git| (git, flags)));
    at_once(formats.chain([(Git::newest(), "--ref-format=reftable")]), |(git, flags)| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, flags);
        let refs = repo.refs();
        assert_eq!(
            sandbox.gate(&["upkeep"]).success(),
            "app: done packing refs, expiring reflogs, repacking everything"
        );
        assert_eq!(sandbox.gate(&["upkeep", "app.git"]).success(), "");
        repo.sh("test -f objects/info/commit-graph; git rev-list --test-bitmap main 2>&1");
        assert_eq!(repo.refs(), refs);
        assert_sound(&repo);
    });
}

#[test]
fn cgit_the_dumb_protocol_and_the_oldest_git_read_the_result() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    repo.sh(&format!("{GROW} grow 40 recent; git update-ref -d refs/heads/recent"));
    sandbox.gate(&["upkeep"]).success();
    repo.sh(&format!("{GROW} grow 5"));
    sandbox.gate(&["upkeep"]).success();
    repo.sh("ls objects/pack/*.bitmap objects/pack/*.mtimes objects/info/commit-graphs/*.graph");
    let tip = repo.id("main");

    let old = Git::oldest().exec_path.display();
    repo.sh(&format!(
        "export GIT_EXEC_PATH={old} PATH={old}:$PATH; git --version | grep 2.34
        git fsck --no-dangling; git commit-graph verify; git rev-list --test-bitmap main~5 2>&1
        git clone -q --bare --no-local . $HOME/by-old-git"
    ));
    sandbox.configure(&format!("{UPKEEP}[web]\nenabled = true\ncgit = '/usr/lib/cgit/cgit.cgi'\n"));
    let site = sandbox.site(Front::Nginx).start();
    assert_eq!(
        site.sh("GIT_SMART_HTTP=0 git clone -q --bare $URL/app.git dumb; git -C dumb rev-parse main"),
        tip
    );
    assert_contains(site.sh("curl -fsS $URL/app.git/log/"), &tip);
}

#[test]
fn old_objects_go_unless_they_are_borrowed_or_the_site_keeps_them() {
    let keepers = [
        "git clone -q --bare --shared . ../.forks/fork.git",
        "git clone -q --bare --shared . ../private/fork.git; chmod 0 ../private",
        "git config gc.pruneExpire never",
    ];
    at_once(
        every_git().flat_map(|git| {
            ["mkdir -m 0 ../lost+found", keepers[0], keepers[1], keepers[2]].map(|script| (git, script))
        }),
        |(git, script)| {
            let sandbox = Sandbox::with_git(git);
            let repo = unpacked(&sandbox, "");
            let forgotten = forgotten_commit(&repo);
            repo.sh(script);
            sandbox.gate(&["upkeep"]).success();
            assert!(has_bitmap(&repo));
            assert_eq!(has_object(&repo, &forgotten), keepers.contains(&script));
            assert_eq!(sandbox.gate(&["upkeep"]).success(), "");
            sandbox.sh("chmod u+rwx $ROOT/*");
        },
    );
}

#[test]
fn a_fork_is_packed_without_a_copy_of_what_it_borrows() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let lender = unpacked(&sandbox, "");
        let fork = sandbox.empty_repo("fork.git", "--bare");
        fork.sh(&format!(
            "echo $ROOT/app.git/objects >objects/info/alternates; {EAGER}; git branch main {}",
            lender.id("main")
        ));
        for (commits, task, objects) in [(5, "rolling up", 15), (6, "rolling up", 33), (20, "everything", 93)]
        {
            fork.sh(&format!("{GROW} grow {commits}"));
            assert_contains(sandbox.gate(&["upkeep", "fork"]).success(), task);
            assert_contains(fork.sh("git count-objects -v"), &format!("in-pack: {objects}\n"));
        }
        assert_sound(&fork);
        assert_sound(&lender);
    });
}

#[test]
fn a_kept_tip_outlasts_it_even_where_the_site_prunes_at_once() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        sandbox.configure(&format!("{UPKEEP}push.keep = '1d'\n"));
        let tip = repo.sh(&format!("{GROW} grow 40 old; git config gc.pruneExpire now; git rev-parse old"));
        sandbox.serve(&[]).sh("git -C work push -q $URL/app.git :old");
        wait_for_upkeep(&sandbox);
        assert!(has_bitmap(&repo));

        repo.sh(&format!("{GROW} grow 40; git config gc.reflogExpire now"));
        assert_contains(sandbox.gate(&["upkeep"]).success(), "left alone, since its reflogs expire `now`");
        sandbox.gate(&["repo", "restore", "app", "old", "--yes"]).success();
        assert_eq!(repo.id("old"), tip);
        assert_sound(&repo);
    });
}

#[test]
fn a_pack_with_a_keep_file_stays_as_it_is() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = unpacked(&sandbox, "");
        let kept = repo.sh("pack=$(ls objects/pack/*.pack); touch ${pack%pack}keep; echo ${pack%pack}");
        let files = || repo.sh(&format!("stat -c '%i %s' {kept}pack {kept}keep"));
        let before = files();
        for (commits, task) in [(5, "rolling up"), (100, "everything"), (5, "rolling up")] {
            repo.sh(&format!("{GROW} grow {commits}"));
            assert_contains(sandbox.gate(&["upkeep"]).success(), task);
        }
        assert_eq!(files(), before);
        assert_contains(repo.sh("git count-objects -v"), "in-pack: 630\n");
    });
}

#[test]
fn a_shallow_and_a_partial_repository_are_packed_and_stay_sound() {
    at_once(
        every_git().flat_map(|git| ["--depth=50", "--filter=blob:none"].map(|flag| (git, flag))),
        |(git, flag)| {
            let sandbox = Sandbox::with_git(git);
            unpacked(&sandbox, "").sh(&format!(
            "git config uploadpack.allowFilter true; git clone -q --bare -c gc.auto=80 {flag} file://$PWD ../part.git"
        ));
            for _ in 0..2 {
                sandbox.sh(&format!("{GROW} cd $ROOT/part.git; grow 5"));
                assert_contains(sandbox.gate(&["upkeep", "part"]).success(), "part: done");
                assert_eq!(sandbox.gate(&["upkeep", "part"]).success(), "");
            }
            sandbox.sh("git -C $ROOT/part.git fsck --no-dangling");
        },
    );
}

#[test]
fn the_sites_own_settings_decide_what_is_done() {
    let all = "bitmap commit-graph packed-refs";
    let cases = [
        ("gc.auto 0", "", "left alone, since gc.auto is 0"),
        ("maintenance.auto false", "", "left alone, since maintenance.auto is false"),
        ("maintenance.strategy none", "", "left alone, since maintenance.strategy is none"),
        ("extensions.preciousObjects true", "", "left alone, since it has extensions.preciousObjects"),
        ("maintenance.gc.enabled false", "", ""),
        ("gc.auto 100000", "", ""),
        ("repack.writeBitmaps false", "commit-graph packed-refs", "done"),
        ("maintenance.commit-graph.enabled false", "bitmap packed-refs", "done"),
        ("maintenance.pack-refs.enabled false", "bitmap commit-graph", "done"),
        ("pack.threads 1", all, "done"),
    ];
    at_once(cases, |(setting, made, message)| {
        let sandbox = Sandbox::new();
        let repo = unpacked(&sandbox, "");
        repo.sh(&format!("git config {setting}"));
        assert_contains(sandbox.gate(&["upkeep"]).success(), message);
        let files = repo.sh("find . -type f");
        assert_eq!(Vec::from_iter(all.split(' ').filter(|name| files.contains(name))).join(" "), made);
        assert!(!sandbox.gate(&["upkeep"]).success().contains("done"));
    });
}

#[test]
fn one_damaged_repository_fails_the_command_and_not_the_others() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    sandbox.sh("cd $ROOT; cp -R app.git a.git; cd a.git/objects/pack; chmod u+w *; truncate -s 2000 *.pack");
    let before = sandbox.sh("ls $ROOT/a.git/objects/pack");
    assert_contains(sandbox.gate(&["upkeep"]).failure(), "git-http-gate: a: git gc failed");
    assert!(has_bitmap(&repo));
    assert_eq!(sandbox.sh("ls $ROOT/a.git/objects/pack"), before);
    assert_contains(sandbox.gate(&["upkeep", "typo"]).failure(), "there is no repository \"typo\"");
}

#[test]
fn a_terminal_shows_what_is_being_done() {
    let sandbox = Sandbox::new();
    unpacked(&sandbox, "");
    hold_git_at(&sandbox, "gc", "");
    let mut command = sandbox.command("script");
    let gate = format!("{} upkeep", sandbox.gate_program().display());
    let mut terminal = Process::spawn(command.args(["-qefc", &gate, "/dev/null"]));
    terminal.wait_for("show progress", |it| it.stdout().contains("app: repacking everything, 1 s"));
    release(&sandbox);
    assert_contains(terminal.finish().success(), "nothing more is due");
}

#[test]
fn root_leaves_every_file_to_the_owner_of_the_repositories() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    let mut timer = crate::harness::as_root("env");
    timer.args(sandbox.server_environment().iter().map(|(name, value)| format!("{name}={value}")));
    let unit = include_str!("../../../contrib/systemd/git-http-gate-upkeep.service");
    let arguments = unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/bin/git-http-gate "));
    Process::spawn(timer.arg(sandbox.gate_program()).args(arguments.unwrap().split(' '))).finish().success();
    assert!(has_bitmap(&repo));
    assert_eq!(sandbox.sh("find $ROOT -user root"), "");
}

#[test]
fn check_notes_a_large_repository_until_it_is_packed() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'\n");
    sandbox.empty_repo("small.git", "--bare").sh(&format!("{GROW} grow 400"));
    sandbox.empty_repo("large.git", "--bare").sh(&format!("{GROW} grow 3400"));
    let report = sandbox.gate(&["check"]).success();
    assert_contains(&report, "large.git: with about 10200 objects, it would be cloned faster");
    assert_contains(&report, "run `git-http-gate upkeep large`, and write `enabled = true` under [upkeep]");
    assert!(!report.contains("small"), "{report}");
    sandbox.gate(&["upkeep", "large"]).success();
    assert!(!sandbox.gate(&["check"]).success().contains("upkeep"));
}

#[test]
fn a_fork_that_has_one_of_its_sources_packs_is_packed_by_every_git() {
    at_once(every_git(), |git| {
        let sandbox = Sandbox::with_git(git);
        unpacked(&sandbox, "").sh(&format!(
            "{GROW} grow 2; git repack -dq; git clone -q --bare --shared -c gc.auto=80 . ../fork.git
            cp $(ls -S objects/pack/*.pack | tail -1 | sed 's/pack$/*/') ../fork.git/objects/pack
            cd ../fork.git; grow 2; git repack -dlq; grow 5"
        ));
        assert_contains(sandbox.gate(&["upkeep", "fork"]).success(), "fork: done");
        assert_eq!(sandbox.sh("cd $ROOT/fork.git; git fsck --no-dangling; git count-objects | cut -c1"), "0");
    });
}

#[test]
fn work_that_has_no_effect_or_cannot_be_recorded_is_not_repeated() {
    let sandbox = Sandbox::new();
    let repo = unpacked(&sandbox, "");
    repo.sh("chmod a-w objects/info");
    assert_contains(sandbox.gate(&["upkeep"]).failure(), "cannot write to objects/info");
    assert!(!has_bitmap(&repo));

    repo.sh("chmod u+w objects/info; for n in $(seq 60); do git update-ref refs/bisect/$n main; done");
    assert_contains(sandbox.gate(&["upkeep"]).success(), "packing refs");
    assert_eq!(sandbox.gate(&["upkeep"]).success(), "");
}
