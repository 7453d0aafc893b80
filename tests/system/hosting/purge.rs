//! `repo purge`, with real clients.

use super::*;

const RULES: &str = "repo **\n read carol\n force alice\n";

/// `app` has had a secret file, and a secret in LFS, until alice forced both away. The client's files `commit`,
/// `blob` and `oid` have their ids.
fn with_a_forced_away_secret<'a>(sandbox: &'a Sandbox, site: &Site, init_flags: &str) -> Repo<'a> {
    let repo = sandbox.empty_repo("app.git", init_flags);
    run_as(site, "alice", "cd work; git lfs install --local; git lfs track '*.bin'; echo good >good.bin
        git add .; git commit -qm good; git remote add origin $URL/app.git; git push -q origin main
        echo hunter2 | tee secret >secret.bin; git add .; git commit -qm oops; git push -q origin main
        git rev-parse HEAD >../commit; git rev-parse HEAD:secret >../blob; sha256sum <secret.bin | cut -c-64 >../oid
        git clone -q $URL/app.git ../cached
        git reset -q --hard HEAD~; git push -qf origin main").success();
    repo
}

fn purging_site(git: &'static Git) -> Sandbox {
    host_with_git(
        git,
        RULES,
        &format!("{SETTINGS}\npush.keep = '30d'\nlfs.enabled = true\ncache.dir = 'packs'"),
    )
}

/// Whether a reader gets the commit, the blob and the LFS object by their ids.
fn can_fetch_secret(site: &Site) -> [bool; 3] {
    let fetch =
        |id| format!("rm -rf thief; git init -q thief; git -C thief fetch -q $URL/app.git $(cat {id})");
    [fetch("commit"), fetch("blob"), "curl -f $URL/app.git/info/lfs/objects/$(cat oid)".into()]
        .map(|script| run_as(site, "carol", &script).status.success())
}

#[test]
fn a_secret_that_was_just_forced_away_is_gone_from_every_route_and_from_the_cache() {
    let formats =
        Git::all().iter().map(|git| (git, "--bare")).chain([(Git::newest(), "--bare --ref-format=reftable")]);
    at_once(formats.collect::<Vec<_>>(), |(git, init_flags)| {
        let sandbox = purging_site(git);
        let site = sandbox.serve(&[]);
        let repo = with_a_forced_away_secret(&sandbox, &site, init_flags);
        repo.sh("git -c gc.cruftPacks=true gc -q; git config gc.bigPackThreshold 1");
        assert_eq!(can_fetch_secret(&site), [true; 3]);
        assert_ne!(sandbox.sh("find $SANDBOX/packs -name '*.pack'"), "");

        let said = sandbox.gate(&["repo", "purge", "app", "--yes"]).success();

        assert_contains(&said, &format!("the kept tip {} of refs/heads/main", sandbox.sh("cat commit")));
        assert_eq!(sandbox.sh("find $SANDBOX/packs -name '*.pack'"), "");
        assert_eq!(can_fetch_secret(&site), [false; 3]);
        repo.sh("git fsck --full; ! git cat-file -e $(cat $HOME/blob)");
        assert_eq!(sandbox.gate(&["repo", "history", "app"]).success(), "");
        run_as(&site, "carol", "git clone -q $URL/app.git after; cd after; git lfs install --local; git lfs pull; grep good good.bin").success();
        assert_eq!(events(&sandbox, "repository").pop().unwrap()["action"], "purge");
    });
}

#[test]
fn nothing_goes_without_a_yes() {
    let sandbox = purging_site(Git::newest());
    let site = sandbox.serve(&[]);
    with_a_forced_away_secret(&sandbox, &site, "--bare");
    let asked = sandbox.try_sh("echo n | $GATE repo purge app");
    assert_contains(&asked.stdout, "goes for good: 4 git objects that no ref leads to");
    assert_contains(asked.failure(), "nothing is purged");
    assert_eq!(can_fetch_secret(&site), [true; 3]);
}

