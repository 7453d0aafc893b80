//! Who makes a pack that several requests want at once, in whichever processes they are.
//!
//! The maker has an empty file locked, and renews its modification time to show that it is at work. Those
//! who wait renew its access time, to show that the pack is still wanted.

use super::{Store, is_within, options};
use std::fs::{self, File, FileTimes, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

pub const SUFFIX: &str = "turn";
/// How often either side gives its sign.
const BEAT: Duration = Duration::from_millis(100);
/// A maker that gives none for this long is stopped or stuck.
const MAKER_SILENCE: Duration = Duration::from_secs(10);
const WAITER_SILENCE: Duration = Duration::from_millis(400);

pub enum Claim {
    Ours(Turn),
    Taken(Wait),
}

/// Dropping it lets those who wait go on.
pub struct Turn {
    file: File,
    path: PathBuf,
    last_sign: Instant,
}

pub struct Wait {
    file: File,
    started: Instant,
}

impl Store {
    pub fn claim(&self, key: &str) -> io::Result<Claim> {
        let path = self.folder.join(format!("{key}.{SUFFIX}"));
        let file = options().write(true).create(true).open(&path)?;
        let is_locked = match file.try_lock() {
            Ok(()) => true,
            Err(TryLockError::WouldBlock) => false,
            Err(TryLockError::Error(error)) => return Err(error),
        };
        // The last maker may have removed the file since it was opened. Then the wait is over at once.
        if !is_locked || file.metadata()?.nlink() == 0 {
            file.unlock()?;
            return Ok(Claim::Taken(Wait { file, started: Instant::now() }));
        }
        let times = FileTimes::new().set_accessed(SystemTime::UNIX_EPOCH).set_modified(SystemTime::now());
        file.set_times(times)?;
        Ok(Claim::Ours(Turn { file, path, last_sign: Instant::now() }))
    }
}

impl Turn {
    /// To be called often.
    pub fn show_life(&mut self) {
        if self.last_sign.elapsed() >= BEAT {
            self.last_sign = Instant::now();
            let _ = self.file.set_modified(SystemTime::now());
        }
    }

    pub fn is_awaited(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| is_within(metadata.accessed(), WAITER_SILENCE))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
        let _ = self.file.unlock();
    }
}

impl Wait {
    /// Waits a moment. Returns whether the maker is still at work.
    pub fn goes_on(&self) -> bool {
        let _ = self.file.set_times(FileTimes::new().set_accessed(SystemTime::now()));
        // The delay stays a small share of the whole wait, and a crowd that waits for long costs little.
        std::thread::sleep((self.started.elapsed() / 32).clamp(Duration::from_millis(1), BEAT));
        if self.file.try_lock_shared().is_ok() {
            let _ = self.file.unlock();
            return false;
        }
        self.file.metadata().is_ok_and(|metadata| is_within(metadata.modified(), MAKER_SILENCE))
    }
}
