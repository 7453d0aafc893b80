//! Tells whether a repository still has every object that it had when a pack was cached.
//!
//! A push only adds object files, and whatever removes an object removes such a file. So while all
//! the files that were there when a pack was built are still there, so is every object in the pack.
//!
//! Git copies from its pack files without checking them. If one was damaged and has been restored under its
//! name, the cached pack has the damage still. So for those files, more than the name is kept.

use crate::base::stamp::Stamp;
use crate::base::wait::lock;
use crate::repository::{Repository, alternates, objects};
use rustix::fs::{AtFlags, Mode, OFlags, open};
use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{LazyLock, Mutex};
use std::time::SystemTime;

/// Git packs its loose objects at 6,700, unless it is told not to.
const MAX_FILES: usize = 100_000;
/// Git follows one level more, which [`super::shallow_reuse`] needs for itself.
const MAX_ALTERNATE_DEPTH: usize = alternates::MAX_DEPTH - 1;

/// All remembered folders are forgotten once they take about this much memory.
const MAX_REMEMBERED_BYTES: usize = 8 << 20;
/// Each is charged this much on top of its hashes.
const OVERHEAD_BYTES: usize = 128;

/// This spares a resident gate listing every loose object for each fetch.
static LOOSE_FOLDERS: LazyLock<Mutex<LooseFolders>> = LazyLock::new(Mutex::default);

#[derive(Default)]
struct LooseFolders {
    /// This maps a folder's stamp from before it was listed to the hashes of its files.
    files: HashMap<Stamp, Box<[u64]>>,
    bytes: usize,
}

impl LooseFolders {
    fn remember(&mut self, stamp: Stamp, files: &[u64]) {
        if self.bytes > MAX_REMEMBERED_BYTES {
            *self = Self::default();
        }
        self.bytes += size_of_val(files) + OVERHEAD_BYTES;
        self.files.insert(stamp, files.into());
    }
}

/// Both lists are sorted.
#[derive(Default)]
pub struct Inventory {
    /// This holds a hash for each object file, which changes only if that is surely another file.
    files: Vec<u64>,
    /// This holds a hash of each pack file's stamp.
    pack_stamps: Vec<u64>,
}

impl Inventory {
    /// Returns `None` if there are too many files, or they cannot be listed.
    pub fn of(repository: &Repository) -> Option<Self> {
        let mut inventory = Self::default();
        for folder in alternates::object_folders(&repository.object_folder()).ok()? {
            if folder.depth > MAX_ALTERNATE_DEPTH {
                return None;
            }
            for inner in objects::inner_folders(&folder.path).ok()? {
                inventory.add_folder(&folder.path, &inner).ok()?;
            }
        }
        inventory.files.sort_unstable();
        inventory.pack_stamps.sort_unstable();
        Some(inventory)
    }

    /// The number of files comes first, and then both lists.
    pub fn to_bytes(&self) -> Vec<u8> {
        let numbers = [&[self.files.len() as u64], &self.files[..], &self.pack_stamps].concat();
        numbers.into_iter().flat_map(u64::to_le_bytes).collect()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let numbers: Vec<_> = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect();
        let (count, lists) = numbers.split_first()?;
        let (files, pack_stamps) = lists.split_at_checked(usize::try_from(*count).ok()?)?;
        Some(Self { files: files.into(), pack_stamps: pack_stamps.into() })
    }

    pub fn has_all_of(&self, earlier: &Self) -> bool {
        earlier.files.iter().all(|file| self.files.binary_search(file).is_ok())
    }

    /// Whether a pack file of `earlier` may have been written to. A push can have this effect too: git sets the
    /// times of a pack file when it is sent an object that is in there.
    pub fn has_touched_packs_of(&self, earlier: &Self) -> bool {
        earlier.pack_stamps.iter().any(|stamp| self.pack_stamps.binary_search(stamp).is_err())
    }

    /// This is the inventory for a cached pack that is known to be intact, whatever it was copied from.
    pub fn without_pack_stamps(self) -> Self {
        Self { pack_stamps: Vec::new(), ..self }
    }

    fn add_folder(&mut self, object_folder: &Path, folder: &OsStr) -> io::Result<()> {
        // A pack can be written to without a change of its folder.
        let is_loose = objects::is_fan_out(folder.as_encoded_bytes());
        let stamp = is_loose.then(|| settled_stamp(&object_folder.join(folder))).flatten();
        if let Some(stamp) = stamp
            && let Some(files) = lock(&LOOSE_FOLDERS).files.get(&stamp)
            && self.files.len() + files.len() <= MAX_FILES
        {
            self.files.extend_from_slice(files);
            return Ok(());
        }
        let start = self.files.len();
        objects::for_each_file_in(object_folder, folder, |name| self.add(object_folder, folder, name))?;
        if let Some(stamp) = stamp {
            lock(&LOOSE_FOLDERS).remember(stamp, &self.files[start..]);
        }
        Ok(())
    }

    fn add(&mut self, object_folder: &Path, folder: &OsStr, name: &OsStr) -> io::Result<()> {
        let path = || object_folder.join(folder).join(name);
        self.files.push(match Path::new(name).extension().and_then(OsStr::to_str) {
            // Git checks a loose object whenever it reads it.
            None => hash((folder, name)),
            Some("pack") => {
                self.pack_stamps.push(hash((name, Stamp::of(&path()))));
                hash((name, fs::metadata(path()).ok().map(|file| (file.ino(), file.created().ok()))))
            }
            // Git never touches an index.
            Some(_) => hash((name, Stamp::of(&path()))),
        });
        if self.files.len() > MAX_FILES { Err(ErrorKind::QuotaExceeded.into()) } else { Ok(()) }
    }
}

/// The folder is opened because that makes NFS ask its server, which `stat` alone does not.
fn settled_stamp(folder: &Path) -> Option<Stamp> {
    let (now, flags) = (SystemTime::now(), OFlags::DIRECTORY | OFlags::CLOEXEC);
    let stamp = Stamp::at(open(folder, flags, Mode::empty()).ok()?, c"", AtFlags::EMPTY_PATH);
    (stamp.file_type().is_some() && stamp.settled_by(now)).then_some(stamp)
}

/// Another build of the gate may hash differently, which only costs it a miss.
fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::wait::retry;
    use std::time::Duration;

    #[test]
    fn a_remembered_folder_is_listed_again_once_it_has_lost_a_file() {
        let objects = tempfile::tempdir().unwrap();
        let folder = objects.path().join("0f");
        fs::create_dir(&folder).unwrap();
        ["12", "34"].iter().for_each(|name| fs::write(folder.join(name), "").unwrap());
        let settle = || retry(Duration::from_secs(10), || settled_stamp(&folder)).unwrap();
        let count = || {
            let mut inventory = Inventory::default();
            inventory.add_folder(objects.path(), "0f".as_ref()).unwrap();
            inventory.files.len()
        };

        let stamp = settle();
        assert_eq!([count(), count()], [2, 2]);
        assert!(lock(&LOOSE_FOLDERS).files.contains_key(&stamp));

        fs::remove_file(folder.join("12")).unwrap();
        assert_eq!(count(), 1);
        settle();
        assert_eq!([count(), count()], [1, 1]);
    }
}
