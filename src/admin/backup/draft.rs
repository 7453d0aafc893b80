//! A new copy while it is built. It shares the files that have not changed with the earlier copy, by hard links.

use super::contents::Item;
use super::links;
use super::progress::Progress;
use anyhow::{Context, Result, ensure};
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

/// Progress is shown after each piece of this size.
const PIECE_BYTES: u64 = 16 << 20;

/// Dropping it removes whatever is at its path, which frees the space on a full disk.
pub struct Draft<'a> {
    path: PathBuf,
    earlier: PathBuf,
    progress: &'a Progress,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Added {
    /// The draft had it already, it has gone, or it is not a file.
    Nothing,
    Shared,
    Copied,
    /// It was copied, and the earlier copy has other content under its name.
    Replaced,
}

impl<'a> Draft<'a> {
    pub fn new(path: PathBuf, earlier: PathBuf, progress: &'a Progress) -> Result<Self> {
        remove(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        fs::create_dir(&path).with_context(|| format!("cannot make {}", path.display()))?;
        Ok(Self { path, earlier, progress })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn earlier(&self) -> &Path {
        &self.earlier
    }

    /// With `may_share`, an earlier file with the same size and time counts as the same. That would not
    /// do for refs, which all have one size and can move twice in a tick of the clock.
    pub fn add(&self, item: &Item, may_share: bool) -> Result<Added> {
        self.try_add(item, may_share).with_context(|| format!("cannot copy {}", item.source.display()))
    }

    fn try_add(&self, item: &Item, may_share: bool) -> Result<Added> {
        let path = self.path.join(item.name);
        if item.metadata.is_dir() {
            fs::create_dir_all(&path)?;
            // We must be able to fill it, and to remove it later.
            fs::set_permissions(&path, Permissions::from_mode(item.metadata.mode() | 0o700))?;
            return Ok(Added::Nothing);
        }
        if path.symlink_metadata().is_ok() {
            return Ok(Added::Nothing);
        }
        fs::create_dir_all(path.parent().unwrap_or(&self.path))?;
        if item.metadata.is_symlink() {
            symlink(fs::read_link(item.source)?, &path)?;
            return Ok(Added::Nothing);
        }

        let earlier = self.earlier.join(item.name);
        let found = may_share.then(|| earlier.symlink_metadata().ok()).flatten().filter(Metadata::is_file);
        let added = (|| {
            let is_same = found.as_ref().map(|found| is_same(item, &earlier, found)).transpose()?;
            // Some file systems have no hard links.
            if is_same == Some(true) && fs::hard_link(&earlier, &path).is_ok() {
                return Ok(Added::Shared);
            }
            self.copy(item, &path).inspect_err(|_| drop(fs::remove_file(&path)))?;
            anyhow::Ok(if is_same == Some(false) { Added::Replaced } else { Added::Copied })
        })();
        let has_gone = |error: &io::Error| error.kind() == ErrorKind::NotFound && !item.source.exists();
        match added {
            Err(error) if error.downcast_ref().is_some_and(has_gone) => Ok(Added::Nothing),
            added => added,
        }
    }

    fn copy(&self, item: &Item, path: &Path) -> Result<()> {
        let source = links::open_real(item.source)?;
        let metadata = source.metadata()?;
        ensure!(metadata.is_file(), "it is not a regular file");
        let mut copy = File::create_new(path)?;
        // A file that keeps growing is copied as it was when we opened it.
        let mut left = metadata.len();
        while let count @ 1.. = io::copy(&mut (&source).take(left.min(PIECE_BYTES)), &mut copy)? {
            left -= count;
            self.progress.add(count);
        }
        copy.set_permissions(Permissions::from_mode(metadata.mode() & 0o777 | 0o400))?;
        Ok(copy.set_modified(metadata.modified()?)?)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        // The next draft tries again.
        let _ = remove(&self.path);
    }
}

/// Removes a file, a link or a whole folder, if it is there.
pub fn remove(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}

fn is_same(item: &Item, earlier: &Path, found: &Metadata) -> io::Result<bool> {
    let modified = item.metadata.modified()?;
    if found.len() != item.metadata.len() || found.modified()? == modified {
        return Ok(found.len() == item.metadata.len());
    }
    // Git gives a pack a new time whenever someone stores an object that is in it.
    let mut files = [links::open_real(item.source)?, File::open(earlier)?].map(BufReader::new);
    let [source, earlier] = &mut files;
    loop {
        let (one, other) = (source.fill_buf()?, earlier.fill_buf()?);
        let count = one.len().min(other.len());
        if count == 0 && one.len() == other.len() {
            return earlier.get_ref().set_modified(modified).map(|()| true);
        }
        if count == 0 || one[..count] != other[..count] {
            return Ok(false);
        }
        source.consume(count);
        earlier.consume(count);
    }
}
