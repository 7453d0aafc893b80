//! LFS objects on disk, in git-lfs's own layout: `lfs/objects/ab/cd/abcd…`.

use crate::base::durable::sync;
use crate::base::folder::entries;
use crate::base::scratch::{self, ScratchDir};
use crate::base::stamp::open_regular;
use crate::config::Size;
use crate::job::limits::repository_is_full;
use crate::repository::Repository;
use crate::repository::objects::is_fan_out;
use crate::repository::running_total;
use crate::repository::usage::{Amount, Usage};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::is_lower_hex;
use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, utimensat};
use sha2::{Digest, Sha256};
use std::collections::BTreeSet;
use std::fmt;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// This is not a 422, which git-lfs would take to be about the content type, and let the push go
/// on.
const BAD_UPLOAD: FailureKind = FailureKind::BadRequest;

/// An object's id is a SHA-256 in hex, and so it is safe as a file's name.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Oid(String);

impl Oid {
    pub fn parse(text: &[u8]) -> Option<Self> {
        (text.len() == 64 && is_lower_hex(text)).then(|| Self(String::from_utf8_lossy(text).into()))
    }
}

impl fmt::Display for Oid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub fn cannot_store(error: io::Error) -> Failure {
    let failure =
        Failure::internal("the object cannot be stored", format_args!("cannot store an LFS object: {error}"));
    if error.kind() == ErrorKind::StorageFull {
        Failure { kind: FailureKind::StorageFull, ..failure }
    } else {
        failure
    }
}

pub fn wrong_size(size: u64) -> Failure {
    Failure::fatal(BAD_UPLOAD, format_args!("the object's size is not {size} bytes"))
}

/// Checks `limit repo` for a git directory or a staging folder. No other upload can take the space
/// while the result is held.
pub fn reserve_space_in(folder: &Path, incoming: Amount, limit: Size) -> Result<Option<Usage>, Failure> {
    if incoming.files == 0 {
        return Ok(None);
    }
    let usage = folder.exists().then(|| Usage::lock(folder)).transpose().map_err(cannot_store)?;
    let excess = match &usage {
        Some(usage) if usage.upper_bound().map_err(cannot_store)?.plus(incoming).bytes <= limit.0 => None,
        Some(usage) => usage.excess(incoming.bytes, limit.0).map_err(cannot_store)?,
        None => Some(incoming.bytes).filter(|bytes| *bytes > limit.0),
    };
    match excess {
        Some(total) => Err(Failure::fatal(FailureKind::TooLarge, repository_is_full(total, limit))),
        None => running_total::add(folder, incoming).map(|()| usage).map_err(cannot_store),
    }
}

/// New files and folders get their mode from an existing folder, so that the same users can reach
/// them.
#[derive(Clone, Copy)]
pub struct SharedMode(u32);

impl SharedMode {
    pub fn like(folder: &Path) -> io::Result<Self> {
        Ok(Self(fs::metadata(folder)?.permissions().mode()))
    }

    /// The mode of git's own object folder shows with whom a repository is shared.
    pub fn of(repository: &Repository) -> io::Result<Self> {
        Self::like(&repository.object_folder())
    }

    pub fn file_mode(self) -> u32 {
        self.0 & 0o666
    }

    pub fn apply_to(self, file: &File) -> io::Result<()> {
        file.set_permissions(Permissions::from_mode(self.file_mode()))
    }

    /// Makes the folder, unless it exists already.
    pub fn make_folder(self, path: &Path) -> io::Result<()> {
        match fs::create_dir(path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            made => made.and_then(|()| fs::set_permissions(path, Permissions::from_mode(self.0 | 0o700))),
        }
    }
}

/// Sets the times of `path` to now, which takes only the right to write to it.
pub fn touch(path: &Path) -> io::Result<()> {
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    Ok(utimensat(CWD, path, &Timestamps { last_access: now, last_modification: now }, AtFlags::empty())?)
}

/// An object waits in this scratch folder until it is complete and gets its name.
pub struct PendingObject(ScratchDir);

impl PendingObject {
    fn path(&self) -> PathBuf {
        self.0.path().join("object")
    }
}

