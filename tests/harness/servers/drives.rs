//! Real file systems whose power a test can cut.
//!
//! Each drive is an ext4 image on a loop device. What a program has not synced is still in the kernel's
//! memory, so a copy of the image holds what a power cut would leave. The images lie on XFS, which clones a
//! file in one step: the copy is one moment's state even while programs write. A real disk's own cache, which
//! can lose or reorder writes that were not flushed, is not imitated.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, thread};

use rustix::process::{getegid, geteuid};

use super::{Output, Sandbox, is_root, run};

/// Set in the process that [`with_own_mounts`] starts.
const HAS_OWN_MOUNTS: &str = "GATE_TEST_HAS_OWN_MOUNTS";

/// With these, ext4 neither commits its journal by the clock nor saves a renamed file unasked. Flushes only
/// cost time, since a clone has every write that reached the image.
const MOUNT_OPTIONS: &str = "loop,commit=3600,noauto_da_alloc,nobarrier,noinit_itable";

/// Runs the calling test again in a process with a private mount namespace, and there calls `test`.
/// However that process ends, the kernel then frees its mounts and their loop devices.
pub fn with_own_mounts(test: impl FnOnce()) {
    if env::var_os(HAS_OWN_MOUNTS).is_some() {
        return test();
    }
    let mut command = as_root("unshare");
    command.args(["--mount", "setpriv", "--init-groups"]);
    command.args([format!("--reuid={}", geteuid().as_raw()), format!("--regid={}", getegid().as_raw())]);
    // sudo clears the environment. Only what the tests read is passed on, since anyone can see arguments.
    command.args(["env", &format!("{HAS_OWN_MOUNTS}=1")]);
    for name in ["PATH", "TMPDIR", "RUST_BACKTRACE", "SOAK_SECONDS", "SOAK_SEED"] {
        command.args(env::var(name).map(|value| format!("{name}={value}")));
    }
    command.arg(env::current_exe().unwrap());
    let output =
        command.args(["--exact", "--nocapture", thread::current().name().unwrap()]).output().unwrap();

    let stdout = String::from_utf8_lossy(&output.stdout);
    print!("{stdout}{}", String::from_utf8_lossy(&output.stderr));
    assert!(stdout.contains("test result: ok. 1 passed"), "the test failed in its own process");
}

pub struct Drives<'a> {
    sandbox: &'a Sandbox,
    /// The drives' folders in the sandbox, with spaces between them.
    names: String,
    images: PathBuf,
}

/// What a cut has left of each drive, mounted under its name in one folder.
pub struct Remains<'a> {
    drives: &'a Drives<'a>,
    pub folder: PathBuf,
}

impl Sandbox {
    /// Mounts an empty drive on each of these folders. On ext4 any sync saves every change to a folder, so
    /// one program's sync hides the lack of another's unless they write to different drives.
    #[track_caller]
    pub fn drives(&self, folders: &[&str]) -> Drives<'_> {
        assert!(env::var_os(HAS_OWN_MOUNTS).is_some(), "drives need `with_own_mounts`");
        let drives = Drives { sandbox: self, names: folders.join(" "), images: self.fresh_path("images") };
        let script = format!(
            "mkdir $IMAGES; truncate -s 64G $IMAGES.xfs; mkfs.xfs -q -m reflink=1 $IMAGES.xfs
            mount -o loop $IMAGES.xfs $IMAGES
            for name in $NAMES; do
                mkfs.ext4 -q -J size=64 -E lazy_itable_init,lazy_journal_init,root_owner=$(stat -c %u:%g .) $IMAGES/$name 16G
                mkdir -p $name; mount -o {MOUNT_OPTIONS} $IMAGES/$name $name; rmdir $name/lost+found
            done"
        );
        drives.root_sh(&self.path(""), &script).success();
        drives
    }
}

impl Drives<'_> {
    /// Saves all that has been written, as a test must after its own set-up.
    pub fn sync(&self) {
        self.root_sh(&self.sandbox.path(""), "sync --file-system $NAMES").success();
    }

    /// Does what ext4 does by itself every five seconds: it saves new names, but not yet their content.
    pub fn commit_journals(&self) {
        let script = "for name in $NAMES; do touch $name; sync $name; done";
        self.root_sh(&self.sandbox.path(""), script).success();
    }

    /// Shows what would be left if the power failed now. The drives themselves carry on.
    #[track_caller]
    pub fn cut(&self) -> Remains<'_> {
        let folder = self.sandbox.make_folder(self.sandbox.fresh_path("remains"));
        let remains = Remains { drives: self, folder };
        let script = format!(
            "for name in $NAMES; do cp --reflink=always $IMAGES/$name $IMAGES/$name.copy; done
            for name in $NAMES; do
                mkdir $name; mount -o {MOUNT_OPTIONS} $IMAGES/$name.copy $name; rm $IMAGES/$name.copy
            done"
        );
        self.root_sh(&remains.folder, &script).success();
        remains
    }

    #[track_caller]
    fn root_sh(&self, folder: &Path, script: &str) -> Output {
        let mut command = as_root("env");
        command.args(["PATH=/usr/sbin:/usr/bin:/sbin:/bin", &format!("NAMES={}", self.names)]);
        command.arg(format!("IMAGES={}", self.images.display()));
        run(command.args(["sh", "-euc", script]).current_dir(folder))
    }
}

// The mounts would end with the process, but the sandbox cannot remove its folder while they are there.
impl Drop for Drives<'_> {
    fn drop(&mut self) {
        self.root_sh(&self.sandbox.path(""), "umount --lazy $NAMES $IMAGES");
    }
}

impl Drop for Remains<'_> {
    fn drop(&mut self) {
        self.drives.root_sh(&self.folder, "umount --lazy $NAMES");
    }
}

pub fn as_root(program: &str) -> Command {
    let mut command = Command::new(if is_root() { "env" } else { "sudo" });
    command.arg(program);
    command
}
