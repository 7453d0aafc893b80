//! Decides which of several requests for one pack builds it, in whichever processes they are.
//!
//! The builder keeps an empty file locked, and renews its modification time to show that it is at
//! work. The waiters renew its access time, to show that the pack is still wanted.

use super::PackStore;
use super::files::{BUILD_LOCK_SUFFIX, is_within, open_options};
use crate::base::lock::{FileLock, is_locked};
use std::fs::{self, File, FileTimes};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);
/// A builder that sends no heartbeat for this long is stopped or stuck.
const BUILDER_TIMEOUT: Duration = Duration::from_secs(10);
const WAITER_TIMEOUT: Duration = Duration::from_millis(400);

pub enum Claim {
    Acquired(BuildLock),
    HeldByOther(BuildWaiter),
}

/// This is the right to build one pack. Dropping it lets the waiters go on.
pub struct BuildLock {
    lock: FileLock<Arc<File>>,
    path: PathBuf,
    last_heartbeat: Instant,
}

pub struct BuildWaiter {
    file: Arc<File>,
    started: Instant,
}

impl PackStore {
    pub fn claim(&self, key: &str) -> io::Result<Claim> {
        let path = self.folder.join(format!("{key}.{BUILD_LOCK_SUFFIX}"));
        let file = Arc::new(open_options().write(true).create(true).open(&path)?);
        let lock = match FileLock::acquire(Arc::clone(&file), Duration::ZERO) {
            Ok(lock) if file.metadata()?.nlink() > 0 => lock,
            Err(error) if error.kind() != ErrorKind::TimedOut => return Err(error),
            // If the last builder has removed the file since it was opened, the wait is over at once.
            _ => return Ok(Claim::HeldByOther(BuildWaiter { file, started: Instant::now() })),
        };
        let times = FileTimes::new().set_accessed(SystemTime::UNIX_EPOCH).set_modified(SystemTime::now());
        file.set_times(times)?;
        Ok(Claim::Acquired(BuildLock { lock, path, last_heartbeat: Instant::now() }))
    }
}

impl BuildLock {
    /// Shows the waiters that the build goes on. Call it often.
    pub fn heartbeat(&mut self) {
        if self.last_heartbeat.elapsed() >= HEARTBEAT_INTERVAL {
            self.last_heartbeat = Instant::now();
            let _ = self.lock.file().set_modified(SystemTime::now());
        }
    }

    pub fn has_waiters(&self) -> bool {
        self.lock.file().metadata().is_ok_and(|metadata| is_within(metadata.accessed(), WAITER_TIMEOUT))
    }
}

impl Drop for BuildLock {
    fn drop(&mut self) {
        // The file is removed while it is still locked, so whoever locks it next sees that it is stale.
        let _ = fs::remove_file(&self.path);
    }
}

impl BuildWaiter {
    /// Waits a moment, and returns whether the builder is still at work.
    pub fn is_still_building(&self) -> bool {
        let _ = self.file.set_times(FileTimes::new().set_accessed(SystemTime::now()));
        // The delay stays a small share of the whole wait, and a crowd that waits for long costs little.
        std::thread::sleep((self.started.elapsed() / 32).clamp(Duration::from_millis(1), HEARTBEAT_INTERVAL));
        if !is_locked(&self.file) {
            return false;
        }
        self.file.metadata().is_ok_and(|metadata| is_within(metadata.modified(), BUILDER_TIMEOUT))
    }
}
