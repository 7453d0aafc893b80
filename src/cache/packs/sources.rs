//! What goes into a pack beside its order and its objects: which repository it is, its grafts, and its
//! tags. Branches do not, so a push to one changes nothing here.

use super::PackCache;
use super::order::{Order, TAGS};
use crate::base::digest::{Digest, digest};
use crate::base::stamp::Stamp;
use crate::git::process;
use crate::repository::{Repository, objects, refs};
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::{fs, io};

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
        let common = &cache.repository.common;
        // A folder that is made again under its name may get its inode back, but not its time of birth.
        let folder = fs::metadata(common).ok()?;
        let repository = digest((common, folder.dev(), folder.ino(), folder.created().ok()));
        let (stamps, grafts) = objects::grafts(cache.repository).ok()?;
        let mut stamps = Vec::from(stamps);
        let tags = if order.has(TAGS) { Some(tags(cache, &mut stamps)?) } else { None };
        Some(Self { repository, contents: digest((grafts, tags)), stamps })
    }
}

fn tags(cache: &PackCache, stamps: &mut Vec<Stamp>) -> Option<Digest> {
    if cache.job.allowed.settings.has_ref_files()
        && let Some(tags) = tags_from_files(cache.repository, stamps)
    {
        return Some(tags);
    }
    let listing = ["for-each-ref", "--format=%(objectname)", refs::TAGS];
    process::output(&mut cache.git().subcommand(listing)).ok().map(digest)
}

/// Reading the usual files saves each fetch a process. Returns `None` for anything unusual.
fn tags_from_files(repository: &Repository, stamps: &mut Vec<Stamp>) -> Option<Digest> {
    let found = refs::loose(repository, refs::TAGS, MAX_LOOSE_TAGS).ok()?;
    stamps.extend(found.folder_stamps);
    let mut loose = BTreeMap::new();
    for tag in &found.refs {
        stamps.push(Stamp::of(&tag.path));
        loose.insert(&tag.name, tag.id().ok()??);
    }
    stamps.push(refs::packed_stamp(repository));
    let packed: io::Result<Vec<_>> = refs::packed(repository, refs::TAGS, MAX_PACKED_REFS).ok()?.collect();
    Some(digest((loose, packed.ok()?)))
}
