//! What a copy holds.

use super::*;
use crate::common::hosting::{self, TEAM, events, host};
use crate::common::lfs::{lock_request, oid};

#[test]
fn a_copy_has_every_ref_and_the_repositorys_own_files() {
    let sandbox = open_site();
    let repo = sandbox.repo("team/app.git");
    repo.hook("update", "exit 0");
    repo.sh(
        "git update-ref refs/hidden/one main~; git config transfer.hideRefs refs/hidden; git pack-refs --all
        git update-ref refs/namespaces/a/refs/heads/main main~2; git branch other main~
        git symbolic-ref refs/heads/alias refs/heads/main; git symbolic-ref HEAD refs/heads/other
        echo Ours >description; echo 'read bob' >git-http-gate.acl; touch git-daemon-export-ok
        ln -s /usr/share/hook hooks/post-receive; touch hooks/Gemfile.lock
        mkfifo pipe; touch refs/heads/main.lock gc.pid; mkdir objects/tmp_objdir-incoming-1",
    );
    sandbox.empty_repo(".hidden/empty.git", "--bare");

    assert_contains(back_up(&sandbox).success(), "2 repositories, 2 changed");

    assert_copied(&sandbox, "team/app.git");
    assert_copied(&sandbox, ".hidden/empty.git");
    for file in ["config", "description", "git-http-gate.acl", "git-daemon-export-ok", "hooks/Gemfile.lock"] {
        assert_eq!(
            sandbox.read(format!("backup/repos/team/app.git/{file}")),
            sandbox.read(repo.path.join(file))
        );
    }
    let script = "cd ../backup/repos/team/app.git; hooks/update; readlink hooks/post-receive
        find . -name pipe -o -name main.lock -o -name gc.pid -o -name 'tmp_*'";
    assert_eq!(sandbox.sh(script), "/usr/share/hook");
}

#[test]
fn a_copy_is_sound_without_what_the_original_borrows_or_links_to() {
    let sandbox = open_site();
    sandbox.repo("lender.git").sh(&format!("git repack -qadb; {}", commit("loose")));
    sandbox.sh("cd $ROOT; git clone -q --bare --shared lender.git fork.git
        git clone -q --bare --shared fork.git far.git
        git clone -q --bare --depth 1 file://$ROOT/lender.git shallow.git
        git clone -q --bare lender.git ../outside.git; ln -s ../outside.git linked.git
        mkdir ../disk; git clone -q --bare lender.git ../disk/a.git; ln -s ../disk more
        git clone -q --bare lender.git spread.git; mkdir ../lfs; ln -s ../../lfs spread.git/lfs
        for part in objects config; do mv spread.git/$part ../$part; ln -s ../../$part spread.git; done");
    let object = store_lfs_object(&sandbox, "spread.git", "large");
    let names = ["fork.git", "far.git", "shallow.git", "linked.git", "more/a.git", "spread.git"];
    let refs = names.map(|name| sound_refs(&sandbox, &format!("git/{name}")));

    back_up(&sandbox).success();
    sandbox.sh("cd ..; rm -rf git outside.git disk lfs objects config backup/repos/lender.git");

    assert_eq!(names.map(|name| sound_refs(&sandbox, &format!("backup/repos/{name}"))), refs);
    assert_eq!(sandbox.read(format!("backup/repos/spread.git/{object}")), "large");
}

#[test]
fn a_work_tree_is_copied_bare_and_further_names_stay_links_when_the_backup_moves() {
    let sandbox = open_site();
    sandbox.repo("team/app.git");
    sandbox.sh("cd $ROOT; git clone -q team/app.git work; git -C work worktree add -q ../second
        git clone -q --separate-git-dir ../apart team/app.git split
        ln -s $ROOT/team/app.git alias.git; ln -s team old-team; ln -s .. team/all; ln -s nowhere dangling");

    assert_contains(back_up(&sandbox).success(), "3 repositories");
    sandbox.sh("cd ..; mv backup moved; rm -rf git apart");

    let bare = "cd ../moved/repos
        for name in work split second; do git -C $name/.git config core.bare; ls $name; done";
    assert_eq!(sandbox.sh(bare), "true\ntrue\ntrue");
    for name in ["alias.git", "old-team/app.git", "team/all/alias.git"] {
        let real = sandbox.path("moved/repos").join(name).canonicalize().unwrap();
        assert_eq!(real, sandbox.path("moved/repos/team/app.git"));
    }
    assert_contains(sound_refs(&sandbox, "moved/repos/second/.git"), "refs/heads/second");
}

#[test]
fn a_backup_serves_as_a_standby_with_the_logins_rules_lfs_objects_and_locks() {
    let sandbox =
        host("repo app\n write alice\n read bob\n", &format!("lfs.enabled = true\n{}", hosting::SETTINGS));
    let repo = sandbox.repo("app.git");
    store_lfs_object(&sandbox, "app.git", "large");
    let token = sandbox.gate(&["token", "create", "bob"]).success();
    assert_eq!(sandbox.serve(&[]).call(&lock_request("alice", "logo.psd")).status, 201);
    let main = repo.id("main");
    back_up(&sandbox).success();
    sandbox
        .sh("cd ..; rm -r git config.toml acl htpasswd tokens; mv backup standby; ln -s standby/repos git");

    let config = sandbox.path("standby/config.toml").display().to_string();
    assert_contains(
        sandbox.gate(&["check", "--objects", "--config", &config]).success(),
        "in 1 repositories",
    );
    let site = sandbox.serve(&["--config", &config]);
    assert_eq!(
        site.sh(&format!("git clone -q http://bob:{token}@$HOST_PATH/app.git; git -C app rev-parse HEAD")),
        main
    );
    site.try_sh("git ls-remote http://carol:secret@$HOST_PATH/app.git").failure();
    site.sh("git -C work push -q http://alice:secret@$HOST_PATH/app.git main:new");
    let get =
        |path: &str| site.call(&Request::get(&format!("/app.git/info/lfs/{path}")).login("bob", "secret"));
    assert_eq!(get(&format!("objects/{}", oid(b"large"))).expect(200), "large");
    assert_contains(get("locks").expect(200), "logo.psd");
    assert_contains(sandbox.read("standby/standby-audit.jsonl"), "refs/heads/new");
}

#[test]
fn the_configurations_files_are_copied_as_they_are_now_and_the_run_is_audited() {
    let sandbox = host(TEAM, hosting::SETTINGS);
    sandbox.write("keys/bob.pub", "a key");
    sandbox.write("audit.jsonl.1", "older lines");
    let copy = |name: &str| format!("backup/files{}", sandbox.path(name).display());
    back_up(&sandbox).success();
    for name in ["config.toml", "acl", "htpasswd", "keys/bob.pub", "audit.jsonl.1"] {
        assert_eq!(sandbox.read(copy(name)), sandbox.read(name));
    }

    sandbox.sh("rm ../keys/bob.pub");
    assert_eq!(back_up(&sandbox).stderr, "");
    assert!(!sandbox.has(copy("keys/bob.pub")));
    assert_eq!(events(&sandbox, "backup")[1]["result"], "ok");

    sandbox.sh("rm ../htpasswd");
    assert_contains(back_up(&sandbox).stderr, "no longer has all that files held");
    assert_contains(sandbox.sh("cat $(find ../backup/gone -name htpasswd)"), "alice");
}