#[test]
fn a_sites_reflog_does_not_hold_a_secret_back() {
    let sandbox = host(RULES, SETTINGS);
    let repo = sandbox.repo("app.git");
    let tip = repo.id("main");
    repo.sh("git config gc.reflogExpireUnreachable never; git update-ref --create-reflog refs/heads/x main
        git update-ref refs/heads/x main~; git update-ref refs/heads/main main~; git tag -d v1");
    sandbox.gate(&["repo", "purge", "app", "--yes"]).success();
    repo.sh(&format!("! git cat-file -e {tip}"));
}

#[test]
fn it_waits_for_a_push_that_needs_what_no_ref_leads_to() {
    let sandbox = purging_site(Git::newest());
    let site = sandbox.serve(&[]);
    let repo = with_a_forced_away_secret(&sandbox, &site, "--bare");
    // By this hook, git has checked the push's objects and has moved them out of their quarantine.
    repo.hook(
        "update",
        "touch $SANDBOX/held; while [ -e $SANDBOX/held ] && [ ! -e $SANDBOX/go ]; do sleep 0.05; done",
    );
    let mut push = Process::spawn(&mut script_as(
        &site,
        "alice",
        "git -C work push origin $(cat commit):refs/heads/back",
    ));
    wait_until("the push is held", || sandbox.has("held"));
    let mut purge = Process::spawn(&mut sandbox.gate_command(&["repo", "purge", "app", "--yes"]));
    purge.wait_for("say what will go", |purge| purge.stdout().contains("cached packs"));
    sandbox.write("go", "");

    push.finish().success();
    purge.finish().success();
    repo.sh("git fsck --full");
    assert_eq!(can_fetch_secret(&site), [true; 3]);
}

#[test]
fn it_fails_if_git_has_kept_anything() {
    let sandbox = host(RULES, SETTINGS);
    let repo = sandbox.repo("app.git");
    repo.sh("git repack -adq; for pack in objects/pack/*.pack; do touch ${pack%pack}keep; done
        git tag -d v1; git update-ref refs/heads/main main~");
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "can still be fetched");
    assert_eq!(events(&sandbox, "repository")[0]["result"], "partial");
    repo.sh("rm objects/pack/*.keep");
    sandbox.gate(&["repo", "purge", "app", "--yes"]).success();
}

#[test]
fn a_lender_is_never_purged_and_its_borrower_says_what_stays() {
    let sandbox = host(RULES, SETTINGS);
    let repo = sandbox.repo("app.git");
    repo.sh(
        "git clone -q --bare --shared . ../fork.git; git tag -d v1; git update-ref refs/heads/main main~",
    );
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "borrows its objects");
    repo.sh("cd ../fork.git; git fsck --full; git tag -d v1");
    assert_contains(sandbox.gate(&["repo", "purge", "fork", "--yes"]).failure(), "that it borrows from");
}

#[test]
fn a_damaged_repository_is_left_as_it_is() {
    let sandbox = host(RULES, SETTINGS);
    let repo = sandbox.repo("app.git");
    let spare = repo.sh("echo spare | git hash-object -w --stdin");
    repo.sh(&format!("echo {} >refs/heads/damaged", "1".repeat(40)));
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "nothing is purged");
    repo.sh(&format!("git cat-file -e {spare}"));
}

#[test]
fn a_deleted_repository_goes_for_good_and_its_successor_stays() {
    let sandbox = host(RULES, SETTINGS);
    sandbox.repo("app.git").sh("touch of-the-first");
    sandbox.sh("$GATE repo delete app --yes; $GATE repo create app");
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).success(), "the repository app that");
    assert_eq!(sandbox.sh("find $ROOT -name of-the-first; $GATE repo list"), "app");

    sandbox.sh("$GATE repo delete app --yes; $GATE repo purge app --yes");
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "nor a deleted one");
}

