//! Speeds up the shallow clone of a commit by reusing the cached shallow pack of a nearby commit.
//!
//! A repository stores most of a commit's files as deltas against versions that a shallow clone
//! does not get, so git has to rebuild and compress each. An earlier shallow pack, the base, has
//! most of them in the form that is needed. Git lists the new pack's objects in the repository as
//! usual; then it is shown the base before the repository, and copies what it finds there.

use super::PackCache;
use super::pack_index::entry_sizes;
use super::repository_state::RepositoryState;
use super::request::{DELTA_BASE_OFFSET, INCLUDE_TAG, PackObjectsRequest, Revisions};
use super::store::{CachedPack, PendingFile};
use super::supervisor::Supervisor;
use crate::base::digest::digest;
use crate::base::scratch::ScratchDir;
use crate::base::stamp::{MAX_FILE, read_bounded};
use crate::repository::alternates;
use crate::request::variables::as_path;
use bstr::ByteSlice;
use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, symlink};
use std::path::Path;

/// Git makes a pack with fewer bytes or objects about as fast by itself.
const MIN_BASE_BYTES: u64 = 256 << 10;
const MIN_BASE_OBJECTS: u32 = 100;
/// With a longer history, listing it is a large part of the work, and in vain if no base fits.
const MAX_COMMITS: usize = 100;
/// Each repository keeps this many bases, so that jobs for a few distant branches can alternate.
const MAX_BASES: usize = 4;
/// For the objects that are in the base, git's own pack would need as many bytes as the base does.
/// A copy may be this much larger than that, which keeps it within 10% of git's own pack.
const MAX_GROWTH_PERCENT: u64 = 9;
/// A base that lacks more of the objects than this is not tried.
const MAX_MISSING_PERCENT: usize = 8;

/// These are the cached shallow packs that could serve as the base for one request.
pub struct ShallowBases<'a> {
    cache: &'a PackCache<'a>,
    request: &'a PackObjectsRequest,
    /// This note lists the keys of the bases, the latest first.
    list_note: String,
    /// This holds the request's objects, one on a line, once git has listed them.
    objects: Option<Vec<u8>>,
}

impl<'a> ShallowBases<'a> {
    /// Returns `None` unless the request is for a shallow clone without a filter.
    pub fn of(
        cache: &'a PackCache,
        request: &'a PackObjectsRequest,
        state: &RepositoryState,
    ) -> Option<Self> {
        let Revisions { shallows, haves, .. } = request.revisions();
        if shallows.is_empty() || !haves.is_empty() || request.filter().is_some() {
            return None;
        }
        let list_note =
            format!("{}.bases", hex::encode(digest((state.identity, request.has(DELTA_BASE_OFFSET)))));
        Some(Self { cache, request, list_note, objects: None })
    }

    fn keys(&self) -> Vec<String> {
        let note = self.cache.store.read_note(&self.list_note).unwrap_or_default();
        note.to_str_lossy().lines().map(Into::into).collect()
    }

    /// Offers the request's pack as a base. Git must have built it in the usual way, because copies
    /// of copies would grow without bound.
    pub fn add(self, key: &str, pack: &PendingFile) {
        if count_objects(pack.file()).unwrap_or(0) < MIN_BASE_OBJECTS || pack.length() < MIN_BASE_BYTES {
            return;
        }
        let mut keys = self.keys();
        keys.retain(|other| other != key);
        keys.insert(0, key.into());
        keys.truncate(MAX_BASES);
        // If these notes cannot be written, the pack is merely not used as a base.
        let store = &self.cache.store;
        let _ = store.write_note(&format!("{key}.order"), &self.request.to_text());
        if let Some(objects) = &self.objects {
            let _ = store.write_note(&format!("{key}.objects"), objects);
        }
        let _ = store.write_note(&self.list_note, keys.join("\n").as_bytes());
    }

