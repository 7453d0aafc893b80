//! Kept tips and deleted repositories in a backup, and how a secret leaves it.

use super::*;
use crate::common::hosting::{host_with_git, run_as};

const ACL: &str = "repo *\n force alice\n";

#[test]
fn a_standby_can_restore_a_deleted_branch_and_a_deleted_repository() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, "push.keep = '30d'");
        let flags = if git.has_reftable() { "--bare --ref-format=reftable" } else { "--bare" };
        let repos = [sandbox.repo("app.git"), sandbox.empty_repo("new.git", flags).with_history()];
        let deleted = sandbox.repo("deleted.git").refs();
        let (site, tip) = (sandbox.serve(&[]), sandbox.sh("git -C work rev-parse HEAD"));
        for repo in &repos {
            let script =
                format!("cd work; git push -q $URL/{0} main:topic; git push -q $URL/{0} :topic", repo.name);
            run_as(&site, "alice", &script).success();
            repo.sh("git gc -q --prune=now");
        }
        sandbox.gate(&["repo", "delete", "deleted", "--yes"]).success();
        for _ in 0..2 {
            assert_eq!(back_up(&sandbox).stderr, "");
        }
        drop(site);

        let restored = sandbox.sh("rm -rf $ROOT; cd ../backup; export GIT_HTTP_GATE_CONFIG=$PWD/config.toml
            for name in app new; do
                git -C repos/$name.git gc -q --prune=now
                $GATE repo restore $name topic --yes >&2; git -C repos/$name.git rev-parse topic
            done
            $GATE repo restore deleted --yes >&2; $GATE check --objects >&2");
        assert_eq!(restored, format!("{tip}\n{tip}"));
        assert_eq!(sandbox.sh("git -C ../backup/repos/deleted.git for-each-ref"), deleted);
    });
}

#[test]
fn a_kept_tip_without_its_commit_is_damage() {
    at_once(Git::all(), |git| {
        let sandbox = host_with_git(git, ACL, "push.keep = '30d'");
        let (repo, tip) = (sandbox.repo("app.git"), sandbox.sh("git -C work rev-parse HEAD"));
        let script = "cd work; git push -q $URL/app.git main:topic; git push -q $URL/app.git :topic";
        run_as(&sandbox.serve(&[]), "alice", script).success();
        repo.sh(&format!("rm -f objects/{}/{}", &tip[..2], &tip[2..]));
        assert_contains(back_up(&sandbox).failure(), "it is damaged");
        assert_contains(sandbox.gate(&["check", "--objects"]).failure(), "it is damaged");
    });
}

#[test]
fn a_purged_secret_leaves_the_backup_by_the_manuals_command() {
    let page = include_str!("../../../man/git-http-gate-backup.7");
    let command = crate::common::manual::between(page, [".Ss Removing a secret", "2n\n", "\n.Ed"]);
    let sandbox = host_with_git(Git::newest(), ACL, "push.keep = '30d'\nlfs.enabled = true");
    sandbox.repo("app.git");
    store_lfs_object(&sandbox, "app.git", "hunter2");
    let site = sandbox.serve(&[]);
    run_as(
        &site,
        "alice",
        "cd work; git commit -q --allow-empty -m hunter2; git push -q $URL/app.git main:topic",
    )
    .success();
    let holders = || {
        sandbox.sh("grep -rl hunter2 ../backup || true; for head in $(find ../backup -path '*.git/HEAD'); do
            git -C ${head%/HEAD} cat-file --batch-all-objects --batch | grep -a hunter2 || true; done")
    };
    back_up(&sandbox).success();
    assert_eq!(holders().lines().count(), 2);

    run_as(&site, "alice", "git -C work push -qf $URL/app.git main~:topic").success();
    sandbox.gate(&["repo", "purge", "app", "--yes"]).success();
    sandbox.sh(&command.replace("git-http-gate", "$GATE").replace("/mnt", "$SANDBOX"));

    assert_eq!(holders(), "");
    assert_copied(&sandbox, "app.git");
}
