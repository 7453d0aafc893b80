//! Appending to a file that many processes share, and that is rotated under them.

use crate::base::lock::FileLock;
use crate::base::owner::Owner;
use crate::base::{durable, sharing};
use crate::config::Config;
use crate::repository::usual_owner;
use anyhow::{Context, Result, ensure};
use rustix::fs::{FallocateFlags, fallocate, fstatvfs};
use rustix::io::Errno;
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;
use std::time::Duration;
use tempfile::NamedTempFile;

/// Anyone who may read the log can lock it, so after this a line is appended without the lock.
const LOCK_TIME: Duration = Duration::from_secs(2);
/// Other requests append to the same room while a change is under way. This holds some thousand lines.
const ROOM_FOR_OTHERS_BYTES: u64 = 256 << 10;

pub fn open(path: &Path, config: &Config) -> Result<File> {
    let opened = match path.parent().and_then(Owner::for_root) {
        // That account could have put a link to any file there.
        Some(owner) => owner.run_as(|| open_or_create(path, None)).and_then(|opened| opened),
        None => open_or_create(path, config.root.as_deref()),
    };
    let file = opened.with_context(|| format!("cannot open the audit log {}", path.display()))?;
    ensure!(file.metadata()?.is_file(), "the audit log {} is not a regular file", path.display());
    Ok(file)
}

/// A file that root makes goes to the owner of `repositories`, who runs the gate. The group that may write
/// to its folder may write to it too.
fn open_or_create(path: &Path, repositories: Option<&Path>) -> io::Result<File> {
    let open = || File::options().read(true).append(true).custom_flags(libc::O_NONBLOCK).open(path);
    match open() {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => return opened,
    }
    // It gets its name last, so that no other account finds it before that account may write to it.
    let folder = path.parent().unwrap_or(path);
    let new = NamedTempFile::new_in(folder)?;
    if let Some(owner) = repositories.and_then(usual_owner) {
        fchown(&new, Some(owner.uid), Some(owner.gid))?;
    }
    new.as_file().set_permissions(Permissions::from_mode(0o640))?;
    sharing::inherit(new.as_file(), folder);
    match new.persist_noclobber(path) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => return Err(failure.error),
        _ => {}
    }
    // The line is to outlast a power cut, and so must the file's name.
    let _ = durable::sync(folder);
    open()
}

/// Sets aside room for `bytes` more, so that a disk that fills up meanwhile cannot stop their being appended.
pub fn make_room(file: &File, path: &Path, bytes: u64) -> Result<()> {
    let room = bytes + ROOM_FOR_OTHERS_BYTES;
    let allocated = match fallocate(file, FallocateFlags::KEEP_SIZE, file.metadata()?.len(), room) {
        // NFS and ZFS cannot set room aside, so there it must do that some is free now.
        Err(Errno::OPNOTSUPP | Errno::NOSYS) => fstatvfs(file).and_then(|disk| {
            let is_full = disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < room;
            if is_full { Err(Errno::NOSPC) } else { Ok(()) }
        }),
        allocated => allocated,
    };
    allocated.with_context(|| format!("cannot write to the audit log {}", path.display()))
}

/// Adds all of `line` or none of it.
pub fn append(file: &File, path: &Path, line: &str, is_durable: bool) -> Result<()> {
    // One write with O_APPEND is whole on a local disk. The lock makes it so on NFS too.
    let lock = FileLock::acquire(file, LOCK_TIME);
    let written = write(file, line, lock.is_ok());
    drop(lock);
    let synced = written.and_then(|()| if is_durable { file.sync_data() } else { Ok(()) });
    synced.with_context(|| format!("cannot write to the audit log {}", path.display()))
}

fn write(mut file: &File, line: &str, is_locked: bool) -> io::Result<()> {
    let length = file.metadata()?.len();
    let mut last = [b'\n'];
    if is_locked && length > 0 {
        file.read_at(&mut last, length - 1)?;
    }
    // A writer that was killed may have left half a line, which must not spoil this one.
    let start = if last == *b"\n" { "" } else { "\n" };
    let written = file.write_all([start, line].concat().as_bytes());
    if written.is_err() && is_locked && file.metadata()?.len() > length {
        let _ = file.set_len(length);
    }
    written
}
