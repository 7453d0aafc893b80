//! The files whose stamps show every change of a repository's refs and objects.

use crate::base::stamp::Sources;
use crate::repository::Repository;
use crate::request::variables::as_path;
use bstr::ByteSlice;
use rustix::fs::FileType;
use std::fs;
use std::io::ErrorKind;
use std::path::Path;

/// Each is looked at for each request. A repository with more needs `git pack-refs`.
const MAX_LOOSE_REFS: usize = 50_000;
/// As deep as git follows them, and more of them than a fork network has.
const MAX_ALTERNATE_DEPTH: usize = 6;
const MAX_ALTERNATES: usize = 64;

/// `None` if a change might not show.
pub fn watch(repository: &Repository, sources: &mut Sources) -> Option<()> {
    let dir = &repository.dir;
    // A linked work tree has refs in two places.
    (*dir == repository.common).then_some(())?;
    // The folder's own stamp covers the files that are not there.
    sources.watch(dir);
    for name in ["HEAD", "packed-refs", "shallow", "info"].map(|name| dir.join(name)) {
        if name.symlink_metadata().is_ok() {
            sources.watch(&name);
        }
    }
    sources.watch(&dir.join("info/grafts"));
    watch_refs(&dir.join("refs"), sources)?;
    if dir.join("reftable").exists() {
        sources.watch(&dir.join("reftable"));
        sources.watch(&dir.join("reftable/tables.list"));
    }
    watch_objects(&dir.join("objects"), 0, &mut 0, sources)
}

/// Git replaces a loose ref, which its folder shows. Scripts also write into one, which only the file
/// itself shows.
fn watch_refs(refs: &Path, sources: &mut Sources) -> Option<()> {
    let (mut unvisited, mut count) = (vec![refs.to_owned()], 0);
    while let Some(path) = unvisited.pop() {
        if sources.watch(&path).file_type() == Some(FileType::Directory) {
            for entry in fs::read_dir(&path).ok()? {
                count += 1;
                // This also ends a loop of symlinks.
                (count <= MAX_LOOSE_REFS).then_some(())?;
                unvisited.push(entry.ok()?.path());
            }
        }
        sources.stamps()?;
    }
    Some(())
}

/// Which objects exist decides what a fetch is told and sent. Objects never change, so their folders
/// are enough.
fn watch_objects(objects: &Path, depth: usize, count: &mut usize, sources: &mut Sources) -> Option<()> {
    *count += 1;
    (depth <= MAX_ALTERNATE_DEPTH && *count <= MAX_ALTERNATES).then_some(())?;
    sources.watch(objects);
    for entry in fs::read_dir(objects).ok()? {
        let name = entry.ok()?.file_name();
        if name.len() == 2 || name == "pack" || name == "info" {
            sources.watch(&objects.join(name));
        }
    }
    let alternates = match sources.read(&objects.join("info/alternates")) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Some(()),
        alternates => alternates.ok()?,
    };
    for line in alternates.split_str("\n").filter(|line| !line.is_empty() && !line.starts_with(b"#")) {
        (!line.starts_with(b"\"")).then_some(())?;
        watch_objects(&objects.join(as_path(line)), depth + 1, count, sources)?;
    }
    Some(())
}
