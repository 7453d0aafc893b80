//! How well a repository is packed, going by the names and sizes of its files.

use super::{Repository, alternates, objects, refs};
use crate::base::folder::entries;
use crate::base::stamp::{Stamp, read_bounded};
use crate::git::settings::Settings;
use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Loose refs past this many are not counted.
const MAX_LOOSE_REFS: usize = 20_000;
/// A line of `packed-refs` is about this long.
const BYTES_PER_PACKED_REF: u64 = 64;
/// A pack's index has about this many bytes besides those for each object.
const INDEX_OVERHEAD: u64 = 1072;
const MAX_KEEP_FILE_BYTES: u64 = 1024;
const COMMIT_GRAPHS: [&str; 2] = ["info/commit-graph", "info/commit-graphs/commit-graph-chain"];

#[derive(Debug, Default)]
pub struct Packing {
    pub loose_objects: u64,
    pub packs: Vec<Pack>,
    pub has_commit_graph: bool,
    pub borrows_objects: bool,
    pub is_partial_clone: bool,
    /// Whether any `.keep` file is the site's, and not that of a push under way.
    pub has_kept_pack: bool,
    /// Symbolic refs do not count, since git never packs them.
    pub loose_refs: u64,
    /// This is an estimate.
    pub packed_refs: u64,
}

#[derive(Debug, Default)]
pub struct Pack {
    /// This is the name of its files, without the extension.
    pub name: String,
    /// This is an estimate.
    pub objects: u64,
    pub has_bitmap: bool,
    /// It has a `.keep` file, or holds what no ref leads to. A roll-up leaves it as it is.
    pub is_set_apart: bool,
}

impl Packing {
    pub fn of(repository: &Repository, settings: &Settings) -> io::Result<Self> {
        let folder = repository.object_folder();
        let mut pack_files = HashSet::new();
        for entry in entries(&folder.join(objects::PACKS))? {
            pack_files.extend(entry?.file_name().into_string());
        }
        let mut packing = Self {
            packs: packs(&folder.join(objects::PACKS), &pack_files, settings)?,
            is_partial_clone: pack_files.iter().any(|file| file.ends_with(".promisor")),
            has_kept_pack: pack_files
                .iter()
                .any(|file| is_sites_keep_file(&folder.join(objects::PACKS).join(file))),
            has_commit_graph: COMMIT_GRAPHS.iter().any(|file| folder.join(file).exists()),
            borrows_objects: folder.join(alternates::FILE).exists(),
            ..Self::default()
        };
        objects::for_each_file(&folder, |inner, _| {
            packing.loose_objects += u64::from(objects::is_fan_out(inner.as_bytes()));
            Ok(())
        })?;
        // Git keeps a reftable compact by itself.
        if settings.has_ref_files() {
            let loose = refs::first_loose(repository, "refs/", MAX_LOOSE_REFS)?.refs;
            packing.loose_refs = loose.iter().filter(|one| matches!(one.id(), Ok(Some(_)))).count() as u64;
            if let Stamp::Present { size, .. } = refs::packed_stamp(repository) {
                packing.packed_refs = size / BYTES_PER_PACKED_REF;
            }
        }
        Ok(packing)
    }

    pub fn objects(&self) -> u64 {
        self.loose_objects + self.packs.iter().map(|pack| pack.objects).sum::<u64>()
    }

    pub fn largest_pack(&self) -> Option<&Pack> {
        self.packs.iter().max_by_key(|pack| (pack.objects, &pack.name))
    }
}

fn packs(folder: &Path, files: &HashSet<String>, settings: &Settings) -> io::Result<Vec<Pack>> {
    // The index has an id, a checksum and an offset for each object.
    let bytes_per_object = if settings.uses_sha256 { 40 } else { 28 };
    let mut packs = Vec::new();
    for name in files.iter().filter_map(|file| file.strip_suffix(".idx")).filter(|name| !is_temporary(name)) {
        let has = |extension| files.contains(&format!("{name}.{extension}"));
        let index = match folder.join(format!("{name}.idx")).metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            index => index?,
        };
        packs.extend(has("pack").then(|| Pack {
            name: name.into(),
            objects: index.len().saturating_sub(INDEX_OVERHEAD) / bytes_per_object,
            has_bitmap: has("bitmap"),
            is_set_apart: has("keep") || has("mtimes"),
        }));
    }
    Ok(packs)
}

/// Removes the half-written packs and commit graphs that a git leaves when it is stopped or fails. They hold
/// only copies, and may be what fills the disk. A push has its own files in a folder apart.
pub fn remove_unfinished_files(object_folder: &Path) -> io::Result<()> {
    for folder in [objects::PACKS, "info", "info/commit-graphs"] {
        for entry in entries(&object_folder.join(folder))? {
            let entry = entry?;
            let is_unfinished = |name: &str| {
                is_temporary(name) || (name.starts_with("commit-graph") && name.ends_with(".lock"))
            };
            if entry.file_name().to_str().is_some_and(is_unfinished) {
                fs::remove_file(entry.path())?;
            }
        }
    }
    Ok(())
}

fn is_sites_keep_file(file: &Path) -> bool {
    let is_of_push = || match read_bounded(file, MAX_KEEP_FILE_BYTES) {
        Ok(reason) => reason.starts_with(b"receive-pack "),
        Err(error) => error.kind() == ErrorKind::NotFound,
    };
    file.extension().is_some_and(|extension| extension == "keep") && !is_of_push()
}

fn is_temporary(name: &str) -> bool {
    name.starts_with("tmp_") || name.starts_with(".tmp-")
}
