//! Keeps the store within its limits of size and age, across processes.
//!
//! The file `ledger` holds the total of all reserved space, and its lock guards every change of a
//! size. A killed process can leave the total too high; a sweep counts anew. The modification time
//! of the file `swept` is that of the last sweep.

use super::PackStore;
use super::files::{BUILD_LOCK_SUFFIX, FORMAT, PENDING_SUFFIX, is_expired, is_within, open_options};
use crate::base::lock::FileLock;
use crate::base::metrics::CACHED_PACK_BYTES;
use rustix::fs::statvfs;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

const TOTAL_FILE: &str = "ledger";
const LAST_SWEEP_FILE: &str = "swept";
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// Each file counts as at least this share of the size, which keeps a sweep short.
const MAX_FILES: u64 = 16_384;
const BLOCK_BYTES: u64 = 4096;
/// The lock is held for a few system calls, or for a sweep.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);
/// This much of the disk is left free for pushes, or a sixteenth of the store's size if that is
/// less.
const FREE_DISK_BYTES: u64 = 64 << 20;

/// The total can be read and changed while this is held. Dropping it writes the total back.
pub struct Quota<'a> {
    store: &'a PackStore,
    lock: FileLock,
    used: u64,
}

impl PackStore {
    /// Removes what has expired or was left by a killed process, and what a lowered size has no room for.
    pub fn sweep(&self) -> io::Result<()> {
        Quota::lock(self)?.sweep(self.size)
    }

    pub fn sweep_if_due(&self) -> io::Result<()> {
        let last = fs::metadata(self.folder.join(LAST_SWEEP_FILE)).and_then(|swept| swept.modified());
        if is_within(last, SWEEP_INTERVAL) { Ok(()) } else { self.sweep() }
    }

    /// Removes every pack. Those who are reading one still get all of it.
    pub fn clear(&self) -> io::Result<()> {
        let mut quota = Quota::lock(self)?;
        for entry in fs::read_dir(&self.folder)? {
            let path = entry?.path();
            if !path.ends_with(TOTAL_FILE) && !has_suffix(&path, BUILD_LOCK_SUFFIX) {
                quota.remove(&path);
            }
        }
        quota.sweep(0)
    }

    /// Returns how much of the quota a file of this length uses.
    fn charge(&self, length: u64) -> u64 {
        if length == 0 { 0 } else { length.next_multiple_of(BLOCK_BYTES).max(self.size / MAX_FILES) }
    }
}

impl<'a> Quota<'a> {
    pub fn lock(store: &'a PackStore) -> io::Result<Self> {
        let file = open_options().write(true).create(true).open(store.folder.join(TOTAL_FILE))?;
        let lock = FileLock::acquire(file, LOCK_TIMEOUT).map_err(|error| match error.kind() {
            ErrorKind::TimedOut => io::Error::other("its ledger stays locked"),
            _ => error,
        })?;
        let used = read_total(lock.file());
        let mut quota = Self { store, lock, used: used.unwrap_or(0) };
        if used.is_none() {
            quota.sweep(store.size)?;
        }
        Ok(quota)
    }

    /// Changes the size of `file`, and evicts the least recently used files if need be.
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
        // The file with the total takes a block itself.
        let room = self.store.size.saturating_sub(bytes + BLOCK_BYTES);
        if self.used > room {
            // Evicting a little more saves a full store from sweeping for each new file.
            self.sweep(room - room / 16)?;
        }
        if self.used > room {
            return Err(io::Error::other("cache.size is taken up by packs that are being sent"));
        }
        let (disk, margin) = (statvfs(&self.store.folder)?, FREE_DISK_BYTES.min(self.store.size / 16));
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
            if path.ends_with(TOTAL_FILE) || path.ends_with(LAST_SWEEP_FILE) {
                continue;
            }
            let is_temporary = has_suffix(&path, PENDING_SUFFIX) || has_suffix(&path, BUILD_LOCK_SUFFIX);
            let is_gone = match is_temporary {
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
        open_options()
            .write(true)
            .create(true)
            .open(self.store.folder.join(LAST_SWEEP_FILE))?
            .set_modified(SystemTime::now())
    }
}

impl Drop for Quota<'_> {
    fn drop(&mut self) {
        // The complement reveals a damaged file. If the write fails, the next holder counts anew.
        let record = [FORMAT, &self.used.to_le_bytes(), &(!self.used).to_le_bytes()].concat();
        if self.lock.file().write_all_at(&record, 0).is_err() {
            let _ = self.lock.file().set_len(0);
        }
        CACHED_PACK_BYTES.set(self.used);
    }
}

fn read_total(file: &File) -> Option<u64> {
    let mut record = [0; FORMAT.len() + 16];
    file.read_exact_at(&mut record, 0).ok()?;
    let (total, complement) = record.strip_prefix(FORMAT)?.split_first_chunk()?;
    let total = u64::from_le_bytes(*total);
    (complement == (!total).to_le_bytes()).then_some(total)
}

fn has_suffix(path: &Path, suffix: &str) -> bool {
    path.extension().is_some_and(|extension| extension == suffix)
}

/// Leaves a file that someone is reading, since removing it would free no space.
fn remove_if_unused(path: &Path) -> bool {
    // Over NFS, only a writer gets an exclusive lock.
    let lock = open_options().write(true).open(path).map(|file| FileLock::acquire(file, Duration::ZERO));
    let is_used = matches!(lock, Ok(Err(_)));
    !is_used && fs::remove_file(path).is_ok()
}
