//! Locks between processes, and the one way to replace a file that others are reading. (Packs and LFS objects
//! never change, so each is written once under another name, and then renamed.)
//!
//! Every lock is an `flock`, so the kernel releases it when its process is killed.

use super::wait;
use rustix::fs::{AtFlags, Mode, OFlags, Timespec, Timestamps, UTIME_NOW, futimens, openat, unlinkat};
use std::borrow::Borrow;
use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A [`DirLock`] keeps this file in its folder while it is held.
pub const LOCK_FILE: &str = ".git-http-gate.lock";
/// Every replacement is written under this name first, so killed processes leave at most one.
const NEW_FILE: &str = ".git-http-gate.new";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// A lock on an open file. Over NFS, an exclusive one needs the file open for writing, and a shared one for
/// reading.
#[derive(Debug)]
pub struct FileLock<F: Borrow<File> = File>(F);

impl<F: Borrow<File>> FileLock<F> {
    /// Takes an exclusive lock. Fails with `TimedOut` if another holder keeps it for longer than `timeout`.
    pub fn acquire(file: F, timeout: Duration) -> io::Result<Self> {
        Self::acquire_by(File::try_lock, file, timeout)
    }

    /// Works like [`Self::acquire`], and shows [`Interest`] while it waits.
    pub fn ask_for(file: F, timeout: Duration) -> io::Result<Self> {
        Self::acquire_by(|file| file.try_lock().inspect_err(|_| show_interest(file)), file, timeout)
    }

    /// Works like [`Self::ask_for`], for a lock that excludes only an exclusive one.
    pub fn ask_for_shared(file: F, timeout: Duration) -> io::Result<Self> {
        Self::acquire_by(|file| file.try_lock_shared().inspect_err(|_| show_interest(file)), file, timeout)
    }

    fn acquire_by(
        try_lock: fn(&File) -> Result<(), TryLockError>,
        file: F,
        timeout: Duration,
    ) -> io::Result<Self> {
        retry(timeout, || match try_lock(file.borrow()) {
            Ok(()) => Ok(Some(())),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        })?;
        Ok(Self(file))
    }

    pub fn file(&self) -> &File {
        self.0.borrow()
    }
}

impl<F: Borrow<File>> Drop for FileLock<F> {
    fn drop(&mut self) {
        // Closing is not enough: another thread's child shares the descriptor between its fork and its exec.
        let _ = self.file().unlock();
    }
}

/// Opens a file that serves only to be locked, and stays. If it has to be made, whoever may write to
/// `like_folder` may write to it.
pub fn open_lock_file(path: &Path, for_writing: bool, like_folder: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(for_writing).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    match options.open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => return opened,
    }
    match options.clone().write(true).create_new(true).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => options.open(path),
        made => {
            let (file, folder) = (made?, like_folder.metadata()?);
            give_to(&file, folder.uid(), folder.gid());
            // Some file systems have no modes, and there nobody is shut out.
            let _ = file.set_permissions(Permissions::from_mode(folder.mode() & 0o666));
            Ok(file)
        }
    }
}

/// Takes a shared lock on `file` until it is closed, so that no [`FileLock`] can be had on it. Fails at once
/// if there is one already.
pub fn mark_in_use(file: &File) -> io::Result<()> {
    Ok(file.try_lock_shared()?)
}

/// Returns whether somebody else has a [`FileLock`] on `file`.
pub fn is_locked(file: &File) -> bool {
    file.try_lock_shared().map(|()| file.unlock()).is_err()
}

fn show_interest(file: &File) {
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    let _ = futimens(file, &Timestamps { last_access: now, last_modification: now });
}

/// Tells the holder of a lock whether somebody has asked for it, which they do by setting its file's time.
pub struct Interest {
    path: PathBuf,
    time_at_start: Option<SystemTime>,
}

impl Interest {
    pub fn watch(path: PathBuf) -> Self {
        Self { time_at_start: modified(&path), path }
    }

    pub fn was_shown(&self) -> bool {
        modified(&self.path) != self.time_at_start
    }
}

/// The file is opened because NFS may answer a mere `stat` from its cache.
fn modified(path: &Path) -> Option<SystemTime> {
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
    file.and_then(|file| file.metadata()?.modified()).ok()
}

