//! What decides a pack's content besides its request and its objects: which repository it is, its
//! grafts, and its tags. Branches play no part, so a push to one changes nothing here.

use super::PackCache;
use super::request::{INCLUDE_TAG, PackObjectsRequest};
use crate::base::digest::{Digest, digest};
use crate::base::stamp::Stamp;
use crate::git::process;
use crate::repository::{Repository, objects, refs};
use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::{fs, io};

/// Past these limits, git lists the tags faster than they are read here.
const MAX_PACKED_REFS_BYTES: u64 = 4 << 20;
const MAX_LOOSE_TAGS: usize = 5000;

#[derive(PartialEq, Eq)]
pub struct RepositoryState {
    pub identity: Digest,
    pub grafts_and_tags: Digest,
    /// These reveal a change that is undone again while a pack is being built.
    stamps: Vec<Stamp>,
}

impl RepositoryState {
    /// Returns `None` if any part cannot be read.
    pub fn of(cache: &PackCache, request: &PackObjectsRequest) -> Option<Self> {
        let common = &cache.repository.common;
        // A folder that is made again under its name may get its inode back, but not its time of birth.
        let folder = fs::metadata(common).ok()?;
        let identity = digest((common, folder.dev(), folder.ino(), folder.created().ok()));
        let (stamps, grafts) = objects::grafts(cache.repository).ok()?;
        let mut stamps = Vec::from(stamps);
        let tags = if request.has(INCLUDE_TAG) { Some(tags(cache, &mut stamps)?) } else { None };
        Some(Self { identity, grafts_and_tags: digest((grafts, tags)), stamps })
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
        let (stamp, id) = tag.stamp_and_id().ok()?;
        stamps.push(stamp);
        loose.insert(&tag.name, id?);
    }
    stamps.push(refs::packed_stamp(repository));
    let packed: io::Result<Vec<_>> =
        refs::packed(repository, refs::TAGS, MAX_PACKED_REFS_BYTES).ok()?.collect();
    Some(digest((loose, packed.ok()?)))
}
