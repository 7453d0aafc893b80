//! Keeping the store within its size and its age, across processes.
//!
//! The file `ledger` holds the sum of all that is booked, and its lock guards every change of a size. A
//! killed process can leave the sum too high; a sweep counts anew. `swept` has the time of the last one.

use super::{FORMAT, Store, draft, is_expired, is_within, options, turn};
use crate::base::lock::FileLock;
use crate::base::metrics::CACHED_PACK_BYTES;
use rustix::fs::statvfs;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

const LEDGER: &str = "ledger";
const SWEPT: &str = "swept";
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// Each file counts as at least this share of the size, which keeps a sweep short.
const MAX_FILES: u64 = 16_384;
const BLOCK: u64 = 4096;
/// The lock is held for a few system calls, or for a sweep.
const TIMEOUT: Duration = Duration::from_secs(2);
/// Of the disk, left for pushes; or a sixteenth of the store's size if that is less.
const MARGIN: u64 = 64 << 20;

/// Holds the lock.
pub struct Ledger<'a> {
    store: &'a Store,
    lock: FileLock,
    used: u64,
}

impl Store {
    /// Removes what has expired or was left by a killed process, and what a lowered size has no room for.
    pub fn sweep(&self) -> io::Result<()> {
        Ledger::lock(self)?.sweep(self.size)
    }

    pub fn sweep_if_due(&self) -> io::Result<()> {
        let last = fs::metadata(self.folder.join(SWEPT)).and_then(|swept| swept.modified());
        if is_within(last, SWEEP_INTERVAL) { Ok(()) } else { self.sweep() }
    }

    /// Removes every pack. Those who are reading one still get all of it.
    pub fn clear(&self) -> io::Result<()> {
        let mut ledger = Ledger::lock(self)?;
        for entry in fs::read_dir(&self.folder)? {
            let path = entry?.path();
            if !path.ends_with(LEDGER) && !has_suffix(&path, turn::SUFFIX) {
                ledger.remove(&path);
            }
        }
        ledger.sweep(0)
    }

    /// What a file of this length counts as.
    fn charge(&self, length: u64) -> u64 {
        if length == 0 { 0 } else { length.next_multiple_of(BLOCK).max(self.size / MAX_FILES) }
    }
}

impl<'a> Ledger<'a> {
    pub fn lock(store: &'a Store) -> io::Result<Self> {
        let file = options().write(true).create(true).open(store.folder.join(LEDGER))?;
        let lock = FileLock::acquire(file, TIMEOUT).map_err(|error| match error.kind() {
            ErrorKind::TimedOut => io::Error::other("its ledger stays locked"),
            _ => error,
        })?;
        let used = read_sum(lock.file());
        let mut ledger = Self { store, lock, used: used.unwrap_or(0) };
        if used.is_none() {
            ledger.sweep(store.size)?;
        }
        Ok(ledger)
    }

    /// Takes `file` from one size to another, and evicts what has gone unused for longest if need be.
    pub fn resize(&mut self, file: &File, old: u64, new: u64) -> io::Result<()> {
        let (before, after) = (self.store.charge(old), self.store.charge(new));
        if after > before {
            self.make_room(after - before)?;
        }
        if new != old {
            file.set_len(new)?;
        }
        self.used = (self.used + after).saturating_sub(before);
        Ok(())
    }

    fn make_room(&mut self, bytes: u64) -> io::Result<()> {
        // The ledger takes a block itself.
        let room = self.store.size.saturating_sub(bytes + BLOCK);
        if self.used > room {
            // With some to spare, or each file of a full store would need a sweep.
            self.sweep(room - room / 16)?;
        }
        if self.used > room {
            return Err(io::Error::other("cache.size is taken up by packs that are being sent"));
        }
        let (disk, margin) = (statvfs(&self.store.folder)?, MARGIN.min(self.store.size / 16));
        let lacking = (margin + bytes).saturating_sub(disk.f_bavail.saturating_mul(disk.f_frsize));
        // A file system with no size of its own reports no blocks.
        if lacking > 0 && disk.f_blocks > 0 {
            self.sweep(self.used.saturating_sub(lacking + margin))?;
            return Err(io::Error::new(ErrorKind::StorageFull, "the disk is nearly full"));
        }
        Ok(())
    }

    pub fn remove(&mut self, path: &Path) {
        if let Ok(metadata) = fs::symlink_metadata(path)
            && fs::remove_file(path).is_ok()
        {
            self.used = self.used.saturating_sub(self.store.charge(metadata.len()));
        }
    }

    /// Counts anew, and evicts until `target` is reached or all that is left is in use.
    fn sweep(&mut self, target: u64) -> io::Result<()> {
        let (mut used, mut by_last_use) = (0, Vec::new());
        for entry in fs::read_dir(&self.store.folder)? {
            let entry = entry?;
            let (path, Ok(metadata)) = (entry.path(), entry.metadata()) else { continue };
            if path.ends_with(LEDGER) || path.ends_with(SWEPT) {
                continue;
            }
            let is_work = has_suffix(&path, draft::SUFFIX) || has_suffix(&path, turn::SUFFIX);
            let is_gone = match is_work {
                true => remove_if_unused(&path),
                false => is_expired(&metadata) && fs::remove_file(&path).is_ok(),
            };
            if !is_gone {
                let charge = self.store.charge(metadata.len());
                used += charge;
                by_last_use.push((metadata.accessed()?, charge, path));
            }
        }
        by_last_use.sort();
        for (_, charge, path) in by_last_use {
            if used > target && remove_if_unused(&path) {
                used -= charge;
            }
        }
        self.used = used;
        options()
            .write(true)
            .create(true)
            .open(self.store.folder.join(SWEPT))?
            .set_modified(SystemTime::now())
    }
}

impl Drop for Ledger<'_> {
    fn drop(&mut self) {
        // The complement shows damage. If this fails, the next to come counts anew.
        let record = [FORMAT, &self.used.to_le_bytes(), &(!self.used).to_le_bytes()].concat();
        if self.lock.file().write_all_at(&record, 0).is_err() {
            let _ = self.lock.file().set_len(0);
        }
        CACHED_PACK_BYTES.set(self.used);
    }
}

fn read_sum(ledger: &File) -> Option<u64> {
    let mut record = [0; FORMAT.len() + 16];
    ledger.read_exact_at(&mut record, 0).ok()?;
    let (sum, complement) = record.strip_prefix(FORMAT)?.split_first_chunk()?;
    let sum = u64::from_le_bytes(*sum);
    (complement == (!sum).to_le_bytes()).then_some(sum)
}

fn has_suffix(path: &Path, suffix: &str) -> bool {
    path.extension().is_some_and(|extension| extension == suffix)
}

/// Removing a file that someone reads would free no room.
fn remove_if_unused(path: &Path) -> bool {
    // Over NFS, only a writer gets an exclusive lock.
    let file = options().write(true).open(path);
    let is_used = file.as_ref().is_ok_and(|file| file.try_lock().is_err());
    !is_used && fs::remove_file(path).is_ok()
}
