//! A file that is being written. Its room is booked before it is used.

use super::ledger::Ledger;
use super::{Store, options};
use crate::base::os;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

pub const SUFFIX: &str = "draft";

/// Dropping it removes the file, unless that was published.
pub struct Draft {
    store: Store,
    /// Until it is published.
    path: Option<PathBuf>,
    file: Arc<File>,
    length: u64,
    /// The file has this size, so that a sweep sees what is booked.
    booked: u64,
    checksum: crc32fast::Hasher,
}

impl Draft {
    pub fn new(store: &Store) -> io::Result<Self> {
        let path = store.folder.join(format!("{}.{SUFFIX}", hex::encode(os::random::<12>())));
        // No sweep may see the file before it is locked.
        let _ledger = Ledger::lock(store)?;
        let file = options().write(true).create_new(true).open(&path)?;
        file.try_lock_shared()?;
        let (store, checksum) = (store.clone(), crc32fast::Hasher::new());
        Ok(Self { store, path: Some(path), file: Arc::new(file), length: 0, booked: 0, checksum })
    }

    pub fn file(&self) -> &Arc<File> {
        &self.file
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    pub fn checksum(&self) -> u32 {
        self.checksum.clone().finalize()
    }

    /// Whether it would grow past half of the store. One large pack must not push out all the others.
    pub fn is_too_large_with(&self, bytes: &[u8]) -> bool {
        self.length + bytes.len() as u64 > self.store.size / 2
    }

    /// After an error, what was appended before can still be read.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.is_too_large_with(bytes) {
            return Err(io::Error::new(ErrorKind::FileTooLarge, "a file would take half of cache.size"));
        }
        let length = self.length + bytes.len() as u64;
        if length > self.booked {
            // A little ahead, so that a large file needs the ledger only some dozens of times.
            let booked = (length + self.length / 4).min(self.store.size / 2);
            Ledger::lock(&self.store)?.resize(&self.file, self.booked, booked)?;
            self.booked = booked;
        }
        self.file.write_all_at(bytes, self.length)?;
        self.checksum.update(bytes);
        self.length = length;
        Ok(())
    }

    /// Gives the file its name, in place of any other.
    pub fn publish(&mut self, name: &str) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut ledger = Ledger::lock(&self.store)?;
        ledger.resize(&self.file, self.booked, self.length)?;
        self.booked = self.length;
        let target = self.store.folder.join(name);
        ledger.remove(&target);
        std::fs::rename(path, target)?;
        self.path = None;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let Some(path) = &self.path else { return };
        match Ledger::lock(&self.store) {
            Ok(mut ledger) => ledger.remove(path),
            Err(_) => drop(std::fs::remove_file(path)),
        }
    }
}
