//! The pack cache's files, which any number of processes share.
//!
//! | Name | Holds |
//! |---|---|
//! | `KEY.pack` | A pack as git wrote it |
//! | `KEY.seal` | Its length and checksum, and the repository's inventory at the time |
//! | `KEY.turn` | Nothing; it is the [`build_lock`] of that pack |
//! | `RANDOM.draft` | A [`pending_file`], which is still being written |
//! | `ledger`, `swept` | The state of the [`quota`] |
//! | Any other | A note, which is a small file that the caller names and fills |
//!
//! Seals and notes start with [`FORMAT`] and end in a checksum. A file's modification time is when it was
//! made, and its access time when it was last used. Whoever uses one holds a shared lock on it.
//! [`folder`] finds the folder that holds them, and [`files`] has the rules that they have in common.

mod build_lock;
mod files;
mod folder;
mod pending_file;
mod quota;

pub use build_lock::{BuildLock, Claim};
pub use pending_file::PendingFile;

use crate::base::lock::mark_in_use;
use crate::base::owner::Owner;
use crate::base::stamp::MAX_FILE;
use crate::config;
use files::{FORMAT, is_expired, is_ours, open_options};
use std::fs::{self, File, FileTimes};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::time::SystemTime;

#[derive(Clone)]
pub struct PackStore {
    folder: PathBuf,
    size: u64,
}

/// This is a complete pack, which is not evicted while it is open.
pub struct CachedPack {
    pub file: File,
    pub length: u64,
    checksum: u32,
}

impl PackStore {
    /// Makes the folder if need be, and refuses one that is not private.
    pub fn open(config: &config::Cache) -> io::Result<Self> {
        Ok(Self { folder: folder::prepare(config)?, size: config.size.0 })
    }

    /// Returns the folder in which each user's store is a subfolder.
    pub fn parent_folder(config: &config::Cache) -> PathBuf {
        folder::parent_folder(config)
    }

    /// Returns whether this user has a store yet.
    pub fn exists(config: &config::Cache) -> bool {
        folder::parent_folder(config).join(folder::name(rustix::process::geteuid().as_raw())).exists()
    }

    /// Returns the users who have a store.
    pub fn users(config: &config::Cache) -> io::Result<Vec<Owner>> {
        folder::users(config)
    }

    /// Checks that others cannot write to [`Self::parent_folder`], whoever owns it. It need not exist.
    pub fn check_parent_folder(config: &config::Cache) -> io::Result<()> {
        fs::metadata(folder::parent_folder(config))
            .map_or(Ok(()), |parent_folder| folder::check_not_writable_by_others(&parent_folder, config))
    }

    /// Checks that a file can be written to the store.
    pub fn check_writable(&self) -> io::Result<()> {
        PendingFile::new(self)?.append(FORMAT)
    }

    pub fn pack_path(&self, key: &str) -> PathBuf {
        self.folder.join(format!("{key}.pack"))
    }

    /// Opens the pack under `key`, if `is_current` accepts the inventory in its seal and every byte
    /// is intact.
    pub fn open_pack(&self, key: &str, is_current: impl FnOnce(&[u8]) -> bool) -> Option<CachedPack> {
        let seal = self.read_note(&format!("{key}.seal"))?;
        let (length, rest) = seal.split_first_chunk()?;
        let (checksum, inventory) = rest.split_first_chunk()?;
        let (length, checksum) = (u64::from_le_bytes(*length), u32::from_le_bytes(*checksum));
        let file = self.open_in_use(&format!("{key}.pack"))?;
        let is_sound = is_current(inventory) && checksum_of(&file, length).ok()? == checksum;
        is_sound.then_some(CachedPack { file, length, checksum })
    }

    /// Publishes `pending` under `key`, with a seal that holds `inventory`.
    pub fn publish_pack(&self, key: &str, pending: &mut PendingFile, inventory: &[u8]) -> io::Result<()> {
        self.write_seal(key, pending.length(), pending.checksum(), inventory)?;
        pending.publish(&format!("{key}.pack"))
    }

