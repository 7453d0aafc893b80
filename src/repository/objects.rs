//! The files in which git keeps objects, and those that change which parents a commit has.
//!
//! Only their names are read here. What an object holds is for git to say.

use super::{Repository, alternates};
use crate::base::folder::entries;
use crate::base::stamp::{MAX_FILE, Stamp, read_bounded};
use crate::request::route::is_lower_hex;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::UNIX_EPOCH;

pub(super) const PACKS: &str = "pack";

/// Git spreads loose objects over 256 folders, named after the first two digits of their ids.
pub fn is_fan_out(name: &[u8]) -> bool {
    name.len() == 2 && is_lower_hex(name)
}

/// Calls `visit` with the folder's name and the file's name of each loose object, pack and pack index in
/// one object folder. An object that git packs meanwhile is not missed.
pub fn for_each_file(
    object_folder: &Path,
    mut visit: impl FnMut(&OsStr, &OsStr) -> io::Result<()>,
) -> io::Result<()> {
    let visit_folder =
        |folder: &OsString| for_each_file_in(object_folder, folder, |name| visit(folder, name));
    inner_folders(object_folder)?.iter().try_for_each(visit_folder)
}

/// Returns the names of the folders that hold objects. That of the packs comes last, because git packs an
/// object before it removes its file.
pub fn inner_folders(object_folder: &Path) -> io::Result<Vec<OsString>> {
    let names = fs::read_dir(object_folder)?.map(|entry| Ok(entry?.file_name()));
    let mut folders = names.collect::<io::Result<Vec<_>>>()?;
    folders.retain(|name| is_fan_out(name.as_bytes()));
    folders.push(PACKS.into());
    Ok(folders)
}

/// Works like [`for_each_file`] for one of the [`inner_folders`].
pub fn for_each_file_in(
    object_folder: &Path,
    folder: &OsStr,
    mut visit: impl FnMut(&OsStr) -> io::Result<()>,
) -> io::Result<()> {
    let is_pack =
        |name: &[u8]| (name.ends_with(b".pack") || name.ends_with(b".idx")) && !name.starts_with(b".tmp");
    let holds_objects = if folder == PACKS { is_pack } else { is_lower_hex };
    for entry in entries(&object_folder.join(folder))? {
        let name = entry?.file_name();
        if holds_objects(name.as_bytes()) {
            visit(&name)?;
        }
    }
    Ok(())
}

/// Whether the repository has or borrows any object.
pub fn has_any(repository: &Repository) -> io::Result<bool> {
    let objects = repository.object_folder();
    if objects.join(alternates::FILE).try_exists()? || entries(&objects.join(PACKS))?.next().is_some() {
        return Ok(true);
    }
    for entry in entries(&objects)? {
        if is_fan_out(entry?.file_name().as_bytes()) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Returns the file names of the repository's own packs that have an index.
pub fn packs_newest_first(repository: &Repository) -> io::Result<Vec<OsString>> {
    let mut packs = Vec::new();
    for entry in entries(&repository.object_folder().join(PACKS))? {
        let index = entry?.path();
        if index.extension().is_none_or(|extension| extension != "idx") {
            continue;
        }
        let pack = index.with_extension("pack");
        let modified = match pack.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            metadata => metadata?.modified()?,
        };
        // Git goes by whole seconds.
        let seconds = modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        packs.extend(pack.file_name().map(|name| (seconds, name.to_owned())));
    }
    packs.sort_by_key(|(seconds, _)| *seconds);
    Ok(packs.into_iter().rev().map(|(_, name)| name).collect())
}

/// Returns the stamps and contents of `shallow` and `info/grafts`. A missing file counts as an empty one.
pub fn grafts(repository: &Repository) -> io::Result<([Stamp; 2], [Vec<u8>; 2])> {
    let files = ["shallow", "info/grafts"].map(|name| repository.common.join(name));
    let stamps = files.each_ref().map(|file| Stamp::of(file));
    let read = |file| match read_bounded(file, MAX_FILE) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        content => content,
    };
    Ok((stamps, [read(&files[0])?, read(&files[1])?]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loose_objects_come_before_packs_and_temporary_files_are_left_out() {
        let objects = tempfile::tempdir().unwrap();
        for name in ["pack/a.pack", "pack/.tmp-1.pack", "pack/a.keep", "0f/12ab", "0f/tmp_obj_x", "info/12ab"]
        {
            fs::create_dir_all(objects.path().join(name).parent().unwrap()).unwrap();
            fs::write(objects.path().join(name), "").unwrap();
        }
        let mut found = Vec::new();
        for_each_file(objects.path(), |folder, name| {
            found.push(Path::new(folder).join(name));
            Ok(())
        })
        .unwrap();
        assert_eq!(found, ["0f/12ab", "pack/a.pack"].map(Path::new));
    }

    #[test]
    fn a_missing_object_folder_is_an_error_and_not_an_empty_one() {
        let parent = tempfile::tempdir().unwrap();
        assert!(for_each_file(&parent.path().join("objects"), |_, _| Ok(())).is_err());
    }
}
