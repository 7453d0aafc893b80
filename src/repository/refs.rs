//! Refs as git's files hold them: `HEAD`, loose refs and `packed-refs`.
//!
//! Reading these saves a process where one for each request or repository would be too slow. It is only
//! right for git's usual ref storage (see `Settings::has_ref_files`). Whatever cannot be read is an error,
//! never an empty list, so that the caller asks git or refuses.

use super::ref_file::{self, Value};
use super::{Repository, objects};
use crate::base::folder::entries;
use crate::base::stamp::{MAX_FILE, Stamp, open_regular};
use crate::request::variables::as_path;
use bstr::{BString, ByteSlice};
use std::collections::{HashSet, VecDeque};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

pub const BRANCHES: &str = "refs/heads/";
pub const TAGS: &str = "refs/tags/";
const PACKED_REFS: &str = "packed-refs";

/// Returns the ref that `HEAD` names, whether or not it exists.
pub fn head(repository: &Repository) -> io::Result<Option<BString>> {
    Ok(match Value::read(&repository.dir.join("HEAD"))? {
        // With reftable, the file names this in place of the real branch.
        Value::Symbolic(name) => Some(name).filter(|name| name != "refs/heads/.invalid"),
        Value::Id(_) => None,
    })
}

pub struct LooseRef {
    pub name: BString,
    pub path: PathBuf,
    is_regular_file: bool,
}

impl LooseRef {
    /// Returns `None` for a symbolic ref, and for a link, which may lead to any number of other refs.
    pub fn id(&self) -> io::Result<Option<BString>> {
        if !self.is_regular_file {
            return Ok(None);
        }
        Ok(match Value::read_content(&self.path)? {
            Value::Id(id) => Some(id),
            Value::Symbolic(_) => None,
        })
    }

    /// Works like [`Self::id`], but reads the file only if its stamp is new to this process.
    pub fn stamp_and_id(&self) -> io::Result<(Stamp, Option<BString>)> {
        let (since, stamp) = (SystemTime::now(), Stamp::of(&self.path));
        if let Some(id) = ref_file::known_id(stamp).filter(|_| self.is_regular_file) {
            return Ok((stamp, Some(id)));
        }
        Ok((stamp, self.id()?.inspect(|id| ref_file::remember_id(stamp, since, id))))
    }
}

pub struct LooseRefs {
    /// Those with the fewest slashes come first.
    pub refs: Vec<LooseRef>,
    /// Each folder's stamp from before it was listed. They show a ref that came or went since.
    pub folder_stamps: Vec<Stamp>,
    is_complete: bool,
}

/// Lists the loose refs whose names start with `prefix`, which ends in a slash. Fails if there are more
/// than `limit` files and folders.
///
/// Read these before [`packed`]: git packs a ref before it removes its file.
pub fn loose(repository: &Repository, prefix: &str, limit: usize) -> io::Result<LooseRefs> {
    let found = first_loose(repository, prefix, limit)?;
    if found.is_complete { Ok(found) } else { Err(io::Error::other(format!("there are more than {limit}"))) }
}

/// Works like [`loose`], but stops at the limit. This is only for what the pages show.
pub fn first_loose(repository: &Repository, prefix: &str, limit: usize) -> io::Result<LooseRefs> {
    let mut found = LooseRefs { refs: Vec::new(), folder_stamps: Vec::new(), is_complete: false };
    let (mut unvisited, mut seen) = (VecDeque::from([BString::from(prefix)]), 0);
    while let Some(prefix) = unvisited.pop_front() {
        let folder = repository.common.join(as_path(&prefix));
        found.folder_stamps.push(Stamp::of(&folder));
        for entry in entries(&folder)? {
            seen += 1;
            if seen > limit {
                return Ok(found);
            }
            let entry = entry?;
            let (name, kind) = ([&prefix, entry.file_name().as_bytes()].concat(), entry.file_type()?);
            if kind.is_dir() {
                unvisited.push_back([&name[..], b"/"].concat().into());
            } else if !name.ends_with(b".lock") {
                found.refs.push(LooseRef {
                    name: name.into(),
                    path: entry.path(),
                    is_regular_file: kind.is_file(),
                });
            }
        }
    }
    Ok(LooseRefs { is_complete: true, ..found })
}

/// Returns false only if the ref `name` is sure to have no file of its own.
pub fn may_be_loose(repository: &Repository, name: &[u8]) -> bool {
    [&repository.dir, &repository.common].iter().any(|dir| match dir.join(as_path(name)).symlink_metadata() {
        Ok(metadata) => !metadata.is_dir(),
        Err(error) => !matches!(
            error.kind(),
            ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
        ),
    })
}

