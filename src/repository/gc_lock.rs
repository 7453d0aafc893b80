//! The files by which git's own clean-ups keep out of each other's way.
//!
//! Two repacks at once can each remove a pack that the other relies on. `git maintenance` looks for one file and
//! `git gc` for another, so a [`GcLock`] makes both. Each holds `PID HOST`, as git writes it into the second.

use super::Repository;
use super::packing::remove_unfinished_files;
use crate::base::os::DESCRIPTORS;
use crate::base::stamp::read_bounded;
use crate::base::wait;
use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

const GC_PID: &str = "gc.pid";
const FILES: [&str; 2] = ["objects/maintenance.lock", GC_PID];
/// After this long, git too takes the writer of `gc.pid` for dead.
const MAX_AGE: Duration = Duration::from_secs(12 * 3600);
const MAX_FILE_BYTES: u64 = 1024;

/// While this is held, git starts no clean-up in the repository.
pub struct GcLock {
    /// The files are reached through this, so that they are removed even if the repository is renamed.
    git_dir: File,
}

impl GcLock {
    /// Fails with `WouldBlock` if another clean-up is at work.
    pub fn try_acquire(repository: &Repository) -> io::Result<Self> {
        let lock = Self { git_dir: File::open(&repository.common)? };
        let mut was_abandoned = false;
        for name in FILES {
            let path = lock.path(name);
            if is_abandoned(&path) {
                fs::remove_file(&path)?;
                was_abandoned = true;
            }
            let mut file = File::create_new(&path).map_err(|error| match error.kind() {
                ErrorKind::AlreadyExists => io::Error::new(
                    ErrorKind::WouldBlock,
                    format!("another clean-up is at work, or has left {name}"),
                ),
                kind => io::Error::new(kind, format!("cannot make {name}: {error}")),
            })?;
            file.write_all(own_mark().as_bytes()).inspect_err(|_| drop(fs::remove_file(&path)))?;
        }
        if was_abandoned {
            lock.remove_unfinished_files()?;
        }
        Ok(lock)
    }

    /// Works like [`Self::try_acquire`], but first waits for up to `timeout`.
    pub fn wait_for(repository: &Repository, timeout: Duration) -> io::Result<Self> {
        let is_final = |result: &io::Result<Self>| !matches!(result, Err(error) if error.kind() == ErrorKind::WouldBlock);
        wait::retry(timeout, || Some(Self::try_acquire(repository)).filter(is_final))
            .unwrap_or_else(|| Self::try_acquire(repository))
    }

    /// Call this just before starting a `git gc`, which makes `gc.pid` itself.
    pub fn admit_git_gc(&self) -> io::Result<()> {
        fs::remove_file(self.path(GC_PID))
    }

    pub fn remove_unfinished_files(&self) -> io::Result<()> {
        // A gc holds this for an instant as it starts. If it is stopped just then, no later one could start.
        let _ = fs::remove_file(self.path("gc.pid.lock"));
        remove_unfinished_files(&self.path("objects"))
    }

    fn path(&self, name: &str) -> PathBuf {
        format!("{DESCRIPTORS}/{}/{name}", self.git_dir.as_raw_fd()).into()
    }
}

impl Drop for GcLock {
    fn drop(&mut self) {
        for path in FILES.map(|name| self.path(name)) {
            // A `git gc` that was admitted leaves its own mark if it is killed.
            if mark_in(&path) == Some(own_mark()) || is_abandoned(&path) {
                let _ = fs::remove_file(path);
            }
        }
    }
}

fn own_mark() -> String {
    format!("{} {}", std::process::id(), host_name())
}

fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}

fn mark_in(file: &Path) -> Option<String> {
    String::from_utf8(read_bounded(file, MAX_FILE_BYTES).ok()?).ok()
}

/// Whether `file` is there, and the process that made it is not.
fn is_abandoned(file: &Path) -> bool {
    let age = || file.symlink_metadata().ok()?.modified().ok()?.elapsed().ok();
    let local_process = || {
        let mark = mark_in(file)?;
        let (id, host) = mark.split_once(' ')?;
        id.parse().ok().filter(|id| *id > 0 && host == host_name()).and_then(Pid::from_raw)
    };
    age().is_some_and(|age| age > MAX_AGE)
        || local_process().is_some_and(|id| test_kill_process(id) == Err(Errno::SRCH))
}
