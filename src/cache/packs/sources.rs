//! What goes into a pack beside its order and its objects: which repository it is, its grafts, and its
//! tags. Branches do not, so a push to one changes nothing here.

use super::PackCache;
use super::order::{Order, TAGS};
use crate::base::digest::{Digest, digest};
use crate::base::stamp::{MAX_FILE, Stamp, read_bounded};
use crate::git::{MAX_REF_FILE, process};
use bstr::ByteSlice;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// Past these, git lists the tags sooner than they are read here.
const MAX_PACKED_REFS: u64 = 4 << 20;
const MAX_LOOSE_TAGS: usize = 5000;

#[derive(PartialEq, Eq)]
pub struct Sources {
    pub repository: Digest,
    /// Of the grafts and the tags.
    pub contents: Digest,
    /// They show a change that is undone again while a pack is being made.
    stamps: Vec<Stamp>,
}

impl Sources {
    /// `None` if they cannot be told.
    pub fn of(cache: &PackCache, order: &Order) -> Option<Self> {
        let (common, mut reader) = (&cache.repository.common, Reader::default());
        // A folder that is made again under its name may get its inode back, but not its time of birth.
        let folder = fs::metadata(common).ok()?;
        let repository = digest((common, folder.dev(), folder.ino(), folder.created().ok()));
        let shallow = reader.file(&common.join("shallow"), MAX_FILE)?;
        let grafts = reader.file(&common.join("info/grafts"), MAX_FILE)?;
        let tags = if order.has(TAGS) { Some(reader.tags(cache)?) } else { None };
        Some(Self { repository, contents: digest((shallow, grafts, tags)), stamps: reader.stamps })
    }
}

#[derive(Default)]
struct Reader {
    stamps: Vec<Stamp>,
}

impl Reader {
    /// A missing file counts as an empty one.
    fn file(&mut self, path: &Path, limit: u64) -> Option<Vec<u8>> {
        self.stamps.push(Stamp::of(path));
        match read_bounded(path, limit) {
            Ok(bytes) => Some(bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => Some(Vec::new()),
            Err(_) => None,
        }
    }

    fn tags(&mut self, cache: &PackCache) -> Option<Digest> {
        if !cache.job.allowed.settings.uses_reftable
            && let Some(tags) = self.tag_files(&cache.repository.common)
        {
            return Some(tags);
        }
        let listing = ["for-each-ref", "--format=%(objectname)", "refs/tags/"];
        process::output(cache.git().args(listing)).ok().map(digest)
    }

    /// Reading the usual files saves each fetch a process. `None` for anything unusual.
    fn tag_files(&mut self, common: &Path) -> Option<Digest> {
        // Loose refs first: git packs a ref before it removes its file.
        let loose = self.loose_tags(common.join("refs/tags"))?;
        let packed = self.file(&common.join("packed-refs"), MAX_PACKED_REFS)?;
        let finder = bstr::Finder::new(" refs/tags/");
        let packed: Vec<_> = packed.lines().filter(|line| finder.find(line).is_some()).collect();
        Some(digest((loose, packed)))
    }

    fn loose_tags(&mut self, top: PathBuf) -> Option<Vec<(PathBuf, Vec<u8>)>> {
        let (mut folders, mut tags) = (vec![top], Vec::new());
        while let Some(folder) = folders.pop() {
            self.stamps.push(Stamp::of(&folder));
            let entries = match fs::read_dir(&folder) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                entries => entries.ok()?,
            };
            for entry in entries {
                let entry = entry.ok()?;
                let (path, kind) = (entry.path(), entry.file_type().ok()?);
                if kind.is_symlink() || self.stamps.len() + folders.len() > MAX_LOOSE_TAGS {
                    return None;
                }
                if kind.is_dir() {
                    folders.push(path);
                    continue;
                }
                let content = self.file(&path, MAX_REF_FILE)?;
                if content.starts_with(b"ref:") {
                    return None;
                }
                tags.push((path, content));
            }
        }
        tags.sort();
        Some(tags)
    }
}
