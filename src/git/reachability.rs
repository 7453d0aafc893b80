//! Asking git which commits a ref leads to.
//!
//! `git rev-list COMMIT --not --all` would be quicker, but it stops early by commit dates. It can therefore
//! list a commit that a ref does lead to.

use super::GitCommand;
use super::process::for_each_line;
use bstr::ByteSlice;
use std::collections::BTreeSet;
use std::ops::ControlFlow;

/// Returns those of `commits` that some ref leads to.
///
/// History is read only if the repository has one of the commits, and only until all of those are
/// found.
pub fn reachable<'a>(
    git: impl Fn() -> GitCommand,
    commits: impl IntoIterator<Item = &'a str>,
) -> anyhow::Result<BTreeSet<String>> {
    let input: String = commits.into_iter().flat_map(|id| [id, "\n"]).collect();
    let (mut stored, mut found) = (BTreeSet::new(), BTreeSet::new());
    if input.is_empty() {
        return Ok(found);
    }
    let types = ["cat-file", "--buffer", "--batch-check=%(objectname) %(objecttype)"];
    for_each_line(&mut git().subcommand(types), input.as_bytes(), |line| {
        stored.extend(line.strip_suffix(b" commit").map(|id| id.to_str_lossy().into_owned()));
        ControlFlow::Continue(())
    })?;
    if stored.is_empty() {
        return Ok(found);
    }
    for_each_line(git().subcommand(["rev-list", "--all"]).env("GIT_FLUSH", "0"), b"", |id| {
        found.extend(stored.take(id.to_str_lossy().as_ref()));
        if stored.is_empty() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })?;
    Ok(found)
}
