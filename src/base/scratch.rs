//! Working folders that do not outlast their use, even when the gate is killed.

use super::lock::{DirLock, LOCK_FILE};
use super::{os, wait};
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

/// The name of every scratch folder starts with this. No request may name such a folder.
pub const PREFIX: &str = ".git-http-gate-";

/// A private folder, locked while it is in use and removed afterwards. One that nobody holds was left
/// by a killed process, and [`sweep`] removes it.
#[derive(Debug)]
pub struct ScratchDir {
    lock: DirLock,
}

impl ScratchDir {
    /// Makes a folder in `parent` with a name that nobody can guess.
    pub fn new(parent: &Path) -> io::Result<Self> {
        Self::claim(parent, &hex::encode(os::random::<12>()), Duration::from_secs(5))
    }

    /// Makes the empty folder `name`, and waits up to `timeout` while another request holds it.
    pub fn claim(parent: &Path, name: &str, timeout: Duration) -> io::Result<Self> {
        sweep(parent);
        let path = std::path::absolute(parent.join(format!("{PREFIX}{name}")))?;
        let attempt = || match DirBuilder::new().mode(0o700).create(&path) {
            // A sweep may take the new folder before we do; then we start again.
            Ok(()) => Self::take(&path).filter(Self::is_empty).map(Ok),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                drop(Self::take(&path));
                None
            }
            Err(error) => Some(Err(error)),
        };
        wait::retry(timeout, attempt).unwrap_or_else(|| Err(ErrorKind::TimedOut.into()))
    }

    /// Locks an existing folder of our own that nobody holds.
    fn take(path: &Path) -> Option<Self> {
        let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
        let folder = File::options().read(true).custom_flags(flags).open(path).ok()?;
        let opened = folder.metadata().ok()?;
        if opened.uid() != rustix::process::geteuid().as_raw() {
            return None;
        }
        let lock = DirLock::acquire_open(folder, path, Duration::ZERO).ok()?;
        (fs::symlink_metadata(path).ok()?.ino() == opened.ino()).then(|| Self { lock })
    }

    fn is_empty(&self) -> bool {
        let is_lock =
            |entry: io::Result<fs::DirEntry>| entry.is_ok_and(|entry| entry.file_name() == LOCK_FILE);
        fs::read_dir(self.path()).is_ok_and(|mut entries| entries.all(is_lock))
    }

    pub fn path(&self) -> &Path {
        self.lock.path()
    }

    /// A process that inherits this holds the lock too, so that no sweep on this machine takes the folder
    /// from a git that outlives us.
    pub fn descriptor(&self) -> io::Result<OwnedFd> {
        Ok(self.lock.folder().try_clone()?.into())
    }
}

impl Drop for ScratchDir {
    fn drop(&mut self) {
        // What cannot be removed now is tried again by the next sweep.
        let _ = self.lock.remove_folder();
    }
}

/// Removes the scratch folders in `parent` that nobody holds.
pub fn sweep(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(PREFIX.as_bytes()) {
            drop(ScratchDir::take(&entry.path()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_takes_abandoned_folders_and_leaves_held_ones() {
        let parent = tempfile::tempdir().unwrap();
        let held = ScratchDir::claim(parent.path(), "held", Duration::from_secs(5)).unwrap();
        let abandoned = parent.path().join(format!("{PREFIX}abandoned"));
        fs::create_dir_all(abandoned.join("inside")).unwrap();

        sweep(parent.path());

        assert!(held.path().exists() && !abandoned.exists());
        let second = ScratchDir::claim(parent.path(), "held", Duration::ZERO);
        assert_eq!(second.unwrap_err().kind(), ErrorKind::TimedOut);
        drop(held);
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }
}