    /// Builds the request's pack from a base, if one is close enough.
    pub fn build_from_base(&mut self, own_key: &str, supervisor: &mut Supervisor) -> Option<PendingFile> {
        let mut keys = self.keys();
        // An earlier pack for this request is about to be replaced, perhaps by a copy.
        if let Some(position) = keys.iter().position(|key| key == own_key) {
            keys.remove(position);
            self.cache.store.write_note(&self.list_note, keys.join("\n").as_bytes()).ok()?;
        }
        keys.retain(|key| !differs_too_much(supervisor, self.request, key));
        if keys.is_empty() {
            return None;
        }
        let scratch = ScratchDir::new(&self.cache.job.request.temporary_folder()).ok()?;
        let scratch = scratch.path();
        let objects = self.objects.insert(list_objects(supervisor, self.request, scratch)?);
        let wanted: HashSet<&[u8]> = objects.lines().collect();

        let mut candidates = Vec::new();
        for key in keys {
            let Some(offered) = objects_of_base(supervisor, &key, scratch) else { continue };
            let missing =
                wanted.len().saturating_sub(offered.lines().filter(|id| wanted.contains(id)).count());
            if missing * 100 <= wanted.len() * MAX_MISSING_PERCENT {
                candidates.push((missing, key));
            }
        }
        candidates.sort();
        // The repository is asked for each object, so it does not matter what it has lost since.
        let open = |(_, key): (usize, String)| Some((self.cache.store.open_pack(&key, |_| true)?, key));
        let (base, key) = candidates.into_iter().find_map(open)?;
        let index = prepare_object_folder(supervisor, &key, &base, scratch)?;
        pack_from_base(supervisor, self.request, objects, &base, &index, scratch)
    }
}

/// Comparing two commits stops at the first few differences, and so costs far less than listing them.
fn differs_too_much(supervisor: &mut Supervisor, request: &PackObjectsRequest, key: &str) -> bool {
    let store = &supervisor.cache.store;
    let base = store.read_note(&format!("{key}.order")).and_then(|text| PackObjectsRequest::parse(&text));
    let count = File::open(store.pack_path(key)).ok().and_then(|pack| count_objects(&pack));
    let (Some(base), Some(count)) = (base, count) else { return true };
    let (Some(old), Some(new)) = (base.only_want(), request.only_want()) else { return false };

    let mut git = supervisor.cache.git().without_replacements().subcommand(["diff-tree", "-r", "-t"]);
    git.args(["--no-renames", "--diff-filter=AMT", "--name-only", "-z"]).args([old, new].map(as_path));
    // The limit is doubled because a moved file counts as a change here, although the base has it.
    let (mut changes, limit) = (0, count as usize * 2 * MAX_MISSING_PERCENT / 100);
    supervisor.run(&mut git, &[], |names| {
        changes += names.iter().filter(|byte| **byte == 0).count();
        (changes <= limit).then_some(())
    });
    changes > limit
}

fn count_objects(pack: &File) -> Option<u32> {
    let mut count = [0; 4];
    pack.read_exact_at(&mut count, 8).ok().map(|()| u32::from_be_bytes(count))
}

/// Lists all that git would pack for `request`, except the tags that `--include-tag` adds.
fn list_objects(
    supervisor: &mut Supervisor,
    request: &PackObjectsRequest,
    scratch: &Path,
) -> Option<Vec<u8>> {
    let as_lines = |ids: &std::collections::BTreeSet<&[u8]>| -> Vec<u8> {
        ids.iter().flat_map(|id| [*id, b"\n"].concat()).collect()
    };
    let (revisions, shallow_file) = (request.revisions(), scratch.join("shallow"));
    fs::write(&shallow_file, as_lines(&revisions.shallows)).ok()?;
    let git = supervisor.cache.git().without_replacements().option("--shallow-file", shallow_file);
    let mut git = git.subcommand(["rev-list", "--objects", "--no-object-names", "--timestamp", "--stdin"]);
    // Without `GIT_FLUSH=0`, git writes each line by itself.
    git.arg(format!("--max-count={}", MAX_COMMITS + 1)).env("GIT_FLUSH", "0");
    let mut listing = Vec::new();
    supervisor.run(&mut git, &as_lines(&revisions.wants), |bytes| {
        listing.extend(bytes);
        (listing.len() as u64 <= MAX_FILE / 2).then_some(())
    })?;

    // Only a commit's line starts with a timestamp.
    let (mut objects, mut commits) = (Vec::with_capacity(listing.len()), 0);
    for line in listing.lines_with_terminator() {
        let commit = line.split_once_str(" ").map(|(_, id)| id);
        commits += usize::from(commit.is_some());
        objects.extend(commit.unwrap_or(line));
    }
    (commits <= MAX_COMMITS).then_some(objects)
}