    /// Replaces the inventory in the seal of `pack`, which does not put off its expiry.
    pub fn reseal(&self, key: &str, pack: &CachedPack, inventory: &[u8]) -> io::Result<()> {
        self.write_seal(key, pack.length, pack.checksum, inventory)
    }

    fn write_seal(&self, key: &str, length: u64, checksum: u32, inventory: &[u8]) -> io::Result<()> {
        let seal = [&length.to_le_bytes()[..], &checksum.to_le_bytes(), inventory].concat();
        self.write_note(&format!("{key}.seal"), &seal)
    }

    pub fn read_note(&self, name: &str) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        self.open_in_use(name)?.take(MAX_FILE).read_to_end(&mut bytes).ok()?;
        let (content, checksum) = bytes.split_last_chunk()?;
        let note = content.strip_prefix(FORMAT)?;
        (crc32fast::hash(content) == u32::from_le_bytes(*checksum)).then(|| note.to_vec())
    }

    pub fn write_note(&self, name: &str, note: &[u8]) -> io::Result<()> {
        let mut bytes = [FORMAT, note].concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let mut pending = PendingFile::new(self)?;
        pending.append(&bytes)?;
        pending.publish(name)
    }

    /// Opens a file of ours that has not expired, and marks it as in use.
    fn open_in_use(&self, name: &str) -> Option<File> {
        let file = open_options().open(self.folder.join(name)).ok()?;
        mark_in_use(&file).ok()?;
        let metadata = file.metadata().ok()?;
        if !metadata.is_file() || !is_ours(&metadata) || is_expired(&metadata) {
            return None;
        }
        let _ = file.set_times(FileTimes::new().set_accessed(SystemTime::now()));
        Some(file)
    }
}

fn checksum_of(file: &File, length: u64) -> io::Result<u32> {
    const PIECE_BYTES: usize = 32 << 10;
    let (mut checksum, mut buffer) = (crc32fast::Hasher::new(), vec![0; PIECE_BYTES]);
    for offset in (0..length).step_by(PIECE_BYTES) {
        let piece = &mut buffer[..(length - offset).min(PIECE_BYTES as u64) as usize];
        file.read_exact_at(piece, offset)?;
        checksum.update(piece);
    }
    Ok(checksum.finalize())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn store_with_pack(folder: &tempfile::TempDir) -> PackStore {
        let store = PackStore { folder: folder.path().into(), size: 1 << 20 };
        let mut pending = PendingFile::new(&store).unwrap();
        pending.append(b"PACK").unwrap();
        store.publish_pack("key", &mut pending, b"inventory").unwrap();
        store
    }

    #[test]
    fn a_pack_is_found_only_while_it_is_current_and_intact() {
        let folder = tempfile::tempdir().unwrap();
        let store = store_with_pack(&folder);
        assert_eq!(store.open_pack("key", |inventory| inventory == b"inventory").unwrap().length, 4);
        assert!(store.open_pack("key", |_| false).is_none());
        fs::write(store.pack_path("key"), "JUNK").unwrap();
        assert!(store.open_pack("key", |_| true).is_none());
    }

    #[test]
    fn a_sweep_evicts_no_pack_that_is_being_read() {
        let folder = tempfile::tempdir().unwrap();
        let store = store_with_pack(&folder);
        let _reading = store.open_pack("key", |_| true).unwrap();
        PackStore { size: 0, ..store.clone() }.sweep().unwrap();
        assert!(store.pack_path("key").exists());
    }

    #[test]
    fn a_second_request_waits_until_the_build_lock_is_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let store = store_with_pack(&folder);
        let Claim::Acquired(lock) = store.claim("other").unwrap() else { panic!("the lock is free") };
        let Claim::HeldByOther(waiter) = store.claim("other").unwrap() else { panic!("the lock is held") };
        assert!(!lock.has_waiters());
        assert!(waiter.is_still_building());
        drop(lock);
        assert!(!waiter.is_still_building());
        assert!(matches!(store.claim("other").unwrap(), Claim::Acquired(_)));
    }
}
