//! One digest over the stamps that show every change of a repository's refs and objects.
//!
//! It is taken anew for each request, at the cost of a `stat` for each loose ref.

use super::{Repository, alternates};
use crate::base::digest::Digest;
use crate::base::stamp::Stamp;
use crate::base::wait::lock;
use crate::request::variables::as_path;
use lru::LruCache;
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, RawDir, openat};
use rustix::path::Arg;
use sha2::{Digest as _, Sha256};
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

/// Each takes about a microsecond of each request. A repository with more needs `git pack-refs`.
const MAX_STAMPS: usize = 200_000;
/// Of folders under `refs`. This also ends a loop of symlinks.
const MAX_REF_DEPTH: usize = 32;
/// The paths of 256 object folders and 400 loose refs. With `MAX_KNOWN`, 32 MiB at the very most.
const MAX_PATHS: usize = 16 << 10;
const MAX_KNOWN: usize = 2048;

/// The last survey of each repository. Looking at its paths again spares reading the folders, which
/// would be a fifth of a cached request.
pub struct Fingerprints(Mutex<LruCache<PathBuf, Arc<Known>>>);

struct Known {
    /// From the git directory, each ended by a NUL.
    paths: Box<[u8]>,
    digest: Digest,
}

impl Default for Fingerprints {
    fn default() -> Self {
        Self(Mutex::new(LruCache::unbounded()))
    }
}

impl Fingerprints {
    /// `None` if a change might not show.
    pub fn digest(&self, repository: &Repository) -> Option<Digest> {
        // A linked work tree has refs in two places.
        if repository.is_linked_work_tree() {
            return None;
        }
        let dir = open(CWD, &repository.dir)?;
        let known = lock(&self.0).get(&repository.dir).cloned();
        if let Some(known) = known.filter(|known| known.still_holds(&dir)) {
            return Some(known.digest);
        }

        let walk = Walk::of(&dir, &repository.dir)?;
        let digest = walk.hash.finalize().into();
        let mut all = lock(&self.0);
        if walk.paths.len() <= MAX_PATHS {
            all.put(repository.dir.clone(), Arc::new(Known { paths: walk.paths.into(), digest }));
        } else {
            all.pop(&repository.dir);
        }
        if all.len() > MAX_KNOWN {
            all.pop_lru();
        }
        Some(digest)
    }
}

impl Known {
    fn still_holds(&self, dir: &OwnedFd) -> bool {
        let mut hash = Sha256::new();
        for path in self.paths.split_inclusive(|byte| *byte == 0).flat_map(CStr::from_bytes_with_nul) {
            add(&mut hash, Stamp::at(dir, path, AtFlags::empty()));
        }
        hash.finalize()[..] == self.digest
    }
}

/// Names are left out: the stamp of their folder, which comes first, stands for them.
fn add(hash: &mut Sha256, stamp: Stamp) {
    let fields = match stamp {
        Stamp::Absent(code) => [0, 0, 0, 0, code as u64],
        Stamp::Present { device, inode, size, mode, changed } => {
            [device, inode, size, mode.into(), changed.as_nanos() as u64]
        }
    };
    hash.update(fields.map(u64::to_le_bytes).as_flattened());
}

struct Walk {
    started: SystemTime,
    hash: Sha256,
    /// As in [`Known`], until it has grown too long to keep.
    paths: Vec<u8>,
    stamps: usize,
    stores: usize,
}

struct Folder<'a> {
    handle: &'a OwnedFd,
    /// From the git directory: empty, or with a final slash.
    path: &'a [u8],
}

impl Walk {
    fn of(dir: &OwnedFd, place: &Path) -> Option<Self> {
        let started = SystemTime::now();
        let mut walk = Self { started, hash: Sha256::new(), paths: Vec::new(), stamps: 0, stores: 0 };
        let top = &Folder { handle: dir, path: b"" };
        // A folder's own stamp shows a file that came and went.
        for name in [c".", c"HEAD", c"packed-refs", c"shallow"] {
            walk.note(top, name)?;
        }
        for (folder, file) in [(c"info", c"info/grafts"), (c"reftable", c"reftable/tables.list")] {
            if walk.note(top, folder)?.file_type().is_some() {
                walk.note(top, file)?;
            }
        }
        walk.refs(top, c"refs", 0)?;
        walk.objects(dir, place, b"objects/", 0)?;
        Some(walk)
    }

    fn note(&mut self, folder: &Folder, name: &CStr) -> Option<Stamp> {
        let stamp = Stamp::at(folder.handle, name, AtFlags::empty());
        add(&mut self.hash, stamp);
        if self.paths.len() <= MAX_PATHS {
            self.paths.extend(folder.path);
            self.paths.extend(name.to_bytes_with_nul());
        }
        self.stamps += 1;
        (stamp.settled_by(self.started) && self.stamps <= MAX_STAMPS).then_some(stamp)
    }

    /// Git replaces a loose ref, which its folder shows. Scripts also write into one, which only the
    /// file itself shows.
    fn refs(&mut self, parent: &Folder, name: &CStr, depth: usize) -> Option<()> {
        if self.note(parent, name)?.file_type() != Some(FileType::Directory) {
            return Some(());
        }
        if depth > MAX_REF_DEPTH {
            return None;
        }
        let folder = Folder {
            handle: &open(parent.handle, name)?,
            path: &[parent.path, name.to_bytes(), b"/"].concat(),
        };
        for_each_name(folder.handle, |name| self.refs(&folder, name, depth + 1))
    }

    /// Which objects exist decides what a fetch is told and sent, and how a tag is peeled. Objects
    /// never change, so their folders are enough.
    fn objects(&mut self, dir: &OwnedFd, place: &Path, path: &[u8], depth: usize) -> Option<()> {
        self.stores += 1;
        if depth > alternates::MAX_DEPTH || self.stores > alternates::MAX_FOLDERS {
            return None;
        }
        let store = Folder { handle: &open(dir, path)?, path };
        self.note(&store, c".")?;
        for_each_name(store.handle, |name| match name.to_bytes() {
            [_, _] | b"pack" | b"info" => self.note(&store, name).map(drop),
            _ => Some(()),
        })?;
        if self.note(&store, c"info/alternates")? == Stamp::Absent(libc::ENOENT) {
            return Some(());
        }
        // The paths stay as they are written, so that a link on the way shows when it changes.
        for lender in alternates::read(&place.join(as_path(path))).ok()? {
            let lender = as_path(path).join(lender).join("");
            self.objects(dir, place, lender.as_os_str().as_bytes(), depth + 1)?;
        }
        Some(())
    }
}

fn open(parent: impl AsFd, folder: impl Arg) -> Option<OwnedFd> {
    openat(parent, folder, OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC, Mode::empty()).ok()
}

/// In the file system's order. Were that to vary, a reply would be missed, never a wrong one found.
fn for_each_name(folder: &OwnedFd, mut visit: impl FnMut(&CStr) -> Option<()>) -> Option<()> {
    let mut buffer = [MaybeUninit::uninit(); 8192];
    let mut entries = RawDir::new(folder, &mut buffer);
    while let Some(entry) = entries.next() {
        let entry = entry.ok()?;
        if !matches!(entry.file_name().to_bytes(), b"." | b"..") {
            visit(entry.file_name())?;
        }
    }
    Some(())
}