/// Returns the name of each ref under `refs/` that may be symbolic, or `None` if that cannot be told. Git
/// never packs a symbolic ref.
pub fn symbolic_names(repository: &Repository, limit: usize) -> Option<HashSet<Vec<u8>>> {
    // A linked work tree has refs in a second place.
    if repository.is_linked_work_tree() {
        return None;
    }
    let mut found = loose(repository, "refs/", limit).ok()?.refs;
    found.retain(|one| !matches!(one.id(), Ok(Some(_))));
    // A link may lead to a folder of further refs.
    found.into_iter().map(|one| one.is_regular_file.then(|| one.name.into())).collect()
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct PackedRef {
    pub name: BString,
    pub id: BString,
}

/// Reads the packed refs whose names start with `prefix`. Fails if the file has more than `max_bytes`.
pub fn packed<'a>(
    repository: &Repository,
    prefix: &'a str,
    max_bytes: u64,
) -> io::Result<impl Iterator<Item = io::Result<PackedRef>> + use<'a>> {
    let file = match open_regular(&repository.common.join(PACKED_REFS)) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
        Ok((_, metadata)) if metadata.len() > max_bytes => {
            return Err(io::Error::other(format!("{PACKED_REFS} is larger than {max_bytes} bytes")));
        }
        Ok((file, metadata)) => {
            let mut file = BufReader::new(file);
            skip_most_before(prefix, &mut file, metadata.len())?;
            Some(file.take(max_bytes))
        }
    };
    let (mut file, mut line) = (file, Vec::new());
    let mut next = move || {
        let Some(file) = &mut file else { return Ok(None) };
        loop {
            line.clear();
            if file.read_until(b'\n', &mut line)? == 0 {
                return Ok(None);
            }
            // These are the header, and the line that says what the tag before it points to.
            if line.starts_with(b"#") || line.starts_with(b"^") {
                continue;
            }
            let fields = line.strip_suffix(b"\n").and_then(|line| line.split_once_str(" "));
            let (id, name) = fields.ok_or_else(|| io::Error::other(format!("{PACKED_REFS} is damaged")))?;
            if name.starts_with(prefix.as_bytes()) {
                return Ok(Some(PackedRef { name: name.into(), id: id.into() }));
            }
        }
    };
    Ok(std::iter::from_fn(move || next().transpose()))
}

/// Goes to the start of a line shortly before the first ref with `prefix`, if the header says that the refs
/// are sorted. Otherwise it goes to the start of the file.
fn skip_most_before(prefix: &str, file: &mut BufReader<File>, size: u64) -> io::Result<()> {
    let next_line = |file: &mut BufReader<File>| {
        let mut line = Vec::new();
        file.take(size).read_until(b'\n', &mut line).map(|_| line)
    };
    let header = next_line(file)?;
    let is_sorted = header.starts_with(b"#") && header.contains_str(" sorted ");
    let (mut start, mut end) = (0, size);
    while is_sorted && end.saturating_sub(start) > file.capacity() as u64 {
        let middle = file.seek(SeekFrom::Start(start.midpoint(end)))?;
        next_line(file)?;
        let (position, mut line) = (file.stream_position()?, next_line(file)?);
        if line.starts_with(b"^") {
            line = next_line(file)?;
        }
        match line.split_once_str(" ") {
            Some((_, name)) if name < prefix.as_bytes() => start = position,
            _ => end = middle,
        }
    }
    file.seek(SeekFrom::Start(start)).map(drop)
}

pub fn packed_stamp(repository: &Repository) -> Stamp {
    Stamp::of(&repository.common.join(PACKED_REFS))
}

