//! Objects that a purge has taken out of service, but that a push may still name.
//!
//! git-lfs uploads an object, or is told that it is here, before its push begins. Until then no ref leads to the
//! object, and nothing tells it from one that should go. So a purge only moves a recent object to a folder that
//! nothing serves, and a push that names it brings it back.

use super::store::{ObjectStore, Oid};
use crate::base::durable::sync;
use crate::base::folder::entries;
use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

/// The name ends in the version of the layout, which is one file for each object, named by its id. The folder
/// lies in `lfs/objects`, because that may be a file system of its own.
const FOLDER: &str = ".git-http-gate.purged-1";
/// A push may begin this long after its client uploaded an object, or asked whether to.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// Returns until when a push may come for the object with this metadata, or `None` if that time is over.
pub(super) fn awaited_until(object: &Metadata) -> io::Result<Option<SystemTime>> {
    Ok(object.modified()?.checked_add(LIFETIME).filter(|end| *end > SystemTime::now()))
}

pub struct SetAside<'a> {
    store: &'a ObjectStore,
    folder: PathBuf,
}

impl<'a> SetAside<'a> {
    pub fn of(store: &'a ObjectStore) -> Self {
        Self { store, folder: store.objects.join(FOLDER) }
    }

    /// The folder is there only while it holds any object.
    pub fn has_any(&self) -> bool {
        self.folder.exists()
    }

    pub(super) fn path(&self, oid: &Oid) -> PathBuf {
        self.folder.join(oid.to_string())
    }

    /// Takes an object out of the store. The caller syncs its folders.
    pub(super) fn take(&self, oid: &Oid) -> io::Result<()> {
        let path = self.store.path(oid);
        let moved =
            self.store.mode.make_folder(&self.folder).and_then(|()| fs::rename(&path, self.path(oid)));
        self.store.note_change_of(&path);
        moved
    }

    /// Puts the object back if it is here, and returns whether it was. The caller syncs its folders.
    pub fn bring_back(&self, oid: &Oid) -> io::Result<bool> {
        let (from, to) = (self.path(oid), self.store.path(oid));
        if !from.try_exists()? {
            return Ok(false);
        }
        // An object that was uploaded again has the later time. Another push may be doing the same as we.
        let put = || if to.exists() { fs::remove_file(&from) } else { fs::rename(&from, &to) };
        self.store.put_in_place(&to, || unless_gone(put())).map(|()| true)
    }

    pub(super) fn list(&self) -> io::Result<impl Iterator<Item = io::Result<Oid>> + use<>> {
        let parse = |entry: fs::DirEntry| Oid::parse(entry.file_name().as_encoded_bytes());
        Ok(entries(&self.folder)?.filter_map(move |entry| entry.map(parse).transpose()))
    }

    /// Removes the objects for which no push came in time, and the folder with the last of them.
    pub fn remove_expired(&self) -> io::Result<()> {
        for oid in self.list()? {
            let path = self.path(&oid?);
            unless_gone(fs::metadata(&path).and_then(|object| match awaited_until(&object)? {
                Some(_) => Ok(()),
                None => fs::remove_file(&path),
            }))?;
        }
        sync(&self.folder)?;
        if fs::remove_dir(&self.folder).is_ok() { sync(&self.store.objects) } else { Ok(()) }
    }
}

fn unless_gone(result: io::Result<()>) -> io::Result<()> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result,
    }
}
