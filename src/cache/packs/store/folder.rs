//! Finds the store's folder, and makes sure that nobody else can get at it.

use super::files::is_ours;
use crate::base::owner::Owner;
use crate::config;
use rustix::process::geteuid;
use std::fmt::Display;
use std::fs::{self, DirBuilder, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

const WRITABLE_BY_OTHERS: u32 = 0o022;
const OPEN_TO_OTHERS: u32 = 0o077;
const STICKY: u32 = 0o1000;

pub fn parent_folder(config: &config::Cache) -> PathBuf {
    // The default is not /tmp, which is often in memory.
    let from_environment =
        || ["CACHE_DIRECTORY", "TMPDIR"].into_iter().find_map(std::env::var_os).map(PathBuf::from);
    config.dir.clone().or_else(from_environment).unwrap_or_else(|| "/var/tmp".into())
}

pub fn name(user: u32) -> String {
    format!("git-http-gate-packs-{user}")
}

pub fn users(config: &config::Cache) -> io::Result<Vec<Owner>> {
    let entries = match fs::read_dir(parent_folder(config)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?,
    };
    let user = |entry: fs::DirEntry| {
        let metadata = entry.metadata().ok()?;
        let owner = Owner { uid: metadata.uid(), gid: metadata.gid() };
        (entry.file_name() == *name(owner.uid)).then_some(owner)
    };
    Ok(entries.flatten().filter_map(user).collect())
}

/// Returns the store's folder, which is inside [`parent_folder`], and makes it if need be. Each user has
/// one.
pub fn prepare(config: &config::Cache) -> io::Result<PathBuf> {
    let parent_folder = std::path::absolute(parent_folder(config))?;
    let outer = create_if_missing(&parent_folder, |path| fs::metadata(path)).map_err(with_advice)?;
    check_not_writable_by_others(&outer, config)?;
    if !is_ours(&outer) && outer.uid() != 0 {
        return Err(with_advice("it belongs to another user"));
    }

    let name = name(geteuid().as_raw());
    let folder = parent_folder.join(&name);
    let inner = create_if_missing(&folder, |path| fs::symlink_metadata(path)).map_err(with_advice)?;
    if !inner.is_dir() || !is_ours(&inner) || inner.mode() & OPEN_TO_OTHERS != 0 {
        return Err(io::Error::other(format!(
            "{name} in it is not a private folder of this user; remove that"
        )));
    }
    Ok(folder)
}

pub fn check_not_writable_by_others(parent_folder: &Metadata, config: &config::Cache) -> io::Result<()> {
    // Anyone can write to /var/tmp, but not replace what others have there.
    let is_shared_safely = config.dir.is_none() && parent_folder.mode() & STICKY != 0;
    if parent_folder.mode() & WRITABLE_BY_OTHERS != 0 && !is_shared_safely {
        return Err(with_advice("its group or others can write to it"));
    }
    Ok(())
}

fn with_advice(cause: impl Display) -> io::Error {
    io::Error::other(format!("{cause}; set cache.dir to a folder that only the gate's user can write to"))
}

fn create_if_missing(folder: &Path, examine: fn(&Path) -> io::Result<Metadata>) -> io::Result<Metadata> {
    match examine(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        found => return found,
    }
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => examine(folder),
    }
}
