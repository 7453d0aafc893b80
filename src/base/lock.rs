//! Taking turns at a folder, among threads, processes and machines.

use crate::base::wait;
use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

const TIMEOUT: Duration = Duration::from_secs(30);

/// It ends when it is dropped, or with its process.
pub struct Turn {
    folder: PathBuf,
    lock: File,
}

impl Turn {
    /// Fails with `TimedOut` if others keep the folder for too long.
    pub fn take(folder: &Path) -> io::Result<Self> {
        Self::within(folder, TIMEOUT)
    }

    pub fn if_free(folder: &Path) -> Option<Self> {
        Self::within(folder, Duration::ZERO).ok()
    }

    fn within(folder: &Path, timeout: Duration) -> io::Result<Self> {
        let lock = File::open(folder)?;
        let attempt = || match lock.try_lock() {
            Ok(()) => Some(Ok(())),
            Err(TryLockError::WouldBlock) => None,
            Err(TryLockError::Error(error)) => Some(Err(error)),
        };
        let timed_out =
            || Err(io::Error::new(ErrorKind::TimedOut, "another process keeps the folder locked"));
        wait::retry(timeout, attempt).unwrap_or_else(timed_out)?;
        Ok(Self { folder: folder.into(), lock })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Replaces a file of the folder in one step, durably. The old one may belong to another user.
    pub fn replace(&self, name: &str, content: &[u8], mode: u32) -> io::Result<()> {
        // One name for all drafts, so that killed processes leave at most one.
        let draft = self.folder.join(format!("{name}.new"));
        let _ = fs::remove_file(&draft);
        let write = || {
            let mut file = File::create_new(&draft)?;
            file.set_permissions(Permissions::from_mode(mode))?;
            file.write_all(content)?;
            file.sync_all()?;
            fs::rename(&draft, self.folder.join(name))
        };
        write().inspect_err(|_| drop(fs::remove_file(&draft)))?;
        self.lock.sync_all()
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.folder.join(name))?;
        self.lock.sync_all()
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        // Closing would not do while another thread's child, between fork and exec, shares the descriptor.
        let _ = self.lock.unlock();
    }
}
