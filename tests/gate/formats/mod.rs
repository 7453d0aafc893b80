//! Files that version 0.3.0 stored. Sites have files like these. Never change them: a new format gets a fixture of
//! its own.
//!
//! `data/root` has kept tips, an LFS object that a purge set aside, and a trash. `data/backup-version-1` is its
//! backup. Git's objects are not among them, so that all is text; `data/history` makes those again.

use std::fs;
use std::path::Path;

use crate::common::backup::{assert_copied, back_up, sound_refs};
use crate::common::hosting::{PASSWORD, host, run_as};
use crate::common::lfs::oid;
use crate::harness::*;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/gate/formats/data");
/// The two commits of `data/history`.
const FIRST: &str = "40f6b6b8b29dd8d2ff4ed047ba39e47479309fd1";
const SECOND: &str = "8fc50dc1242a80cf779ca2b94b6b0f1f72690c49";

fn copy(sandbox: &Sandbox, from: &Path, to: &Path) {
    if from.is_file() {
        sandbox.write(to, fs::read(from).unwrap());
        return;
    }
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        copy(sandbox, &entry.path(), &to.join(entry.file_name()));
    }
}

/// Copies `data/FIXTURE` to `folder`, and gives each repository in it its objects.
fn unpack(sandbox: &Sandbox, fixture: &str, folder: &str) {
    copy(sandbox, &Path::new(DATA).join(fixture), folder.as_ref());
    sandbox.write("history", include_str!("data/history"));
    sandbox.sh(&format!(
        "git init -q --bare --object-format=sha1 history.git; git -C history.git fast-import --quiet <../history
        for refs in $(find ../{folder} -name packed-refs); do
            mkdir $(dirname $refs)/refs; cp -R history.git/objects $(dirname $refs)
        done"
    ));
}

/// Without `push.keep`, nothing expires, however old the fixtures become.
fn site() -> Sandbox {
    let sandbox = host("repo *\n force alice\n", "export_all = true\nlfs.enabled = true");
    unpack(&sandbox, "root", "git");
    sandbox
}

fn get(sandbox: &Sandbox, path: &str) -> Reply {
    sandbox.cgi(&Request::get(path).login("alice", PASSWORD))
}

#[test]
fn kept_tips_1_are_listed_and_restored() {
    let sandbox = site();
    let history = sandbox.sh("$GATE repo history app");
    assert_contains(&history, &format!("2026-12-24T22:03:00Z refs/heads/main {SECOND} overwritten by alice"));
    assert_contains(&history, &format!("2026-12-24T22:03:00Z refs/heads/topic {SECOND} deleted by alice"));

    sandbox.sh("$GATE repo restore app topic --yes");

    assert_contains(sound_refs(&sandbox, "git/app.git"), &format!("refs/heads/topic {SECOND}"));
}

#[test]
fn a_purge_removes_kept_tips_1_with_the_refs_that_hold_them() {
    let sandbox = site();
    sandbox.sh("$GATE repo purge app --yes");
    assert_eq!(sandbox.sh("$GATE repo history app; find $ROOT -name 'KEPT_*'"), "");
    sandbox.try_sh(&format!("git -C $ROOT/app.git cat-file -t {SECOND}")).failure();
}

#[test]
fn trash_1_gives_a_repository_back_with_its_link_and_its_old_name() {
    let sandbox = site();
    assert_contains(sandbox.sh("$GATE repo history tool"), "(repository) - deleted by root");

    sandbox.sh("$GATE repo restore tool --yes");

    assert_contains(sound_refs(&sandbox, "git/tool.git"), &format!("refs/heads/main {FIRST}"));
    for name in ["tool", "alias", "old"] {
        assert_contains(get(&sandbox, &format!("/{name}.git/info/refs")).body, FIRST);
    }
}

#[test]
fn an_lfs_object_in_purged_1_comes_back_with_a_push_that_names_it() {
    let (sandbox, oid) = (site(), oid(b"large"));
    let download = || get(&sandbox, &format!("/app.git/info/lfs/objects/{oid}"));
    assert_eq!(download().status, 404);

    let pointer =
        format!("printf 'version https://git-lfs.github.com/spec/v1\\noid sha256:{oid}\\nsize 5\\n'");
    sandbox.sh(&format!("cd work; {pointer} >pointer; git add pointer; git commit -qm pointer"));
    run_as(&sandbox.serve(&[]), "alice", "git -C work push $URL/app.git main:new").success();

    assert_eq!(download().body, b"large");
}

#[test]
fn check_reads_upkeeps_record_1() {
    let sandbox = site();
    sandbox.write("git/app.git/objects/info/git-http-gate.upkeep", include_str!("data/upkeep-version-1"));
    assert_contains(sandbox.sh("$GATE check"), "its last upkeep failed: git gc failed: bad numeric config");
}

#[test]
fn backup_1_is_a_sound_standby_and_takes_a_later_run() {
    let sandbox = site();
    unpack(&sandbox, "backup-version-1", "backup");
    let standby = "$GATE --config $SANDBOX/backup/config.toml";
    sandbox.sh(&format!("{standby} check --objects"));
    assert_eq!(sandbox.sh(&format!("{standby} repo list --user alice")), "app read write force");

    sandbox.sh(&format!("git -C $ROOT/app.git branch later {SECOND}"));
    back_up(&sandbox).success();

    assert_copied(&sandbox, "app.git");
    assert_eq!(sandbox.sh("find ../backup -path '*/gone/*' -name app.git"), "");
}