/// The folders that must be synced before a client may rely on some objects. An object's content is synced
/// before it gets its name, but whoever gave it that name may not have synced the folders yet.
#[derive(Default)]
#[must_use]
pub struct UnsyncedFolders(BTreeSet<PathBuf>);

impl UnsyncedFolders {
    pub fn add(&mut self, store: &ObjectStore, oid: &Oid) {
        self.0.extend(store.folders_above(&store.path(oid)).map(Path::to_owned));
    }

    pub fn sync(self) -> io::Result<()> {
        self.0.iter().try_for_each(|folder| sync(folder))
    }
}

pub struct ObjectStore {
    /// This folder exists. Uploads are written here until `lfs` or `lfs/objects` does.
    base: PathBuf,
    /// This is `lfs/objects`, somewhere below `base`.
    pub(super) objects: PathBuf,
    pub(super) mode: SharedMode,
}

impl ObjectStore {
    pub fn of(repository: &Repository) -> io::Result<Self> {
        Ok(Self::new(&repository.common, &repository.common, SharedMode::of(repository)?))
    }

    /// `home` is `base` or lies below it, and need not exist.
    pub fn new(base: &Path, home: &Path, mode: SharedMode) -> Self {
        Self { base: base.into(), objects: home.join("lfs/objects"), mode }
    }

    pub(super) fn path(&self, Oid(oid): &Oid) -> PathBuf {
        self.objects.join(format!("{}/{}/{oid}", &oid[..2], &oid[2..4]))
    }

    /// Returns the object and its size, if it is there.
    pub fn open(&self, oid: &Oid) -> Result<Option<(File, u64)>, Failure> {
        let path = self.path(oid);
        match open_regular(&path) {
            Ok((file, metadata)) => Ok(Some((file, metadata.len()))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Failure::internal(
                "the object cannot be read",
                format_args!("{}: {error}", path.display()),
            )),
        }
    }

    /// Returns whether the object is there with this size.
    pub fn has(&self, oid: &Oid, size: u64) -> io::Result<bool> {
        match fs::metadata(self.path(oid)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            metadata => metadata.map(|metadata| metadata.is_file() && metadata.len() == size),
        }
    }

    /// Notes in the object's modification time that a push is about to name it, so that a purge does not remove
    /// it. Returns `false` if that cannot be done.
    pub fn renew(&self, oid: &Oid) -> bool {
        // A purge moves an object away before it reads the time. If this one is still here, it sees the new time.
        let path = self.path(oid);
        touch(&path).is_ok() && path.exists()
    }

    /// Makes a scratch folder in the store's file system. `lfs` or `lfs/objects` may be a mount of
    /// its own.
    pub fn scratch(&self) -> io::Result<ScratchDir> {
        // An upload that was killed before `lfs/objects` existed left its part further up.
        self.folders_above(&self.objects).for_each(scratch::sweep);
        ScratchDir::new(self.objects.ancestors().find(|folder| folder.is_dir()).unwrap_or(&self.base))
    }

    /// Writes `body` into `scratch`, and checks its size and hash. Reads at most one buffer past
    /// `size`.
    pub fn receive(
        &self,
        scratch: ScratchDir,
        oid: &Oid,
        size: u64,
        mut body: impl Read,
    ) -> Result<PendingObject, Failure> {
        let pending = PendingObject(scratch);
        let mut file = File::create(pending.path()).map_err(cannot_store)?;
        let (mut hash, mut received, mut buffer) = (Sha256::new(), 0, vec![0; 64 << 10]);
        while received <= size {
            let count = match body.read(&mut buffer) {
                Ok(0) => break,
                Ok(count) => count,
                Err(error) if error.kind() == ErrorKind::FileTooLarge => return Err(wrong_size(size)),
                Err(error) => return Err(Failure::unreadable_body(&error)),
            };
            hash.update(&buffer[..count]);
            received += count as u64;
            file.write_all(&buffer[..count]).map_err(cannot_store)?;
        }
        if received != size {
            return Err(wrong_size(size));
        }
        if hex::encode(hash.finalize()) != oid.0 {
            return Err(Failure::fatal(BAD_UPLOAD, "the object's content does not match its SHA-256"));
        }
        self.mode.apply_to(&file).map_err(cannot_store)?;
        file.sync_all().map_err(cannot_store)?;
        Ok(pending)
    }

