//! Which folders take a backup.

use std::fs::File;

use super::*;

#[test]
fn a_new_or_empty_folder_becomes_private() {
    let sandbox = open_site();
    sandbox.sh("mkdir -p -m 777 ../empty/lost+found");
    for folder in ["new", "empty"] {
        sandbox.gate(&["backup", folder]).success();
        assert_eq!(sandbox.sh(&format!("stat -c %a ../{folder}")), "700");
    }
}

#[test]
fn a_folder_that_is_no_backup_or_overlaps_the_root_is_left_alone() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    sandbox.write("photos/one.jpg", "");
    sandbox.write("later/git-http-gate.backup", "git-http-gate-backup 2\n");
    sandbox.sh("ln -s git ../link");
    let listing = || sandbox.sh("cd ..; find git photos later -printf '%p %m\n' | sort");
    let before = listing();
    for (folder, cause) in [
        ("photos", "neither empty nor a backup"),
        ("photos/one.jpg", "Not a directory"),
        ("later", "a format that this release does not know"),
        ("git", "inside the root"),
        ("git/copy", "inside the root"),
        ("link/copy", "inside the root"),
        ("photos/../git/app.git/copy", "inside the root"),
        (".", "holds the root"),
        ("unmounted/copy", "cannot make"),
    ] {
        assert_contains(sandbox.gate(&["backup", folder]).failure(), cause);
    }
    assert_eq!(listing(), before);
}

#[test]
fn a_link_from_the_root_into_the_backup_is_not_followed() {
    let sandbox = open_site();
    sandbox.repo("app.git");
    back_up(&sandbox).success();
    sandbox.sh("ln -s ../backup $ROOT/copy");
    assert_contains(back_up(&sandbox).failure(), "leads into the backup");
    assert_eq!(sandbox.sh("ls ../backup/repos"), "app.git");
}

#[test]
fn a_run_on_another_machine_keeps_this_one_out() {
    let sandbox = open_site();
    back_up(&sandbox).success();
    // This is the lock that NFS passes on.
    let lock = File::open(sandbox.write("backup/.git-http-gate.lock", "")).unwrap();
    lock.lock().unwrap();
    assert_contains(back_up(&sandbox).failure(), "another backup is writing");
}
