//! What the pages say of a repository. It is read from files, since a list may not start a git for each.

use crate::base::stamp::{MAX_FILE, open_regular, read_bounded};
use crate::base::text::is_invisible;
use crate::repository::{Repository, alternates};
use crate::request::variables::as_path;
use bstr::{BString, ByteSlice};
use std::collections::VecDeque;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const MAX_DESCRIPTION: u64 = 1024;
/// How the description starts that `git init` writes.
const NO_DESCRIPTION: &str = "Unnamed repository;";
/// Loose refs and their folders that are looked at, the nearest first.
const MAX_LOOSE: usize = 2000;
const BRANCHES: &str = "refs/heads/";

/// The first line of the file `description`; empty if there is none.
pub fn description(git_dir: &Path) -> String {
    let mut bytes = Vec::with_capacity(MAX_DESCRIPTION as usize);
    if let Ok((file, metadata)) = open_regular(&git_dir.join("description")) {
        // What could not be read is left out.
        let _ = file.take(metadata.len().min(MAX_DESCRIPTION)).read_to_end(&mut bytes);
    }
    let line = ByteSlice::lines(bytes.trim()).next().unwrap_or_default().to_str_lossy();
    if line.starts_with(NO_DESCRIPTION) {
        return String::new();
    }
    line.replace('\t', " ").replace(is_invisible, "").trim().to_owned()
}

/// When a ref last moved. `None` for a repository that has none.
pub fn last_change(repository: &Repository) -> Option<SystemTime> {
    let modified = |path: &Path| fs::metadata(path).and_then(|metadata| metadata.modified()).ok();
    let common = &repository.common;
    if let Some(time) = modified(&common.join("reftable/tables.list")) {
        // A reftable is never empty, since it holds `HEAD`. But without objects there is no other ref.
        return has_objects(repository).then_some(time);
    }
    let loose = loose_refs(&common.join("refs"));
    if !loose.is_empty() {
        return loose.iter().filter_map(|file| modified(file)).max();
    }
    // `git gc` packs the refs anew each time that it runs, so that file's own time is the last resort.
    packed_refs(repository).next()?;
    newest_packed_commit(repository).or_else(|| modified(&common.join("packed-refs")))
}

fn has_objects(repository: &Repository) -> bool {
    let objects = repository.common.join("objects");
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().flatten();
    objects.join(alternates::FILE).exists()
        || entries(&objects.join("pack")).next().is_some()
        || entries(&objects).any(|entry| entry.file_name().len() == 2)
}

/// By the commit graph, which `git gc` writes too.
fn newest_packed_commit(repository: &Repository) -> Option<SystemTime> {
    let branches = packed_refs(repository).filter(|(_, name)| name.starts_with(BRANCHES.as_bytes()));
    let mut ids = branches.filter_map(|(id, _)| gix_hash::ObjectId::from_hex(&id).ok()).peekable();
    let folder = repository.common.join("objects/info");
    let graph = gix_commitgraph::Graph::from_info_dir(&folder, ids.peek()?.kind()).ok()?;
    let seconds = ids.filter_map(|id| Some(graph.commit_by_id(id)?.committer_timestamp()));
    UNIX_EPOCH.checked_add(Duration::from_secs(seconds.max()?))
}

/// The branch that `HEAD` names, whether or not it exists.
pub fn head_branch(repository: &Repository) -> Option<BString> {
    let head = read_bounded(&repository.dir.join("HEAD"), 8192).ok()?;
    let branch = head.strip_prefix(b"ref:")?.trim().strip_prefix(BRANCHES.as_bytes())?;
    // This stands in the file where the true `HEAD` is in a reftable.
    (branch != b".invalid").then(|| branch.into())
}

/// The branch to show first: that of `HEAD`, else any other, out of those that are `fit`.
pub fn first_branch(repository: &Repository, fit: impl Fn(&[u8]) -> bool) -> Option<BString> {
    let folder = repository.common.join(BRANCHES);
    let packed = || {
        packed_refs(repository)
            .filter_map(|(_, name)| Some(BString::from(name.strip_prefix(BRANCHES.as_bytes())?)))
    };
    let exists =
        |name: &BString| folder.join(as_path(name)).is_file() || packed().any(|other| other == *name);
    if let Some(head) = head_branch(repository).filter(|name| fit(name) && exists(name)) {
        return Some(head);
    }
    let loose = loose_refs(&folder).into_iter();
    let loose = loose.filter_map(|file| Some(file.strip_prefix(&folder).ok()?.as_os_str().as_bytes().into()));
    loose.chain(packed()).filter(|name: &BString| fit(name)).min()
}

fn loose_refs(top: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders, mut room) = (Vec::new(), VecDeque::from([top.to_owned()]), MAX_LOOSE);
    while let Some(folder) = folders.pop_front().filter(|_| room > 0) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten().take(room) {
            room -= 1;
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push_back(entry.path());
            } else if !entry.file_name().as_bytes().ends_with(b".lock") {
                files.push(entry.path());
            }
        }
    }
    files
}

/// Each id, in hex, with its ref's name.
fn packed_refs(repository: &Repository) -> impl Iterator<Item = (BString, BString)> {
    let file = open_regular(&repository.common.join("packed-refs")).ok();
    let lines = file.into_iter().flat_map(|(file, _)| BufReader::new(file.take(MAX_FILE)).split(b'\n'));
    lines.map_while(Result::ok).filter_map(|line| {
        let (id, name) = line.split_once_str(" ").filter(|(id, _)| *id != b"#")?;
        Some((id.into(), name.into()))
    })
}
