//! One digest over the stamps that show every change of a repository's refs and objects.
//!
//! It is taken anew for each request, at the cost of a `stat` for each loose ref that the request asks for.

use super::ref_file::{self, MAX_REF_FILE, Value};
use super::{Repository, alternates};
use crate::base::digest::{Digest, digest};
use crate::base::stamp::Stamp;
use crate::base::wait::lock;
use crate::request::variables::as_path;
use bstr::ByteSlice;
use lru::LruCache;
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, RawDir, openat};
use rustix::io::Errno;
use rustix::path::Arg;
use sha2::{Digest as _, Sha256};
use std::ffi::{CStr, CString};
use std::fs::File;
use std::io::Read;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

/// Each takes about a microsecond of each request. A repository with more needs `git pack-refs`.
const MAX_STAMPS: usize = 200_000;
/// Of folders under `refs`. This also ends a loop of symlinks.
const MAX_REF_DEPTH: usize = 32;
/// Git follows no longer chain of symbolic refs.
const MAX_SYMREF_DEPTH: usize = 5;
/// The paths of all surveys may take this much memory, and those of one survey a quarter of it.
const MAX_KNOWN_BYTES: usize = 32 << 20;
/// Each survey is charged this much on top of its paths.
const OVERHEAD_BYTES: usize = 512;

/// The last survey of each repository and set of prefixes. Looking at its paths again spares reading the
/// folders and the refs.
#[derive(Default)]
pub struct Fingerprints(Mutex<Surveys>);

struct Surveys {
    known: LruCache<Digest, Arc<Known>>,
    bytes: usize,
}

struct Known {
    /// From the git directory, each ended by a NUL.
    paths: Box<[u8]>,
    digest: Digest,
}

impl Fingerprints {
    /// Covers the refs whose full names start with one of `prefixes`, or all if there are none. Returns `None`
    /// if a change might not show.
    pub fn digest(&self, repository: &Repository, prefixes: &[Vec<u8>]) -> Option<Digest> {
        // A linked work tree has refs in two places.
        if repository.is_linked_work_tree() {
            return None;
        }
        let (dir, key) = (open(CWD, &repository.dir)?, digest((&repository.dir, prefixes)));
        let known = lock(&self.0).known.get(&key).cloned();
        if let Some(known) = known.filter(|known| known.still_holds(&dir)) {
            return Some(known.digest);
        }

        let walk = Walk::of(&dir, &repository.dir, prefixes)?;
        let digest = walk.hash.finalize().into();
        lock(&self.0).put(key, Known { paths: walk.paths.into(), digest });
        Some(digest)
    }
}

impl Default for Surveys {
    fn default() -> Self {
        Self { known: LruCache::unbounded(), bytes: 0 }
    }
}

impl Surveys {
    fn put(&mut self, key: Digest, known: Known) {
        let bytes = |known: &Known| known.paths.len() + OVERHEAD_BYTES;
        self.bytes += bytes(&known);
        self.bytes -= self.known.put(key, Arc::new(known)).map_or(0, |earlier| bytes(&earlier));
        while self.bytes > MAX_KNOWN_BYTES
            && let Some((_, oldest)) = self.known.pop_lru()
        {
            self.bytes -= bytes(&oldest);
        }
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

struct Walk<'a> {
    top: Folder<'a>,
    prefixes: &'a [Vec<u8>],
    started: SystemTime,
    hash: Sha256,
    /// As in [`Known`].
    paths: Vec<u8>,
    stamps: usize,
    stores: usize,
}

#[derive(Clone, Copy)]
struct Folder<'a> {
    handle: &'a OwnedFd,
    /// From the git directory: empty, or with a final slash.
    path: &'a [u8],
}

impl<'a> Walk<'a> {
    fn of(dir: &'a OwnedFd, place: &Path, prefixes: &'a [Vec<u8>]) -> Option<Self> {
        let (top, started) = (&Folder { handle: dir, path: b"" }, SystemTime::now());
        let (hash, paths) = (Sha256::new(), Vec::new());
        let mut walk = Self { top: *top, prefixes, started, hash, paths, stamps: 0, stores: 0 };
        // A folder's own stamp shows a file that came and went.
        for name in [c".", c"packed-refs", c"shallow"] {
            walk.note(top, name)?;
        }
        for (folder, file) in [(c"info", c"info/grafts"), (c"reftable", c"reftable/tables.list")] {
            if walk.note(top, folder)?.file_type().is_some() {
                walk.note(top, file)?;
            }
        }
        let head = walk.note(top, c"HEAD")?;
        walk.follow(top, c"HEAD", head, 0)?;
        walk.refs(top, c"refs", 0)?;
        walk.objects(dir, place, b"objects/", 0)?;
        Some(walk)
    }

    fn note(&mut self, folder: &Folder, name: &CStr) -> Option<Stamp> {
        let stamp = Stamp::at(folder.handle, name, AtFlags::empty());
        add(&mut self.hash, stamp);
        self.paths.extend(folder.path);
        self.paths.extend(name.to_bytes_with_nul());
        self.stamps += 1;
        let is_within_limits = self.stamps <= MAX_STAMPS && self.paths.len() <= MAX_KNOWN_BYTES / 4;
        (stamp.settled_by(self.started) && is_within_limits).then_some(stamp)
    }

    /// Git replaces a loose ref, which its folder shows. Scripts also write into one, which only the
    /// file itself shows.
    fn refs(&mut self, parent: &Folder, name: &CStr, depth: usize) -> Option<()> {
        let path = [parent.path, name.to_bytes()].concat();
        let is_asked_for = |prefix: &Vec<u8>| path.starts_with(prefix) || prefix.starts_with(&path);
        if !self.prefixes.is_empty() && !self.prefixes.iter().any(is_asked_for) {
            return Some(());
        }
        let stamp = self.note(parent, name)?;
        if stamp.file_type() != Some(FileType::Directory) {
            return self.follow(parent, name, stamp, 0);
        }
        if depth > MAX_REF_DEPTH {
            return None;
        }
        let folder = Folder { handle: &open(parent.handle, name)?, path: &[&path[..], b"/"].concat() };
        for_each_name(folder.handle, |name| self.refs(&folder, name, depth + 1))
    }

    /// A symbolic ref may lead outside the prefixes. The file has been noted already, so what is read here
    /// holds for as long as the digest does.
    fn follow(&mut self, parent: &Folder, name: &CStr, stamp: Stamp, depth: usize) -> Option<()> {
        if self.prefixes.is_empty() || ref_file::known_id(stamp).is_some() {
            return Some(());
        }
        // Git takes some links for symbolic refs, so a link ends the survey.
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let file = match openat(parent.handle, name, flags, Mode::empty()) {
            Err(Errno::NOENT | Errno::NOTDIR) => return Some(()),
            file => File::from(file.ok()?),
        };
        let mut text = Vec::with_capacity(128);
        file.take(MAX_REF_FILE).read_to_end(&mut text).ok()?;
        let target = match Value::parse(&text) {
            Some(Value::Symbolic(target)) => target,
            Some(Value::Id(id)) => {
                ref_file::remember_id(stamp, self.started, &id);
                return Some(());
            }
            None => return Some(()),
        };
        let top = Some(self.top).filter(|_| depth < MAX_SYMREF_DEPTH)?;
        for end in target.find_iter("/") {
            self.note(&top, &CString::new(&target[..end]).ok()?)?;
        }
        let target = CString::new(target).ok()?;
        let stamp = self.note(&top, &target)?;
        self.follow(&top, &target, stamp, depth + 1)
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
