//! Copying one repository. The new copy takes the earlier one's place only once git has found it sound.

use super::contents::{self, Item, LFS_OBJECTS, OBJECTS, TABLE_LIST};
use super::draft::{self, Added, Draft};
use super::folder::{BackupFolder, Earlier};
use crate::admin::objects::ObjectTester;
use crate::base::folder::entries;
use crate::base::stamp::{MAX_FILE, Stamp, read_bounded};
use crate::git::process;
use crate::repository::Repository;
use crate::request::route::is_lower_hex;
use crate::request::variables::as_path;
use anyhow::{Result, anyhow, bail, ensure};
use bstr::ByteSlice;
use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// This file in a copy holds its header, and the [`Listing`]s of the original and of the copy.
const NOTE: &str = ".git-http-gate.copied";
const NOTE_HEADER: &str = "git-http-gate-copied 1";
/// A repack or a purge can take files away between their listing and their copying.
const MAX_ATTEMPTS: usize = 10;

/// Brings the copy at `place` up to date, and returns whether there was anything to do.
pub fn copy(
    original: &Repository,
    place: &Path,
    folder: &BackupFolder,
    tester: &ObjectTester,
) -> Result<bool> {
    let mut before = Listing::of_original().read(&original.common)?;
    if is_up_to_date(&folder.path().join(place), &before) {
        return Ok(false);
    }
    let mut copying = Copying { original, draft: folder.draft(place)?, tester, has_replaced_objects: false };
    let mut attempts = 0;
    let (earlier, copied) = loop {
        attempts += 1;
        let mut copied = Listing::of_original();
        let result = copying.attempt(&mut copied);
        // A folder that has moved looks like one without refs or objects, which would be sound.
        original.ensure_not_renamed().map_err(|_| anyhow!("it was renamed or deleted meanwhile"))?;
        let error = match result {
            Ok(earlier) => break (earlier, copied),
            Err(error) => error,
        };
        let now = Listing::of_original().read(&original.common)?;
        if attempts == MAX_ATTEMPTS || (before.is_reliable && now.sum == before.sum) {
            return Err(error);
        }
        before = now;
        copying.keep_only_objects()?;
    };
    // If the original changed meanwhile, the draft may hold objects that have gone. The next run drops those.
    if attempts == 1 && copied.is_reliable && copied.sum == before.sum {
        fs::write(copying.draft.path().join(NOTE), note(&copied, copying.draft.path())?)?;
    }
    folder.put_in_place(copying.draft, place, earlier)?;
    Ok(true)
}

fn is_up_to_date(copy: &Path, original: &Listing) -> bool {
    fs::read_to_string(copy.join(NOTE)).is_ok_and(|noted| note(original, copy).is_ok_and(|now| now == noted))
}

fn note(original: &Listing, copy: &Path) -> Result<String> {
    Ok(format!("{NOTE_HEADER}\n{:032x} {:032x}\n", original.sum, Listing::default().read(copy)?.sum))
}

/// A digest of the names, sizes and times of a repository's files, in any order.
#[derive(Default)]
struct Listing {
    sum: u128,
    /// If this is set, change times count in place of modification times. In a copy they move with each hard link, and mean nothing.
    started: Option<SystemTime>,
    /// Whether each later change is sure to show.
    is_reliable: bool,
}

impl Listing {
    fn of_original() -> Self {
        Self { started: Some(SystemTime::now()), is_reliable: true, ..Self::default() }
    }

    fn read(mut self, git_dir: &Path) -> Result<Self> {
        contents::of_repository(git_dir, &mut |item| {
            self.add(item);
            Ok(())
        })?;
        Ok(self)
    }

    fn add(&mut self, Item { name, metadata, .. }: &Item) {
        let mut fields = [metadata.mode().into(), 0, 0, 0];
        // A folder changes with each lock file that comes and goes.
        if !metadata.is_dir() {
            (fields[1], fields[3]) =
                (metadata.len(), metadata.mtime() as u64 ^ (metadata.mtime_nsec() as u64) << 34);
            if let Some(started) = self.started {
                let changed = Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32);
                let (device, inode, size, mode) =
                    (metadata.dev(), metadata.ino(), metadata.len(), metadata.mode());
                self.is_reliable &= Stamp::Present { device, inode, size, mode, changed }.settled_by(started);
                (fields[2], fields[3]) = (inode, changed.as_nanos() as u64);
            }
        }
        let hash = Sha256::new().chain_update(fields.map(u64::to_le_bytes).as_flattened());
        let hash = hash.chain_update(name.as_os_str().as_bytes()).finalize();
        self.sum = self.sum.wrapping_add(u128::from_le_bytes(std::array::from_fn(|index| hash[index])));
    }
}

struct Copying<'a> {
    original: &'a Repository,
    draft: Draft<'a>,
    tester: &'a ObjectTester<'a>,
    /// An object's file differs from the earlier one of its name, so one of the two may be damaged.
    has_replaced_objects: bool,
}

