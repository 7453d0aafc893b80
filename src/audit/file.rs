//! Appending to a file that many processes share, and that is rotated under them.

use crate::base::owner::Owner;
use crate::base::wait;
use crate::config::Config;
use crate::repository::usual_owner;
use anyhow::{Context, Result, ensure};
use std::fs::{File, Permissions, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;
use std::time::Duration;

/// Anyone who may read the log can lock it, so after this a line is appended without the lock.
const LOCK_TIME: Duration = Duration::from_secs(2);

pub fn open(path: &Path, config: &Config) -> Result<File> {
    let opened = match path.parent().and_then(Owner::for_root) {
        // That account could have put a link to any file there.
        Some(owner) => owner.act(|| open_or_create(path, None)).and_then(|opened| opened),
        None => open_or_create(path, config.root.as_deref()),
    };
    let file = opened.with_context(|| format!("cannot open the audit log {}", path.display()))?;
    ensure!(file.metadata()?.is_file(), "the audit log {} is not a regular file", path.display());
    Ok(file)
}

/// A file that root makes goes to the owner of `repositories`, who runs the gate. If they are root's
/// too, it goes to the group that may write to its folder.
fn open_or_create(path: &Path, repositories: Option<&Path>) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).append(true).mode(0o640).custom_flags(libc::O_NONBLOCK);
    match options.open(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        opened => return opened,
    }
    // Found first, so that the file is root's only for a moment.
    let owner = repositories.and_then(usual_owner);
    let file = match options.clone().create_new(true).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return options.open(path),
        created => created?,
    };
    let folder = path.parent().unwrap_or(path);
    let mut mode = 0o640;
    if let Some(owner) = owner {
        fchown(&file, Some(owner.uid), Some(owner.gid))?;
    } else if let Ok(folder) = folder.metadata()
        && folder.mode() & 0o020 != 0
        && rustix::process::geteuid().is_root()
    {
        fchown(&file, None, Some(folder.gid()))?;
        mode = 0o660;
    }
    file.set_permissions(Permissions::from_mode(mode))?;
    // The line is to outlast a power cut, and so must the file's name.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(file)
}

/// Adds all of `line` or none of it.
pub fn append(file: &File, path: &Path, line: &str, is_durable: bool) -> Result<()> {
    // One write with O_APPEND is whole on a local disk. The lock makes it so on NFS too.
    let attempt = || match file.try_lock() {
        Err(TryLockError::WouldBlock) => None,
        result => Some(result.is_ok()),
    };
    let is_locked = wait::retry(LOCK_TIME, attempt) == Some(true);
    let written = write(file, line, is_locked);
    let _ = file.unlock();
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
