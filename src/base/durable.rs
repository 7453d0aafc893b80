//! Putting changes on the disk, so that they outlast a power cut.
//!
//! Syncing a file saves its content. Its name is saved only when its folder is synced too.

use super::folder::entries;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

/// Syncs a file or a folder. One that has gone needs nothing, and some file systems cannot sync a folder.
pub fn sync(path: &Path) -> io::Result<()> {
    match File::open(path).and_then(|file| file.sync_all()) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidInput) => Ok(()),
        result => result,
    }
}

/// Syncs `folder` and all that is below it. Links are not followed.
pub fn sync_tree(folder: &Path) -> io::Result<()> {
    for entry in entries(folder)? {
        let entry = entry?;
        let kind = entry.file_type()?;
        if kind.is_dir() {
            sync_tree(&entry.path())?;
        } else if kind.is_file() {
            sync(&entry.path())?;
        }
    }
    sync(folder)
}