impl Copying<'_> {
    /// Fills the draft and tests it. Returns what is to become of the earlier copy.
    fn attempt(&mut self, listing: &mut Listing) -> Result<Earlier> {
        let git_dir = &self.original.common;
        // Git would not tell us if a purge took an LFS object after we read the refs, so these also come first.
        contents::of_lfs(git_dir, &mut |item| self.add(item))?;
        contents::of_repository(git_dir, &mut |item| {
            listing.add(item);
            self.add(item)
        })?;

        let (draft, earlier) = (self.draft.path(), self.draft.earlier());
        self.remove_half_packs()?;
        self.ensure_all_tables()?;
        ensure!(Repository::at(draft).is_some(), "its HEAD or refs/ is missing");
        self.make_bare()?;

        // An earlier copy that git cannot read may still hold something.
        let tips = if earlier.exists() { self.tester.tips(earlier).ok() } else { Some(Vec::new()) };
        let kept_tips = self.tester.those_in(draft, tips.as_deref().unwrap_or_default())?;
        // What the earlier tips lead to was read by an earlier run, unless a repack has put it into other files.
        let has_same_files = !self.has_replaced_objects && has_all_files(draft, earlier, OBJECTS)?;
        let known = if has_same_files { &kept_tips } else { &[][..] };
        if !known.is_empty() {
            self.tester.ensure_all_present(draft)?;
        }
        self.tester.ensure_intact(draft, known)?;

        // A repository that has lost every ref is more likely damaged than tidied.
        let has_lost_all_refs = !kept_tips.is_empty() && self.tester.tips(draft)?.is_empty();
        let is_covered = tips.is_some_and(|tips| tips.len() == kept_tips.len())
            && !has_lost_all_refs
            && has_all_files(draft, earlier, LFS_OBJECTS)?;
        Ok(if is_covered { Earlier::Remove } else { Earlier::SetAside })
    }

    fn add(&mut self, item: &Item) -> Result<()> {
        let is_lfs = item.name.starts_with(LFS_OBJECTS);
        let added = self.draft.add(item, is_lfs || item.name.starts_with(OBJECTS))?;
        self.has_replaced_objects |= added == Added::Replaced && !is_lfs;
        let path = self.draft.path().join(item.name);
        if is_lfs && matches!(added, Added::Copied | Added::Replaced) && !matches_its_name(&path)? {
            fs::remove_file(path)?;
            bail!("the LFS object {} is damaged; restore or remove it", item.source.display());
        }
        Ok(())
    }

    /// Removes what was copied of a pack that went away meanwhile.
    fn remove_half_packs(&self) -> Result<()> {
        for entry in entries(&self.draft.path().join(OBJECTS).join("pack"))? {
            let file = entry?.path();
            if !file.with_extension("pack").exists() || !file.with_extension("idx").exists() {
                fs::remove_file(file)?;
            }
        }
        Ok(())
    }

    /// Git may have merged two reftables after we copied their list.
    fn ensure_all_tables(&self) -> Result<()> {
        let list = self.draft.path().join(TABLE_LIST);
        if list.exists() {
            for table in ByteSlice::lines(&read_bounded(&list, MAX_FILE)?[..]).map(as_path) {
                ensure!(list.with_file_name(table).exists(), "it lacks the reftable {}", table.display());
            }
        }
        Ok(())
    }

    fn make_bare(&self) -> Result<()> {
        let edit = |words: [&str; 2]| {
            let mut git = self.tester.git().at_root().read_config(["--file"]);
            process::output(git.arg(self.draft.path().join("config")).args(words))
        };
        if !edit(["--bool", "core.bare"]).is_ok_and(|value| value == b"false\n") {
            return Ok(());
        }
        // This fails where the key is not set.
        let _ = edit(["--unset-all", "core.worktree"]);
        edit(["core.bare", "true"]).map(drop)
    }

    /// Prepares a further attempt, which need not copy the same objects again.
    fn keep_only_objects(&self) -> Result<()> {
        for folder in ["", "lfs"] {
            for entry in entries(&self.draft.path().join(folder))? {
                let entry = entry?;
                if entry.file_name() != "objects" && entry.file_name() != "lfs" {
                    draft::remove(&entry.path())?;
                }
            }
        }
        Ok(())
    }
}

/// Whether `draft` has each file that `earlier` has below `folder`.
fn has_all_files(draft: &Path, earlier: &Path, folder: &str) -> Result<bool> {
    let mut has_all = true;
    contents::of_tree(folder.as_ref(), &earlier.join(folder), &mut |item| {
        has_all &= item.metadata.is_dir() || draft.join(item.name).exists();
        Ok(())
    })?;
    Ok(has_all)
}

/// An LFS object is named after its SHA-256. Any other file passes.
fn matches_its_name(file: &Path) -> Result<bool> {
    let name = file.file_name().unwrap_or_default().as_bytes();
    if name.len() != 64 || !is_lower_hex(name) {
        return Ok(true);
    }
    let (mut file, mut hash) = (BufReader::with_capacity(process::CHUNK, File::open(file)?), Sha256::new());
    while let piece @ [_, ..] = file.fill_buf()? {
        hash.update(piece);
        let count = piece.len();
        file.consume(count);
    }
    Ok(hex::encode(hash.finalize()).as_bytes() == name)
}
