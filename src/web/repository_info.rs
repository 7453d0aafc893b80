//! What the pages say about a repository. It is read from files, since a list cannot start git for
//! each row.

use crate::base::stamp::{MAX_FILE, open_regular};
use crate::base::text::is_invisible;
use crate::repository::Repository;
use crate::repository::refs::{self, BRANCHES};
use bstr::{BString, ByteSlice};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

const MAX_DESCRIPTION_BYTES: u64 = 1024;
/// The description that `git init` writes starts like this.
const NO_DESCRIPTION: &str = "Unnamed repository;";
/// Only this many loose refs and their folders are looked at, the nearest first.
const MAX_LOOSE_REFS: usize = 2000;

/// The root itself has no name in the rules, so it goes by its folder's.
pub fn display_name(name: &[u8], repository: &Repository) -> String {
    if !name.is_empty() {
        return name.to_str_lossy().into_owned();
    }
    let folder = repository.common.iter().rfind(|segment| *segment != ".git").unwrap_or_default();
    folder.as_bytes().to_str_lossy().trim_end_matches(".git").into()
}

/// Returns the first line of the file `description`, or an empty string.
pub fn description(git_dir: &Path) -> String {
    let mut bytes = Vec::with_capacity(MAX_DESCRIPTION_BYTES as usize);
    if let Ok((file, metadata)) = open_regular(&git_dir.join("description")) {
        // What could not be read is left out.
        let _ = file.take(metadata.len().min(MAX_DESCRIPTION_BYTES)).read_to_end(&mut bytes);
    }
    let line = ByteSlice::lines(bytes.trim()).next().unwrap_or_default().to_str_lossy();
    if line.starts_with(NO_DESCRIPTION) {
        return String::new();
    }
    line.replace('\t', " ").replace(is_invisible, "").trim().to_owned()
}

/// Returns when a ref last moved, or `None` if there is no ref or that cannot be told.
pub fn last_change(repository: &Repository) -> Option<SystemTime> {
    refs::last_change(repository, MAX_LOOSE_REFS).ok()?
}

/// Returns the branch that `HEAD` names, whether or not it exists.
pub fn head_branch(repository: &Repository) -> Option<BString> {
    branch_name(refs::head(repository).ok()??)
}

/// Returns the branch to show first, out of those that are `is_usable`: that of `HEAD`, or else any other.
pub fn first_branch(repository: &Repository, is_usable: impl Fn(&[u8]) -> bool) -> Option<BString> {
    let head = head_branch(repository).filter(|name| is_usable(name));
    if let Some(name) = &head
        && refs::may_be_loose(repository, &[BRANCHES.as_bytes(), name].concat())
    {
        return head;
    }
    let loose =
        refs::first_loose(repository, BRANCHES, MAX_LOOSE_REFS).ok()?.refs.into_iter().map(|one| one.name);
    let packed = refs::packed(repository, BRANCHES, MAX_FILE).ok()?.map_while(Result::ok).map(|one| one.name);
    let branches = loose.chain(packed).filter_map(branch_name).filter(|name| is_usable(name));
    branches
        .min_by(|one, other| (Some(one) != head.as_ref(), one).cmp(&(Some(other) != head.as_ref(), other)))
}

fn branch_name(full_name: BString) -> Option<BString> {
    Some(full_name.strip_prefix(BRANCHES.as_bytes())?.into())
}
