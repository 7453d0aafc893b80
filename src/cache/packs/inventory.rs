//! The files in which a repository keeps its objects.
//!
//! A push only adds such files, and whatever removes an object removes one. So while all that were there
//! when a pack was made are still there, so is every object in the pack.

use crate::repository::{Repository, alternates};
use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Git packs its loose objects at 6,700, unless it is told not to.
const MAX_FILES: usize = 100_000;
/// Git follows one level more, which [`super::neighbour`] needs for itself.
const MAX_ALTERNATE_DEPTH: usize = alternates::MAX_DEPTH - 1;

/// A hash of each name, sorted.
#[derive(Default)]
pub struct Inventory {
    files: Vec<u64>,
}

impl Inventory {
    /// `None` if there is too much to list, or it cannot be read.
    pub fn of(repository: &Repository) -> Option<Self> {
        let mut inventory = Self::default();
        for folder in alternates::object_folders(&repository.common.join("objects")).ok()? {
            if folder.depth > MAX_ALTERNATE_DEPTH {
                return None;
            }
            inventory.add_store(&folder.path)?;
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

    fn add_store(&mut self, store: &Path) -> Option<()> {
        for entry in fs::read_dir(store).ok()? {
            let folder = entry.ok()?.path();
            if folder.file_name()?.len() == 2 {
                self.add_folder(&folder, |name| name.iter().all(u8::is_ascii_hexdigit))?;
            }
        }
        // After the loose objects: git packs an object before it removes its file.
        let is_pack = |name: &[u8]| name.ends_with(b".pack") || name.ends_with(b".idx");
        self.add_folder(&store.join("pack"), |name| is_pack(name) && !name.starts_with(b".tmp"))
    }

    fn add_folder(&mut self, folder: &Path, holds_objects: impl Fn(&[u8]) -> bool) -> Option<()> {
        let entries = match fs::read_dir(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Some(()),
            entries => entries.ok()?,
        };
        for entry in entries {
            let name = entry.ok()?.file_name();
            if holds_objects(name.as_bytes()) {
                // Another build of the gate may hash otherwise, which costs it a miss.
                let hasher = BuildHasherDefault::<DefaultHasher>::default();
                self.files.push(hasher.hash_one((folder.file_name(), name)));
            }
            if self.files.len() > MAX_FILES {
                return None;
            }
        }
        Some(())
    }
}
