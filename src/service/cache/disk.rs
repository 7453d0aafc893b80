//! The folder for replies that are too large for memory.

use crate::config;
use rustix::fs::{Access, access, statvfs};
use std::io::{self, ErrorKind};
use std::path::PathBuf;

pub fn folder(config: &config::Cache) -> PathBuf {
    // Not /tmp, which is often memory.
    let named = || ["CACHE_DIRECTORY", "TMPDIR"].into_iter().find_map(std::env::var_os).map(PathBuf::from);
    config.dir.clone().or_else(named).unwrap_or_else(|| "/var/tmp".into())
}

/// Whether to begin a new file. The last of the space is left alone, since pushes may need it.
pub fn check_room(config: &config::Cache) -> io::Result<()> {
    let folder = folder(config);
    access(&folder, Access::WRITE_OK | Access::EXEC_OK)?;
    let space = statvfs(&folder)?;
    let margin = (config.size.0 / 16).min(64 << 20);
    // A file system with no size of its own reports no blocks.
    if space.f_blocks > 0 && space.f_bavail.saturating_mul(space.f_frsize) < margin {
        return Err(io::Error::new(ErrorKind::StorageFull, "the disk is nearly full"));
    }
    Ok(())
}
