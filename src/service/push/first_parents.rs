//! Seeing the usual fast-forward without a further process: a few new commits on top of the old one.
//!
//! Git has unpacked a small push into its quarantine by now, with each object under the name that git
//! worked out for it.

use crate::base::stamp::open_regular;
use bstr::ByteSlice;
use flate2::read::ZlibDecoder;
use std::io::Read;
use std::path::Path;

const MAX_COMMITS: usize = 32;
/// Room for a commit's size, its tree and its first parent.
const OPENING: u64 = 256;

/// With any of these, git may give a commit other parents than those written in it.
const GRAFT_VARIABLES: [&str; 3] = ["GIT_SHALLOW_FILE", "GIT_GRAFT_FILE", "GIT_COMMON_DIR"];
/// From the git directory, where hooks run.
const GRAFT_FILES: [&str; 3] = ["shallow", "info/grafts", "commondir"];

/// A no means only that git has to be asked.
pub fn lead_to(new: &str, old: &str) -> bool {
    let Some(quarantine) = std::env::var_os("GIT_QUARANTINE_PATH") else { return false };
    let is_absent = |file: &&str| matches!(Path::new(file).try_exists(), Ok(false));
    if GRAFT_VARIABLES.iter().any(|name| std::env::var_os(name).is_some())
        || !GRAFT_FILES.iter().all(is_absent)
    {
        return false;
    }
    let parent = |commit: &String| first_parent(quarantine.as_ref(), commit);
    std::iter::successors(parent(&new.to_owned()), parent).take(MAX_COMMITS).any(|commit| commit == old)
}

fn first_parent(objects: &Path, commit: &str) -> Option<String> {
    if !commit.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    let (folder, name) = commit.split_at_checked(2)?;
    let (file, _) = open_regular(&objects.join(folder).join(name)).ok()?;
    let mut opening = Vec::new();
    ZlibDecoder::new(file).take(OPENING).read_to_end(&mut opening).ok()?;

    let (_size, text) = opening.strip_prefix(b"commit ")?.split_once_str("\0")?;
    let (_tree, rest) = text.strip_prefix(b"tree ")?.split_at_checked(commit.len())?;
    let (parent, rest) = rest.strip_prefix(b"\nparent ")?.split_at_checked(commit.len())?;
    str::from_utf8(parent).ok().filter(|_| rest.starts_with(b"\n")).map(Into::into)
}
