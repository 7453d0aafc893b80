//! Making a new repository ready, and giving a repository its name in one step.

use super::EXPORT_MARKER;
use crate::base::{durable, sharing};
use crate::git::{GitCommand, process};
use anyhow::Context;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;
use std::fs;
use std::path::Path;

/// Exports what `git init` has made at `path`, and allows partial clones unless the site has its own setting.
pub fn prepare_new(path: &Path, git: &dyn Fn() -> GitCommand) -> anyhow::Result<()> {
    const KEY: &str = "uploadpack.allowFilter";
    fs::File::create(path.join(EXPORT_MARKER))?;
    if process::optional_output(&mut git().in_repository(path).read_config(["--get", KEY]))?.is_none() {
        process::output(&mut git().in_repository(path).read_config(["--local", KEY, "true"]))?;
    }
    Ok(())
}

/// Makes the folders on the way, shared like the one above them, and replaces nothing.
pub fn move_into_place(from: &Path, to: &Path) -> anyhow::Result<()> {
    let parent = to.parent().context("the destination has no folder")?;
    let missing: Vec<_> = parent.ancestors().take_while(|folder| !folder.exists()).collect();
    let moved = fs::create_dir_all(parent).and_then(|()| {
        missing.iter().rev().for_each(|folder| sharing::inherit_folder(folder));
        match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            // NFS lacks the flag. A plain rename replaces nothing but an empty folder.
            Err(Errno::INVAL) => fs::rename(from, to),
            result => Ok(result?),
        }
    });
    if moved.is_err() {
        missing.iter().for_each(|folder| drop(fs::remove_dir(folder)));
    }
    moved.with_context(|| format!("cannot make {}", to.display()))?;
    // The repository is there, whether or not this file system can sync a folder.
    for folder in parent.ancestors().take(missing.len() + 1).chain(from.parent()) {
        let _ = durable::sync(folder);
    }
    Ok(())
}