#[test]
fn a_purge_between_an_lfs_upload_and_its_push_loses_nothing() {
    let sandbox = purging_site(Git::newest());
    let site = sandbox.serve(&[]);
    with_a_forced_away_secret(&sandbox, &site, "--bare");
    run_as(
        &site,
        "alice",
        "cd work; echo new >new.bin; git add .; git commit -qm new; git lfs push origin main",
    )
    .success();
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).success(), "set aside");
    run_as(&site, "alice", "git -C work push -q --no-verify origin main").success();

    run_as(&site, "carol", "git clone -q $URL/app.git after; cd after; git lfs install --local; git lfs pull; grep -x new new.bin").success();
    assert_eq!(can_fetch_secret(&site), [false; 3]);
}

#[test]
fn check_finds_the_setting_with_which_git_would_purge_kept_tips_itself() {
    let sandbox = purging_site(Git::newest());
    let site = sandbox.serve(&[]);
    let repo = with_a_forced_away_secret(&sandbox, &site, "--bare");
    repo.sh("git config gc.reflogExpireUnreachable now");
    assert_contains(sandbox.gate(&["check"]).failure(), "git drops what push.keep keeps");

    repo.sh("git config gc.reflogExpireUnreachable 1.day; git gc -q --prune=now; git cat-file -e $(cat $HOME/commit)");
    sandbox.gate(&["check"]).success();
}

#[test]
fn pushes_stay_held_off_while_the_git_of_a_killed_purge_runs_on() {
    let sandbox = host(RULES, &format!("{SETTINGS}\nlimits.queue_time = '1s'"));
    let repo = sandbox.repo("app.git");
    let site = sandbox.serve(&[]);
    // Git's clean-up runs this hook when it packs the refs.
    repo.hook(
        "reference-transaction",
        "[ -e $SANDBOX/held ] && exit; touch $SANDBOX/held; while [ -e $SANDBOX/held ] && [ ! -e $SANDBOX/go ]; do sleep 0.05; done",
    );
    let mut purge = Process::spawn(&mut sandbox.gate_command(&["repo", "purge", "app", "--yes"]));
    wait_until("git is at work", || sandbox.has("held"));
    purge.signal(rustix::process::Signal::KILL);
    purge.finish();

    let push = || run_as(&site, "alice", "git -C work push $URL/app.git main:new");
    let during = push();
    sandbox.write("go", "");
    assert_contains(during.failure(), "is being purged");
    wait_until("a push is taken", || push().status.success());
    repo.sh("git fsck --full");
}

#[test]
fn it_refuses_while_the_index_of_a_deploy_hook_would_hold_a_file_back() {
    let sandbox = host(RULES, SETTINGS);
    let repo = sandbox.repo("app.git");
    repo.sh("git update-index --add --cacheinfo 100644,$(echo hunter2 | git hash-object -w --stdin),secret");
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "the file `index`");
    repo.sh("rm index");
    sandbox.gate(&["repo", "purge", "app", "--yes"]).success();
}

#[test]
fn precious_objects_are_never_purged() {
    let sandbox = host(RULES, SETTINGS);
    sandbox.repo("app.git").sh("git config extensions.preciousObjects true");
    assert_contains(sandbox.gate(&["repo", "purge", "app", "--yes"]).failure(), "nothing is purged");
}

#[test]
fn a_deleted_repository_is_found_though_a_rename_has_left_a_link_in_its_place() {
    let sandbox = Sandbox::new();
    sandbox.configure("root = 'git'");
    let tip = sandbox.repo("app.git").id("main");
    sandbox.sh("$GATE repo delete app --yes; $GATE repo create app; $GATE repo rename app other --yes");

    assert_contains(sandbox.gate(&["repo", "history", "app"]).success(), "(repository)");
    assert_contains(sandbox.try_sh("echo n | $GATE repo purge app").stdout, "the repository app that");
    assert_contains(sandbox.gate(&["repo", "restore", "app", "--yes"]).failure(), "remove that link");
    assert_eq!(
        sandbox.sh("rm $ROOT/app.git; $GATE repo restore app --yes >&2; git -C $ROOT/app.git rev-parse main"),
        tip
    );
}
