//! Making the shallow pack of a commit from that of a neighbouring one.
//!
//! A repository stores most of a commit's files as deltas against versions that a shallow clone does not
//! get, so git has to rebuild and compress each. An earlier shallow pack, the base, has most of them in
//! the form that is needed. Git lists the new pack's objects in the repository as ever; then it is shown
//! the base before the repository, and copies what it finds there.

use super::PackCache;
use super::making::Maker;
use super::order::{OFFSETS, Order, Revisions, TAGS};
use super::pack_index::entry_sizes;
use super::sources::Sources;
use super::store::{Draft, Pack};
use crate::base::digest::digest;
use crate::base::scratch::Scratch;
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
const MIN_BYTES: u64 = 256 << 10;
const MIN_OBJECTS: u32 = 100;
/// With a longer history, listing it is a large part of the work, and in vain if no base fits.
const MAX_COMMITS: usize = 100;
/// For each repository, so that jobs for a few distant branches can take turns.
const MAX_BASES: usize = 4;
/// Git's own pack would need as much as the base does for the objects in both. A copy may add this many
/// percent to that, which keeps it within 10% of git's.
const MAX_GROWTH: u64 = 9;
/// A base that lacks more than this many percent of the objects is not tried.
const MAX_LACKING: usize = 8;

/// The bases that could serve an order.
pub struct Neighbours<'a> {
    cache: &'a PackCache<'a>,
    order: &'a Order,
    /// The name of the note that lists their keys, the latest first.
    family: String,
    /// The order's objects, one on a line, once git has listed them.
    objects: Option<Vec<u8>>,
}

impl<'a> Neighbours<'a> {
    /// `None` unless the order is for a whole shallow clone.
    pub fn of(cache: &'a PackCache, order: &'a Order, sources: &Sources) -> Option<Self> {
        let Revisions { shallows, haves, .. } = order.revisions();
        if shallows.is_empty() || !haves.is_empty() || order.filter().is_some() {
            return None;
        }
        let family = format!("{}.bases", hex::encode(digest((sources.repository, order.has(OFFSETS)))));
        Some(Self { cache, order, family, objects: None })
    }

    fn keys(&self) -> Vec<String> {
        let note = self.cache.store.note(&self.family).unwrap_or_default();
        note.to_str_lossy().lines().map(Into::into).collect()
    }

    /// Offers the order's pack as a base. It must be git's own: copies of copies would grow without bound.
    pub fn add(self, key: &str, pack: &Draft) {
        if count_objects(pack.file()).unwrap_or(0) < MIN_OBJECTS || pack.length() < MIN_BYTES {
            return;
        }
        let mut keys = self.keys();
        keys.retain(|other| other != key);
        keys.insert(0, key.into());
        keys.truncate(MAX_BASES);
        // Without these notes the pack is merely no base.
        let store = &self.cache.store;
        let _ = store.keep_note(&format!("{key}.order"), &self.order.to_text());
        if let Some(objects) = &self.objects {
            let _ = store.keep_note(&format!("{key}.objects"), objects);
        }
        let _ = store.keep_note(&self.family, keys.join("\n").as_bytes());
    }

    /// The order's pack, if a base is close enough.
    pub fn copy(&mut self, own_key: &str, maker: &mut Maker) -> Option<Draft> {
        let mut keys = self.keys();
        // An earlier pack for this order is about to be replaced, perhaps by a copy.
        if let Some(place) = keys.iter().position(|key| key == own_key) {
            keys.remove(place);
            self.cache.store.keep_note(&self.family, keys.join("\n").as_bytes()).ok()?;
        }
        keys.retain(|key| !is_plainly_distant(maker, self.order, key));
        if keys.is_empty() {
            return None;
        }
        let scratch = Scratch::new(&self.cache.job.request.temporary_folder()).ok()?;
        let scratch = scratch.path();
        let objects = self.objects.insert(list_objects(maker, self.order, scratch)?);
        let wanted: HashSet<&[u8]> = objects.lines().collect();

        let mut candidates = Vec::new();
        for key in keys {
            let Some(offered) = objects_of_base(maker, &key, scratch) else { continue };
            let lacking =
                wanted.len().saturating_sub(offered.lines().filter(|id| wanted.contains(id)).count());
            if lacking * 100 <= wanted.len() * MAX_LACKING {
                candidates.push((lacking, key));
            }
        }
        candidates.sort();
        // The repository is asked for each object, so it does not matter what it has lost since.
        let open = |(_, key): (usize, String)| Some((self.cache.store.pack(&key, |_| true)?, key));
        let (base, key) = candidates.into_iter().find_map(open)?;
        let index = lay_out(maker, &key, &base, scratch)?;
        assemble(maker, self.order, objects, &base, &index, scratch)
    }
}