/// The right to change what is in a folder, among threads, processes and machines.
///
/// It is two locks. NFS passes only a regular file's lock on to the server, so one is on [`LOCK_FILE`].
/// The other is on the folder itself, which is all that version 0.2.0 locks.
#[derive(Debug)]
pub struct DirLock {
    path: PathBuf,
    /// This is `None` if we cannot make a file in the folder. A full disk must not stop a clean-up.
    lock_file: Option<FileLock>,
    folder: FileLock,
}

impl DirLock {
    pub fn acquire(folder: &Path) -> io::Result<Self> {
        Self::acquire_open(File::open(folder)?, folder, DEFAULT_TIMEOUT)
    }

    pub fn try_acquire(folder: &Path) -> Option<Self> {
        Self::acquire_open(File::open(folder).ok()?, folder, Duration::ZERO).ok()
    }

    /// Locks `folder`, which the caller has opened at `path`.
    pub fn acquire_open(folder: File, path: &Path, timeout: Duration) -> io::Result<Self> {
        let folder = FileLock::acquire(folder, timeout)?;
        let lock_file = match retry(timeout, || try_lock_file(folder.file())) {
            Err(error) if cannot_make_file(&error) => None,
            locked => Some(locked?),
        };
        Ok(Self { path: path.into(), lock_file, folder })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn folder(&self) -> &File {
        self.folder.file()
    }

    /// Replaces the file `name` in one step, and returns once that is on the disk. The new file is private
    /// until `set_access` gives it its owner and mode.
    pub fn replace<E: From<io::Error>>(
        &self,
        name: impl AsRef<Path>,
        content: &[u8],
        set_access: impl FnOnce(&File) -> Result<(), E>,
    ) -> Result<(), E> {
        let new = self.path.join(NEW_FILE);
        let _ = fs::remove_file(&new);
        let write = || {
            let mut file = File::options().write(true).create_new(true).mode(0o600).open(&new)?;
            set_access(&file)?;
            file.write_all(content)?;
            file.sync_all()?;
            Ok::<_, E>(fs::rename(&new, self.path.join(name))?)
        };
        write().inspect_err(|_| drop(fs::remove_file(&new)))?;
        Ok(self.folder().sync_all()?)
    }

    /// Removes the file `name`, and returns once that is on the disk.
    pub fn remove(&self, name: impl AsRef<Path>) -> io::Result<()> {
        fs::remove_file(self.path.join(name))?;
        self.folder().sync_all()
    }

    /// Removes the folder with all that is in it.
    pub fn remove_folder(&mut self) -> io::Result<()> {
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                fs::remove_dir_all(entry.path())?;
            } else if entry.file_name() != LOCK_FILE {
                fs::remove_file(entry.path())?;
            }
        }
        // NFS keeps a removed file under another name for as long as it is open.
        self.release_lock_file();
        fs::remove_dir(&self.path)
    }

    fn release_lock_file(&mut self) {
        // The file goes while it is still locked, so whoever locks it next sees that it has lost its name.
        if let Some(lock) = self.lock_file.take()
            && unlinkat(self.folder(), LOCK_FILE, AtFlags::empty()).is_ok()
        {
            // Another NFS client may still find the file by its old name. It does see this mark.
            let _ = lock.file().set_len(1);
        }
    }
}

impl Drop for DirLock {
    fn drop(&mut self) {
        self.release_lock_file();
    }
}

/// Returns `None` if somebody else has the lock file, or has only just made or removed it.
fn try_lock_file(folder: &File) -> io::Result<Option<FileLock>> {
    let open = |flags| {
        let flags = flags | OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        openat(folder, LOCK_FILE, flags, Mode::RUSR | Mode::WUSR).map(File::from).map_err(io::Error::from)
    };
    let file = match open(OFlags::CREATE | OFlags::EXCL) {
        Ok(file) => share_like_folder(file, folder)?,
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        Err(_) => match open(OFlags::empty()) {
            Ok(file) => file,
            Err(_) => return Ok(None),
        },
    };
    let lock = match FileLock::acquire(file, Duration::ZERO) {
        Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::StaleNetworkFileHandle) => {
            return Ok(None);
        }
        lock => lock?,
    };
    // Its name is opened again because NFS may answer a mere `stat` from its cache.
    let inode = |file: &File| file.metadata().map(|metadata| metadata.ino());
    let has_its_name = open(OFlags::empty()).and_then(|named| Ok(inode(&named)? == inode(lock.file())?));
    let is_retired = !lock.file().metadata().is_ok_and(|metadata| metadata.len() == 0);
    Ok((has_its_name.unwrap_or(false) && !is_retired).then_some(lock))
}

