//! Tells whether a repository still has every object that it had when a pack was cached.
//!
//! A push only adds object files, and whatever removes an object removes such a file. So while all
//! the files that were there when a pack was built are still there, so is every object in the pack.

use crate::repository::{Repository, alternates, objects};
use std::ffi::OsStr;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, ErrorKind};

/// Git packs its loose objects at 6,700, unless it is told not to.
const MAX_FILES: usize = 100_000;
/// Git follows one level more, which [`super::shallow_reuse`] needs for itself.
const MAX_ALTERNATE_DEPTH: usize = alternates::MAX_DEPTH - 1;

/// This holds a hash of each object file's name, sorted.
#[derive(Default)]
pub struct Inventory {
    files: Vec<u64>,
}

impl Inventory {
    /// Returns `None` if there are too many files, or they cannot be listed.
    pub fn of(repository: &Repository) -> Option<Self> {
        let mut inventory = Self::default();
        for folder in alternates::object_folders(&repository.object_folder()).ok()? {
            if folder.depth > MAX_ALTERNATE_DEPTH {
                return None;
            }
            objects::for_each_file(&folder.path, |folder, name| inventory.add(folder, name)).ok()?;
        }
        inventory.files.sort_unstable();
        Some(inventory)
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.files.iter().flat_map(|file| file.to_le_bytes()).collect()
    }

    /// `earlier` comes from [`Self::to_bytes`].
    pub fn has_all_of(&self, earlier: &[u8]) -> bool {
        earlier.as_chunks().0.iter().all(|file| self.files.binary_search(&u64::from_le_bytes(*file)).is_ok())
    }

    fn add(&mut self, folder: &OsStr, name: &OsStr) -> io::Result<()> {
        // Another build of the gate may hash differently, which only costs it a miss.
        self.files.push(BuildHasherDefault::<DefaultHasher>::default().hash_one((folder, name)));
        if self.files.len() > MAX_FILES { Err(ErrorKind::QuotaExceeded.into()) } else { Ok(()) }
    }
}