/// Comparing two commits stops at the first few differences, and so costs far less than listing them.
fn is_plainly_distant(maker: &mut Maker, order: &Order, key: &str) -> bool {
    let store = &maker.cache.store;
    let base = store.note(&format!("{key}.order")).and_then(|text| Order::parse(&text));
    let count = File::open(store.pack_path(key)).ok().and_then(|pack| count_objects(&pack));
    let (Some(base), Some(count)) = (base, count) else { return true };
    let (Some(old), Some(new)) = (base.only_want(), order.only_want()) else { return false };

    let mut git = maker.cache.git().without_replacements().subcommand(["diff-tree", "-r", "-t"]);
    git.args(["--no-renames", "--diff-filter=AMT", "--name-only", "-z"]).args([old, new].map(as_path));
    // Twice as many, since a file that has moved counts here and is not lacking.
    let (mut changes, limit) = (0, count as usize * 2 * MAX_LACKING / 100);
    maker.consult(&mut git, &[], |names| {
        changes += names.iter().filter(|byte| **byte == 0).count();
        (changes <= limit).then_some(())
    });
    changes > limit
}

fn count_objects(pack: &File) -> Option<u32> {
    let mut count = [0; 4];
    pack.read_exact_at(&mut count, 8).ok().map(|()| u32::from_be_bytes(count))
}

/// All that git would pack for `order`, but for the tags that it adds.
fn list_objects(maker: &mut Maker, order: &Order, scratch: &Path) -> Option<Vec<u8>> {
    let as_lines = |ids: &std::collections::BTreeSet<&[u8]>| -> Vec<u8> {
        ids.iter().flat_map(|id| [*id, b"\n"].concat()).collect()
    };
    let (revisions, shallow_file) = (order.revisions(), scratch.join("shallow"));
    fs::write(&shallow_file, as_lines(&revisions.shallows)).ok()?;
    let git = maker.cache.git().without_replacements().option("--shallow-file", shallow_file);
    let mut git = git.subcommand(["rev-list", "--objects", "--no-object-names", "--timestamp", "--stdin"]);
    // Or git writes each line by itself.
    git.arg(format!("--max-count={}", MAX_COMMITS + 1)).env("GIT_FLUSH", "0");
    let mut listing = Vec::new();
    maker.consult(&mut git, &as_lines(&revisions.wants), |bytes| {
        listing.extend(bytes);
        (listing.len() as u64 <= MAX_FILE / 2).then_some(())
    })?;

    // The timestamp before a commit tells it from the other objects.
    let (mut objects, mut commits) = (Vec::with_capacity(listing.len()), 0);
    for line in listing.lines_with_terminator() {
        let commit = line.split_once_str(" ").map(|(_, id)| id);
        commits += usize::from(commit.is_some());
        objects.extend(commit.unwrap_or(line));
    }
    (commits <= MAX_COMMITS).then_some(objects)
}

/// Listing them costs far less than indexing the base, which may turn out to be of no use.
fn objects_of_base(maker: &mut Maker, key: &str, scratch: &Path) -> Option<Vec<u8>> {
    let (store, name) = (&maker.cache.store, format!("{key}.objects"));
    if let Some(objects) = store.note(&name) {
        return Some(objects);
    }
    let order = Order::parse(&store.note(&format!("{key}.order"))?)?;
    let objects = list_objects(maker, &order, scratch).unwrap_or_default();
    let _ = store.keep_note(&name, &objects);
    Some(objects)
}

/// Makes `scratch` a folder of objects that has the base, and borrows from the repository. Returns the
/// base's index.
fn lay_out(maker: &mut Maker, key: &str, base: &Pack, scratch: &Path) -> Option<Vec<u8>> {
    // By the end of the pack's own checksum, since one key may hold several packs in turn.
    let mut checksum = [0; 20];
    base.file.read_exact_at(&mut checksum, base.length.checked_sub(20)?).ok()?;
    let (cache, name) = (maker.cache, format!("{}.index", hex::encode(checksum)));
    let (pack, index_file) = (scratch.join("pack/base.pack"), scratch.join("pack/base.idx"));
    fs::create_dir(scratch.join("pack")).ok()?;
    fs::create_dir(scratch.join("info")).ok()?;
    symlink(cache.store.pack_path(key), &pack).ok()?;
    fs::write(scratch.join(alternates::FILE), cache.repository.object_folder().as_os_str().as_bytes())
        .ok()?;
    if let Some(index) = cache.store.note(&name) {
        return fs::write(index_file, &index).ok().map(|()| index);
    }

    // In an empty folder of objects, since git would compare each object with the repository's.
    let git = cache.git().with_object_folder(&scratch.join("info")).config("core.fsync", "none");
    maker.consult(git.subcommand(["index-pack", "--index-version=2"]).arg(pack), &[], |_| Some(()))?;
    let index = read_bounded(&index_file, MAX_FILE).ok()?;
    let _ = cache.store.keep_note(&name, &index);
    Some(index)
}

fn assemble(
    maker: &mut Maker,
    order: &Order,
    objects: &[u8],
    base: &Pack,
    index: &[u8],
    scratch: &Path,
) -> Option<Draft> {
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
    let limit = reused + reused * MAX_GROWTH / 100;

    // Git would look into a multi-pack index of the repository before any pack.
    let git = maker.cache.git().with_object_folder(scratch).config("core.multiPackIndex", "false");
    let mut git = git.subcommand(["pack-objects", "--stdout", "--quiet", "--window=0"]);
    git.args([OFFSETS, TAGS].into_iter().filter(|flag| order.has(flag)));
    let mut draft = Draft::new(&maker.cache.store).ok()?;
    maker.consult(&mut git, &[in_base, others].concat(), |bytes| {
        draft.append(bytes).ok()?;
        (draft.length() <= limit).then_some(())
    })?;
    Some(draft)
}