/// Lets each account that may write to `folder` open `file`, in case this process is killed.
fn share_like_folder(file: File, folder: &File) -> io::Result<File> {
    let folder = folder.metadata()?;
    give_to(&file, folder.uid(), folder.gid());
    // Some file systems have no modes, and there nobody is shut out.
    let _ = file.set_permissions(Permissions::from_mode(0o600 | folder.mode() & 0o022));
    Ok(file)
}

/// Only root may give a file away. For others it stays their own, with that group if they are in it.
pub fn give_to(file: &File, uid: u32, gid: u32) {
    let _ = fchown(file, Some(uid), Some(gid)).or_else(|_| fchown(file, None, Some(gid)));
}

pub fn cannot_make_file(error: &io::Error) -> bool {
    use ErrorKind::{PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem | StorageFull | QuotaExceeded)
}

fn retry<T>(timeout: Duration, mut attempt: impl FnMut() -> io::Result<Option<T>>) -> io::Result<T> {
    let timed_out = || Err(io::Error::new(ErrorKind::TimedOut, "another process keeps it locked"));
    wait::retry(timeout, || attempt().transpose()).unwrap_or_else(timed_out)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(folder: &Path) -> Vec<std::ffi::OsString> {
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().file_name()).collect()
    }

    #[test]
    fn a_lock_excludes_a_second_one_and_leaves_nothing_behind() {
        let folder = tempfile::tempdir().unwrap();
        let lock = DirLock::acquire(folder.path()).unwrap();
        assert!(DirLock::try_acquire(folder.path()).is_none());
        drop(lock);
        assert!(DirLock::try_acquire(folder.path()).is_some());
        assert!(names(folder.path()).is_empty());
    }

    #[test]
    fn a_gate_that_locks_only_the_folder_is_excluded_and_excludes() {
        let folder = tempfile::tempdir().unwrap();
        let older = File::open(folder.path()).unwrap();
        let lock = DirLock::acquire(folder.path()).unwrap();
        assert!(older.try_lock().is_err());
        drop(lock);
        older.try_lock().unwrap();
        assert!(DirLock::try_acquire(folder.path()).is_none());
    }

    #[test]
    fn the_lock_file_alone_excludes_as_it_must_from_another_machine() {
        let folder = tempfile::tempdir().unwrap();
        let count = std::sync::atomic::AtomicUsize::new(0);
        let work = || {
            let open = File::open(folder.path()).unwrap();
            for _ in 0..200 {
                let lock = retry(DEFAULT_TIMEOUT, || try_lock_file(&open)).unwrap();
                let before = count.load(std::sync::atomic::Ordering::SeqCst);
                std::thread::yield_now();
                count.store(before + 1, std::sync::atomic::Ordering::SeqCst);
                unlinkat(&open, LOCK_FILE, AtFlags::empty()).unwrap();
                drop(lock);
            }
        };
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        assert_eq!(count.into_inner(), 800);
    }

    #[test]
    fn the_file_that_a_killed_process_left_is_taken_over() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(LOCK_FILE), "").unwrap();
        assert!(DirLock::try_acquire(folder.path()).is_some());
        assert!(names(folder.path()).is_empty());
    }

    #[test]
    fn a_link_in_the_place_of_the_lock_file_is_not_followed() {
        let folder = tempfile::tempdir().unwrap();
        std::os::unix::fs::symlink("elsewhere", folder.path().join(LOCK_FILE)).unwrap();
        assert!(DirLock::try_acquire(folder.path()).is_none());
        assert_eq!(names(folder.path()), [LOCK_FILE]);
    }

    #[test]
    fn a_replacement_that_fails_leaves_the_old_file_and_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let lock = DirLock::acquire(folder.path()).unwrap();
        lock.replace("file", b"old", |_| io::Result::Ok(())).unwrap();
        lock.replace("file", b"new", |_| Err(io::Error::other("no"))).unwrap_err();
        drop(lock);
        assert_eq!(fs::read(folder.path().join("file")).unwrap(), b"old");
        assert_eq!(names(folder.path()), ["file"]);
    }
}
