//! Listing a folder that another process may remove at any time.

use std::fs::{self, DirEntry};
use std::io::{self, ErrorKind};
use std::path::Path;

/// A missing folder has no entries. Any other error is passed on.
pub fn entries(folder: &Path) -> io::Result<impl Iterator<Item = io::Result<DirEntry>> + use<>> {
    let listing = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        listing => Some(listing?),
    };
    Ok(listing.into_iter().flatten())
}