    pub fn commit(&self, pending: &PendingObject, oid: &Oid) -> io::Result<UnsyncedFolders> {
        let (path, mut unsynced) = (self.path(oid), UnsyncedFolders::default());
        self.put_in_place(&path, || fs::rename(pending.path(), &path))?;
        unsynced.add(self, oid);
        Ok(unsynced)
    }

    /// Gives this store every object of `other`, which keeps them.
    pub fn add_all(&self, other: &Self) -> io::Result<()> {
        let mut unsynced = UnsyncedFolders::default();
        for oid in other.list()? {
            let (from, to) = (other.path(&oid), self.path(&oid));
            if !to.exists() {
                self.put_in_place(&to, || self.link_or_copy(&from, &to))?;
            }
            unsynced.add(self, &oid);
        }
        unsynced.sync()
    }

    /// Returns how much [`Self::add_all`] would add.
    pub fn amount_missing_from(&self, other: &Self) -> io::Result<Amount> {
        let mut amount = Amount::default();
        for oid in other.list()?.iter().filter(|oid| !self.path(oid).exists()) {
            amount = amount.plus(Amount::of_file(fs::metadata(other.path(oid))?.len()));
        }
        Ok(amount)
    }

    fn list(&self) -> io::Result<Vec<Oid>> {
        let mut oids = Vec::new();
        self.for_each(|oid| {
            oids.push(oid);
            io::Result::Ok(())
        })?;
        Ok(oids)
    }

    /// Calls `visit` for each object. It may remove those that it has been given.
    pub(super) fn for_each<E: From<io::Error>>(
        &self,
        mut visit: impl FnMut(Oid) -> Result<(), E>,
    ) -> Result<(), E> {
        for outer in fan_out(&self.objects)? {
            for inner in fan_out(&outer)? {
                for file in entries(&inner)? {
                    Oid::parse(file?.file_name().as_encoded_bytes()).map_or(Ok(()), &mut visit)?;
                }
            }
        }
        Ok(())
    }

    fn link_or_copy(&self, from: &Path, to: &Path) -> io::Result<()> {
        let permissions = Permissions::from_mode(self.mode.file_mode());
        // Another user's file, or one in another file system, has to be copied.
        if fs::set_permissions(from, permissions.clone()).and_then(|()| fs::hard_link(from, to)).is_ok() {
            return Ok(());
        }
        let pending = PendingObject(self.scratch()?);
        fs::copy(from, pending.path())?;
        fs::set_permissions(pending.path(), permissions)?;
        sync(&pending.path())?;
        fs::rename(pending.path(), to)
    }

    /// Prepares the folders of the object at `path`, and has `put` put it there.
    pub(super) fn put_in_place(&self, path: &Path, put: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let folders: Vec<_> = self.folders_above(path).collect();
        // `base` is never made again: it may be a repository that has been renamed.
        folders.iter().rev().skip(1).try_for_each(|folder| self.mode.make_folder(folder))?;
        put()?;
        self.note_change_of(path);
        Ok(())
    }

    /// The repository's cached size is recounted when the outer folder, `ab`, changes. Any later change does
    /// that too, so a failure here does no harm.
    pub(super) fn note_change_of(&self, path: &Path) {
        let _ = self.folders_above(path).nth(1).map(touch);
    }

    /// Returns the folders from the parent of `path` up to `base`.
    fn folders_above<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = &'a Path> {
        path.ancestors().skip(1).take_while(|folder| folder.starts_with(&self.base))
    }
}

/// Returns those folders in `parent` that are named by two digits of an id.
fn fan_out(parent: &Path) -> io::Result<Vec<PathBuf>> {
    let mut folders = Vec::new();
    for entry in entries(parent)? {
        let entry = entry?;
        if is_fan_out(entry.file_name().as_encoded_bytes()) {
            folders.push(entry.path());
        }
    }
    Ok(folders)
}
