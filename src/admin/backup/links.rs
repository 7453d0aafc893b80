//! Which links a backup follows.
//!
//! The account that makes it may read more than a repository's owner does. That owner must not get another's
//! files into their repository's copy by pointing at them.

use crate::base::os::DESCRIPTORS;
use anyhow::{Context, Result, ensure};
use rustix::process::geteuid;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Returns the real path that the symbolic link at `link` leads to, if it may be followed.
pub fn follow(link: &Path) -> Result<PathBuf> {
    let target = link.canonicalize().with_context(|| format!("cannot follow the link {}", link.display()))?;
    ensure_may_lead(link, &target)?;
    Ok(target)
}

/// `pointer` is a link, or a file that names `target`. Ours and root's may lead anywhere, and another
/// account's only to what is that account's own.
pub fn ensure_may_lead(pointer: &Path, target: &Path) -> Result<()> {
    let owner = pointer.symlink_metadata()?.uid();
    ensure!(
        [0, geteuid().as_raw(), target.symlink_metadata()?.uid()].contains(&owner),
        "{} leads to {}, which has another owner; if that is meant, give the first to root with `chown -h`",
        pointer.display(),
        target.display()
    );
    Ok(())
}

/// Opens a real path, and fails if a link has since been put anywhere in it.
pub fn open_real(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    // The last part may differ: Linux adds a remark to the name of a file that has just been replaced.
    if fs::read_link(format!("{DESCRIPTORS}/{}", file.as_raw_fd()))?.parent() != path.parent() {
        return Err(io::Error::other("a folder on its path has moved, or is a link"));
    }
    Ok(file)
}
