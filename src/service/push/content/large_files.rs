//! `limit file`. Every object of the pack counts, whether or not the last commit, or any, leads to it.

use super::MAX_FILES_NAMED;
use super::quarantine::{Quarantine, StreamingGit};
use crate::base::log::sanitize_line;
use crate::config::Size;
use crate::job::limits::human_size;
use anyhow::{Result, bail};

struct LargeObject {
    id: String,
    size: u64,
    /// This is its path if it has one, or else its type and id.
    name: String,
}

pub fn advice(has_lfs: bool) -> &'static str {
    if has_lfs {
        "`git lfs migrate import --include=PATH` moves a file to Git LFS in all your new commits"
    } else {
        "Git LFS is not enabled here; ask for it, or take the file out of all your new commits"
    }
}

/// Returns a reason for each object that is too large.
pub fn find(quarantine: &Quarantine, limit: Size) -> Result<Vec<String>> {
    let mut git =
        quarantine.git(&["cat-file", "--batch-all-objects", "--unordered", "--batch-check", "--buffer"]);
    // Without its alternates, the quarantine holds the push alone.
    let mut objects = StreamingGit::start("cat-file", git.env_remove("GIT_ALTERNATE_OBJECT_DIRECTORIES"))?;
    let mut found = Vec::new();
    while found.len() < MAX_FILES_NAMED
        && let Some(line) = objects.next_line()?
    {
        let [id, kind, size] = line.split(' ').collect::<Vec<_>>()[..] else {
            bail!("git cat-file said {line:?}")
        };
        let size = size.parse()?;
        if size > limit.0 && !was_stored_before(quarantine, id)? {
            found.push(LargeObject { id: id.into(), size, name: format!("the {kind} {id}") });
        }
    }
    if !found.is_empty() {
        name_by_paths(quarantine, &mut found)?;
    }
    found.sort_by(|one, other| one.name.cmp(&other.name));
    let reason = |LargeObject { name, size, .. }: LargeObject| {
        let size = human_size(size);
        format!("{name} has {size}, more than the limit of {limit} (limit file); keep large files in Git LFS")
    };
    Ok(found.into_iter().map(reason).collect())
}

/// Git completes a thin pack with the repository's own objects, and a client may send one again.
fn was_stored_before(quarantine: &Quarantine, id: &str) -> Result<bool> {
    Ok(quarantine.git_outside().subcommand(["cat-file", "-e", id]).output()?.status.success())
}

fn name_by_paths(quarantine: &Quarantine, found: &mut [LargeObject]) -> Result<()> {
    let mut list = quarantine.list_new("--objects")?;
    while let Some(line) = list.next_line()? {
        let Some((id, path)) = line.split_once(' ').filter(|(_, path)| !path.is_empty()) else { continue };
        if let Some(large) = found.iter_mut().find(|large| large.id == id) {
            large.name = sanitize_line(path);
        }
    }
    Ok(())
}
