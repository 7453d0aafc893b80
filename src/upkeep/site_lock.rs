//! The lock that lets one upkeep at a time run on a site.
//!
//! Nothing that a push starts waits for it, or a mass import would leave a process for each repository. It
//! only asks, and the holder then looks at all repositories before it ends.

use crate::base::lock::{FileLock, Interest, cannot_make_file, open_lock_file};
use crate::git::GitCommand;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

/// This file is in the root.
const FILE: &str = ".git-http-gate.upkeep";
/// This is longer than a tick of the clock that dates files, so the holder cannot miss the asking.
const ASKING_TIME: Duration = Duration::from_millis(20);

pub struct SiteLock {
    lock: FileLock,
    interest: Interest,
}

impl SiteLock {
    /// Returns `None` if another upkeep is at work. That one is then told that more is due.
    pub fn try_acquire(root: &Path) -> io::Result<Option<Self>> {
        Self::acquire_by(root, |file| FileLock::ask_for(file, ASKING_TIME))
    }

    /// Returns `None` if another upkeep is still at work after `timeout`.
    pub fn wait_for(root: &Path, timeout: Duration) -> io::Result<Option<Self>> {
        Self::acquire_by(root, |file| FileLock::acquire(file, timeout))
    }

    /// Tells an upkeep that is at work that more is due, and returns whether there is one. This never waits.
    pub fn tell_holder(root: &Path) -> bool {
        let is_held =
            || matches!(Self::acquire_by(root, |it| FileLock::ask_for(it, Duration::ZERO)), Ok(None));
        // A holder that ended between the first try and its asking has not heard it.
        is_held() && is_held()
    }

    /// Git inherits the lock, since it runs on if this process is killed.
    pub fn pass_to(&self, git: &mut GitCommand) -> io::Result<()> {
        self.lock.file().try_clone().map(|file| drop(git.pass_on(file.into())))
    }

    /// Returns whether anybody has said meanwhile that more is due.
    pub fn release(self) -> bool {
        drop(self.lock);
        self.interest.was_shown()
    }

    fn acquire_by(root: &Path, lock: impl Fn(File) -> io::Result<FileLock>) -> io::Result<Option<Self>> {
        let path = root.join(FILE);
        let (file, path) = match open_lock_file(&path, true, root) {
            // A site may let the gate write to the repositories alone.
            Err(error) if cannot_make_file(&error) => (File::open(root)?, root.into()),
            file => (file?, path),
        };
        let interest = Interest::watch(path);
        match lock(file) {
            Err(error) if error.kind() == ErrorKind::TimedOut => Ok(None),
            lock => Ok(Some(Self { lock: lock?, interest })),
        }
    }
}