/// Returns when a ref last moved, going by the first `limit` loose refs, or `None` if there is no ref.
/// This also works with reftable.
pub fn last_change(repository: &Repository, limit: usize) -> io::Result<Option<SystemTime>> {
    // Git may remove a file between the listing and this.
    let modified =
        |path: &Path| fs::metadata(repository.common.join(path)).and_then(|file| file.modified()).ok();
    if let Some(time) = modified("reftable/tables.list".as_ref()) {
        // A reftable is never empty, since it holds `HEAD`. But without objects there is no other ref.
        return Ok(objects::has_any(repository)?.then_some(time));
    }
    let loose = first_loose(repository, "refs/", limit)?.refs;
    if !loose.is_empty() {
        return Ok(loose.iter().filter_map(|one| modified(&one.path)).max());
    }
    if packed(repository, "refs/", MAX_FILE)?.next().transpose()?.is_none() {
        return Ok(None);
    }
    // Each `git gc` writes `packed-refs` anew. These folders change only when it finds a ref that has moved.
    Ok(["refs", BRANCHES, TAGS].iter().filter_map(|folder| modified(folder.as_ref())).max())
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0123456789abcdef0123456789abcdef01234567";

    fn repository(files: &[(&str, &str)]) -> (tempfile::TempDir, Repository) {
        let folder = tempfile::tempdir().unwrap();
        for (name, content) in
            [("HEAD", "ref: refs/heads/main\n"), ("objects/a", ""), ("refs/a.lock", "")].iter().chain(files)
        {
            let file = folder.path().join(name);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, content).unwrap();
        }
        let repository = Repository::at(folder.path()).unwrap();
        (folder, repository)
    }

    #[test]
    fn head_may_be_a_file_or_a_link_and_may_be_detached() {
        let (folder, at) = repository(&[]);
        assert_eq!(head(&at).unwrap().unwrap(), "refs/heads/main");
        fs::write(folder.path().join("HEAD"), ID).unwrap();
        assert_eq!(head(&at).unwrap(), None);
        fs::remove_file(folder.path().join("HEAD")).unwrap();
        std::os::unix::fs::symlink("refs/heads/old", folder.path().join("HEAD")).unwrap();
        assert_eq!(head(&at).unwrap().unwrap(), "refs/heads/old");
    }

    #[test]
    fn loose_refs_are_found_at_any_depth_and_lock_files_are_not() {
        let (_folder, at) = repository(&[
            ("refs/heads/a/b", ID),
            ("refs/heads/c", ID),
            ("refs/heads/c.lock", ID),
            ("refs/tags/d", ID),
        ]);
        let names: Vec<_> = loose(&at, BRANCHES, 10).unwrap().refs.into_iter().map(|one| one.name).collect();
        assert_eq!(names, ["refs/heads/c", "refs/heads/a/b"]);
    }

    #[test]
    fn too_many_loose_refs_are_an_error_and_not_a_shorter_list() {
        let (_folder, at) = repository(&[("refs/tags/a", ID), ("refs/tags/b", ID)]);
        assert!(loose(&at, TAGS, 2).is_ok() && loose(&at, TAGS, 1).is_err());
        assert_eq!(first_loose(&at, TAGS, 1).unwrap().refs.len(), 1);
    }

    #[test]
    fn anything_but_a_file_with_an_id_may_be_a_symbolic_ref() {
        for content in ["ref: refs/heads/b\n", "", "damaged"] {
            let (_folder, at) = repository(&[("refs/heads/a", content)]);
            assert_eq!(symbolic_names(&at, 10), Some([b"refs/heads/a".into()].into()), "{content:?}");
        }
        let (folder, at) = repository(&[("refs/heads/a", ID)]);
        assert_eq!(symbolic_names(&at, 10), Some(HashSet::new()));
        std::os::unix::fs::symlink("a", folder.path().join("refs/heads/b")).unwrap();
        assert_eq!(symbolic_names(&at, 10), None);
    }

    #[test]
    fn packed_refs_are_read_without_their_header_and_peeled_lines() {
        let text = format!("# pack-refs with: peeled\n{ID} refs/heads/a\n{ID} refs/tags/b\n^{ID}\n");
        let (_folder, at) = repository(&[("packed-refs", &text)]);
        let tags: io::Result<Vec<_>> = packed(&at, TAGS, 1000).unwrap().collect();
        assert_eq!(tags.unwrap(), [PackedRef { name: "refs/tags/b".into(), id: ID.into() }]);
        assert!(packed(&at, TAGS, 10).is_err());
    }

    #[test]
    fn every_ref_with_a_prefix_is_found_in_a_long_file_whether_or_not_it_is_sorted() {
        let lines = |kind| (0..700).map(|n| format!("{ID} refs/{kind}/{n:03}\n^{ID}\n")).collect::<String>();
        for (header, kinds) in [("peeled sorted ", ["a", "b", "c"]), ("peeled ", ["c", "b", "a"])] {
            let text = format!("# pack-refs with: {header}\n{}", kinds.map(lines).concat());
            let (_folder, at) = repository(&[("packed-refs", &text)]);
            let count = |prefix| packed(&at, prefix, MAX_FILE).unwrap().map(Result::unwrap).count();
            let prefixes = ["refs/", "refs/a/", "refs/b/", "refs/c/", "refs/c/69", "refs/d/"];
            assert_eq!(prefixes.map(count), [2100, 700, 700, 700, 10, 0]);
        }
    }

    #[test]
    fn sorted_packed_refs_far_before_a_prefix_are_not_read() {
        let others = format!("{ID} refs/changes/a\n").repeat(1000);
        let text = format!("# pack-refs with: sorted \nnonsense\n{others}{ID} refs/tags/a\n");
        let (_folder, at) = repository(&[("packed-refs", &text)]);
        assert_eq!(packed(&at, TAGS, MAX_FILE).unwrap().map(Result::unwrap).count(), 1);
        assert!(packed(&at, "refs/", MAX_FILE).unwrap().next().unwrap().is_err());
    }

    #[test]
    fn damaged_packed_refs_are_an_error() {
        for text in [format!("{ID} refs/tags/cut-off"), "nonsense\n".into()] {
            let (_folder, at) = repository(&[("packed-refs", &text)]);
            assert!(packed(&at, TAGS, 1000).unwrap().next().unwrap().is_err(), "{text}");
        }
    }
}