/// Lists the objects of a base. That costs far less than indexing a base that may turn out to be of
/// no use.
fn objects_of_base(supervisor: &mut Supervisor, key: &str, scratch: &Path) -> Option<Vec<u8>> {
    let (store, name) = (&supervisor.cache.store, format!("{key}.objects"));
    if let Some(objects) = store.read_note(&name) {
        return Some(objects);
    }
    let request = PackObjectsRequest::parse(&store.read_note(&format!("{key}.order"))?)?;
    let objects = list_objects(supervisor, &request, scratch).unwrap_or_default();
    let _ = store.write_note(&name, &objects);
    Some(objects)
}

/// Makes `scratch` an object folder that holds the base and borrows from the repository. Returns
/// the base's index.
fn prepare_object_folder(
    supervisor: &mut Supervisor,
    key: &str,
    base: &CachedPack,
    scratch: &Path,
) -> Option<Vec<u8>> {
    // The index is stored under the pack's own checksum, since one key may hold several packs in
    // turn.
    let mut checksum = [0; 20];
    base.file.read_exact_at(&mut checksum, base.length.checked_sub(20)?).ok()?;
    let (cache, name) = (supervisor.cache, format!("{}.index", hex::encode(checksum)));
    let (pack, index_file) = (scratch.join("pack/base.pack"), scratch.join("pack/base.idx"));
    fs::create_dir(scratch.join("pack")).ok()?;
    fs::create_dir(scratch.join("info")).ok()?;
    symlink(cache.store.pack_path(key), &pack).ok()?;
    fs::write(scratch.join(alternates::FILE), cache.repository.object_folder().as_os_str().as_bytes())
        .ok()?;
    if let Some(index) = cache.store.read_note(&name) {
        return fs::write(index_file, &index).ok().map(|()| index);
    }

    // Git gets an empty object folder here, or it would compare each object with the repository's.
    let git = cache.git().with_object_folder(&scratch.join("info")).config("core.fsync", "none");
    supervisor.run(git.subcommand(["index-pack", "--index-version=2"]).arg(pack), &[], |_| Some(()))?;
    let index = read_bounded(&index_file, MAX_FILE).ok()?;
    let _ = cache.store.write_note(&name, &index);
    Some(index)
}

fn pack_from_base(
    supervisor: &mut Supervisor,
    request: &PackObjectsRequest,
    objects: &[u8],
    base: &CachedPack,
    index: &[u8],
    scratch: &Path,
) -> Option<PendingFile> {
    let id_length = objects.find_byte(b'\n')? / 2;
    let sizes = entry_sizes(index, id_length, base.length)?;
    // Git looks for each object first where it found the last, so those in the base must come first.
    let (mut in_base, mut others, mut reused) = (Vec::new(), Vec::new(), 0);
    let mut id = vec![0; id_length];
    for line in objects.lines_with_terminator() {
        hex::decode_to_slice(line.trim_end(), &mut id).ok()?;
        let size = sizes.get(&id[..]);
        reused += size.unwrap_or(&0);
        if size.is_some() { &mut in_base } else { &mut others }.extend_from_slice(line);
    }
    let limit = reused + reused * MAX_GROWTH_PERCENT / 100;

    // Git would look into a multi-pack index of the repository before any pack.
    let git = supervisor.cache.git().with_object_folder(scratch).config("core.multiPackIndex", "false");
    let mut git = git.subcommand(["pack-objects", "--stdout", "--quiet", "--window=0"]);
    git.args([DELTA_BASE_OFFSET, INCLUDE_TAG].into_iter().filter(|flag| request.has(flag)));
    let mut pending = PendingFile::new(&supervisor.cache.store).ok()?;
    supervisor.run(&mut git, &[in_base, others].concat(), |bytes| {
        pending.append(bytes).ok()?;
        (pending.length() <= limit).then_some(())
    })?;
    Some(pending)
}
