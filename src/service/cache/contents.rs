//! One digest over the stamps that show every change of a repository's refs and objects.
//!
//! It is taken anew for each request. That costs a `stat` for each loose ref, and no memory.

use super::Digest;
use crate::base::stamp::{MAX_FILE, Stamp, read_bounded};
use crate::repository::Repository;
use crate::request::variables::as_path;
use bstr::ByteSlice;
use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, RawDir, openat};
use rustix::path::Arg;
use sha2::{Digest as _, Sha256};
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::time::SystemTime;

/// Each takes about a microsecond of each request. A repository with more needs `git pack-refs`.
const MAX_STAMPS: usize = 50_000;
/// Of folders under `refs`. This also ends a loop of symlinks.
const MAX_REF_DEPTH: usize = 32;
/// As deep as git follows them, and more of them than a fork network has.
const MAX_ALTERNATE_DEPTH: usize = 6;
const MAX_ALTERNATES: usize = 64;

/// `None` if a change might not show.
pub fn digest(repository: &Repository) -> Option<Digest> {
    // A linked work tree has refs in two places.
    (repository.dir == repository.common).then_some(())?;
    let mut survey = Survey { started: SystemTime::now(), hash: Sha256::new(), stamps: 0, stores: 0 };
    let dir = open(CWD, &repository.dir)?;
    // A folder's own stamp shows a file that came and went.
    for name in [c".", c"HEAD", c"packed-refs", c"shallow"] {
        survey.note(&dir, name)?;
    }
    for (folder, file) in [(c"info", c"info/grafts"), (c"reftable", c"reftable/tables.list")] {
        if survey.note(&dir, folder)?.file_type().is_some() {
            survey.note(&dir, file)?;
        }
    }
    survey.refs(&dir, c"refs", 0)?;
    survey.objects(&repository.dir.join("objects"), 0)?;
    Some(survey.hash.finalize().into())
}

struct Survey {
    started: SystemTime,
    hash: Sha256,
    stamps: usize,
    stores: usize,
}

impl Survey {
    /// Names are left out: the stamp of their folder, which is noted first, stands for them.
    fn note(&mut self, folder: &OwnedFd, name: &CStr) -> Option<Stamp> {
        let stamp = Stamp::at(folder, name, AtFlags::empty());
        let fields = match stamp {
            Stamp::Absent(code) => [0, 0, 0, 0, code as u64],
            Stamp::Present { device, inode, size, mode, changed } => {
                [device, inode, size, mode.into(), changed.as_nanos() as u64]
            }
        };
        self.hash.update(fields.map(u64::to_le_bytes).as_flattened());
        self.stamps += 1;
        (stamp.settled_by(self.started) && self.stamps <= MAX_STAMPS).then_some(stamp)
    }

    /// Git replaces a loose ref, which its folder shows. Scripts also write into one, which only the
    /// file itself shows.
    fn refs(&mut self, parent: &OwnedFd, name: &CStr, depth: usize) -> Option<()> {
        if self.note(parent, name)?.file_type() != Some(FileType::Directory) {
            return Some(());
        }
        (depth <= MAX_REF_DEPTH).then_some(())?;
        let folder = open(parent, name)?;
        for_each_name(&folder, |name| self.refs(&folder, name, depth + 1))
    }

    /// Which objects exist decides what a fetch is told and sent, and how a tag is peeled. Objects
    /// never change, so their folders are enough.
    fn objects(&mut self, path: &Path, depth: usize) -> Option<()> {
        self.stores += 1;
        (depth <= MAX_ALTERNATE_DEPTH && self.stores <= MAX_ALTERNATES).then_some(())?;
        let store = open(CWD, path)?;
        self.note(&store, c".")?;
        for_each_name(&store, |name| match name.to_bytes() {
            [_, _] | b"pack" | b"info" => self.note(&store, name).map(drop),
            _ => Some(()),
        })?;
        if self.note(&store, c"info/alternates")? == Stamp::Absent(libc::ENOENT) {
            return Some(());
        }
        let alternates = read_bounded(&path.join("info/alternates"), MAX_FILE).ok()?;
        for line in alternates.split_str("\n").filter(|line| !line.is_empty() && !line.starts_with(b"#")) {
            (!line.starts_with(b"\"")).then_some(())?;
            self.objects(&path.join(as_path(line)), depth + 1)?;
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
