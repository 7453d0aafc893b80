//! Seeing the usual fast-forward without a further process: a few new commits on top of the old one.
//!
//! Git has unpacked a small push into its quarantine by now, with each object under the name that git
//! worked out for it. That does not make a commit well-formed: git's check for missing objects obeys
//! replacements, which a writer can push.

use crate::base::stamp::open_regular;
use bstr::ByteSlice;
use flate2::read::ZlibDecoder;
use std::io::Read;
use std::path::Path;

const MAX_COMMITS: usize = 32;
/// Room for a commit's size, its tree, one parent and the start of the next line.
const OPENING: u64 = 256;

/// With any of these, git may give a commit other parents than those written in it.
const GRAFT_VARIABLES: [&str; 3] = ["GIT_SHALLOW_FILE", "GIT_GRAFT_FILE", "GIT_COMMON_DIR"];
/// From the git directory, where hooks run.
const GRAFT_FILES: [&str; 3] = ["shallow", "info/grafts", "commondir"];

/// `old` must be a commit. A no means only that git has to be asked.
pub fn lead_to(new: &str, old: &str) -> bool {
    let Some(quarantine) = std::env::var_os("GIT_QUARANTINE_PATH") else { return false };
    let is_absent = |file: &&str| matches!(Path::new(file).try_exists(), Ok(false));
    if GRAFT_VARIABLES.iter().any(|name| std::env::var_os(name).is_some())
        || !GRAFT_FILES.iter().all(is_absent)
    {
        return false;
    }
    let parent = |commit: &String| only_parent(quarantine.as_ref(), commit);
    std::iter::successors(parent(&new.to_owned()), parent).take(MAX_COMMITS).any(|commit| commit == old)
}

fn is_hex(id: &[u8]) -> bool {
    id.iter().all(u8::is_ascii_hexdigit)
}

/// `None` for a merge, and for any commit that does not open as git writes one.
fn only_parent(objects: &Path, commit: &str) -> Option<String> {
    if !is_hex(commit.as_bytes()) {
        return None;
    }
    let (folder, name) = commit.split_at_checked(2)?;
    let (file, _) = open_regular(&objects.join(folder).join(name)).ok()?;
    let mut opening = Vec::new();
    ZlibDecoder::new(file).take(OPENING).read_to_end(&mut opening).ok()?;

    let (_size, text) = opening.strip_prefix(b"commit ")?.split_once_str("\0")?;
    let (tree, rest) = text.strip_prefix(b"tree ")?.split_at_checked(commit.len())?;
    let (parent, rest) = rest.strip_prefix(b"\nparent ")?.split_at_checked(commit.len())?;
    let is_usual = is_hex(tree) && tree != parent && rest.starts_with(b"\nauthor ");
    str::from_utf8(parent).ok().filter(|_| is_usual).map(Into::into)
}
