//! A file that is being written to the store. Its space is reserved in the quota before it is used.

use super::PackStore;
use super::files::{PENDING_SUFFIX, open_options};
use super::quota::Quota;
use crate::base::lock::mark_in_use;
use crate::base::os;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

/// Dropping this removes the file, unless it was published.
pub struct PendingFile {
    store: PackStore,
    /// This becomes `None` when the file is published.
    path: Option<PathBuf>,
    file: Arc<File>,
    length: u64,
    /// The file is extended to this size, so that a sweep counts the reserved space.
    reserved: u64,
    checksum: crc32fast::Hasher,
}

impl PendingFile {
    pub fn new(store: &PackStore) -> io::Result<Self> {
        let path = store.folder.join(format!("{}.{PENDING_SUFFIX}", hex::encode(os::random::<12>())));
        // No sweep may see the file before it is locked.
        let _quota = Quota::lock(store)?;
        let file = open_options().write(true).create_new(true).open(&path)?;
        mark_in_use(&file)?;
        let (store, checksum) = (store.clone(), crc32fast::Hasher::new());
        Ok(Self { store, path: Some(path), file: Arc::new(file), length: 0, reserved: 0, checksum })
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

    /// Returns whether the file would grow past half of the store. One large pack must not evict
    /// all others.
    pub fn is_too_large_with(&self, bytes: &[u8]) -> bool {
        self.length + bytes.len() as u64 > self.store.size / 2
    }

    /// After an error, what was appended before can still be read.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.is_too_large_with(bytes) {
            return Err(io::Error::new(ErrorKind::FileTooLarge, "a file would take half of cache.size"));
        }
        let length = self.length + bytes.len() as u64;
        if length > self.reserved {
            // Reserving a little ahead means that a large file locks the quota only some dozens of
            // times.
            let reserved = (length + self.length / 4).min(self.store.size / 2);
            Quota::lock(&self.store)?.resize(&self.file, self.reserved, reserved)?;
            self.reserved = reserved;
        }
        self.file.write_all_at(bytes, self.length)?;
        self.checksum.update(bytes);
        self.length = length;
        Ok(())
    }

    /// Gives the file its final name, replacing any file of that name.
    pub fn publish(&mut self, name: &str) -> io::Result<()> {
        let Some(path) = &self.path else { return Ok(()) };
        let mut quota = Quota::lock(&self.store)?;
        quota.resize(&self.file, self.reserved, self.length)?;
        self.reserved = self.length;
        let target = self.store.folder.join(name);
        quota.remove(&target);
        std::fs::rename(path, target)?;
        self.path = None;
        Ok(())
    }
}

impl Drop for PendingFile {
    fn drop(&mut self) {
        let Some(path) = &self.path else { return };
        match Quota::lock(&self.store) {
            Ok(mut quota) => quota.remove(path),
            Err(_) => drop(std::fs::remove_file(path)),
        }
    }
}
