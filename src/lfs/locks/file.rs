//! A repository's locks on disk: `lfs/git-http-gate.locks`, which is there only while it holds any.
//!
//! After the header, each line is `ID TIME OWNER PATH`, in the order of the ids. The owner is
//! percent-encoded, and the path is the rest of the line. Once the owner has pushed a change to the file,
//! `ID` becomes `ID=VERSION`.

use crate::base::durable::sync;
use crate::base::lock::DirLock;
use crate::base::log::sanitize_line;
use crate::base::os;
use crate::base::stamp::read_bounded;
use crate::base::text::composed;
use crate::lfs::store::SharedMode;
use crate::repository::Repository;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::is_lower_hex;
use anyhow::{Context, ensure};
use bstr::{BString, ByteSlice};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

const FILE_NAME: &str = "git-http-gate.locks";
const HEADER: &str = "git-http-gate-locks 1";
/// The whole file is read for each request, and written for each change.
const MAX_LOCKS: usize = 20_000;
const MAX_FILE_BYTES: usize = 8 << 20;
const MAX_PATH_BYTES: usize = 4096;
/// `=VERSION` makes a line grow by this much, even when the file is at its limit.
const VERSION_BYTES: usize = 65;

const ESCAPED_IN_OWNER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');
/// An id is a time in microseconds, so that ids are in order, and then random bytes, so that none
/// is used twice.
const TIME_DIGITS: usize = 14;
const RANDOM_BYTES: usize = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LfsLock {
    pub id: String,
    /// This is in RFC 3339 form, in whole seconds.
    pub locked_at: String,
    /// This name is in Unicode's composed form.
    pub owner: BString,
    /// The path is kept as the owner spelt it.
    pub path: String,
    /// This is what the owner last pushed at this path while holding the lock: an object's id, or
    /// `0` for a removal.
    pub version: Option<String>,
}

impl LfsLock {
    /// Makes a lock whose id sorts after all of `earlier`.
    pub(super) fn new(owner: &[u8], path: &str, earlier: &[Self]) -> Self {
        let now = SystemTime::now();
        let micros = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        let last = earlier.last().and_then(|lock| u128::from_str_radix(&lock.id[..TIME_DIGITS], 16).ok());
        let time = micros.max(last.map_or(0, |last| last + 1));
        Self {
            id: format!("{time:0TIME_DIGITS$x}{}", hex::encode(os::random::<RANDOM_BYTES>())),
            locked_at: humantime::format_rfc3339_seconds(now).to_string(),
            owner: owner.into(),
            path: path.into(),
            version: None,
        }
    }

    /// `user` is a composed name, or `None` for an anonymous caller.
    pub fn belongs_to(&self, user: Option<&[u8]>) -> bool {
        user.is_some_and(|user| self.owner == user)
    }

    /// Paths are compared in composed form, because macOS and other systems spell accented letters
    /// differently.
    pub(super) fn is_on(&self, path: &[u8]) -> bool {
        composed(self.path.as_bytes()) == composed(path)
    }

    pub fn owner_name(&self) -> String {
        sanitize_line(&self.owner)
    }

    /// Tells someone other than the owner who is in their way.
    pub fn locked_by_message(&self) -> String {
        format!("{} is locked by {}", sanitize_line(&self.path), self.owner_name())
    }

    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.splitn(4, ' ');
        let (id, locked_at, owner, path) = (fields.next()?, fields.next()?, fields.next()?, fields.next()?);
        humantime::parse_rfc3339(locked_at).ok()?;
        check_path(path.as_bytes()).ok()?;
        let owner: BString = percent_decode_str(owner).collect::<Vec<u8>>().into();
        let (id, version) = match id.split_once('=') {
            Some((id, version)) => (id, Some(version.to_owned())),
            None => (id, None),
        };
        let is_valid = is_id(id.as_bytes()) && !owner.is_empty();
        is_valid.then(|| Self {
            id: id.into(),
            locked_at: locked_at.into(),
            owner,
            path: path.into(),
            version,
        })
    }
}

/// Returns the same for all paths that are one file on Windows or macOS.
pub(super) fn folded(path: &str) -> String {
    // Some letters have two small forms, and some two capital ones.
    let folded = composed(path.as_bytes()).to_str_lossy().to_lowercase().to_uppercase().replace('\\', "/");
    composed(folded.as_bytes()).to_str_lossy().into_owned()
}

pub(super) fn is_id(text: &[u8]) -> bool {
    text.len() == TIME_DIGITS + 2 * RANDOM_BYTES && is_lower_hex(text)
}

/// Returns the path as text if git could have a file there, and otherwise what is wrong with it.
pub(super) fn check_path(path: &[u8]) -> Result<&str, String> {
    if path.len() > MAX_PATH_BYTES {
        return Err(format!("may have at most {MAX_PATH_BYTES} bytes"));
    }
    let Some(path) = str::from_utf8(path).ok().filter(|path| !path.contains(char::is_control)) else {
        return Err("must be UTF-8 without control characters".into());
    };
    if path.split('/').any(|segment| matches!(segment, "" | "." | "..")) {
        return Err(
            "must lead from the top of the work tree to a file, with no `.`, `..` or empty part".into()
        );
    }
    Ok(path)
}

pub fn parse(bytes: &[u8]) -> anyhow::Result<Vec<LfsLock>> {
    let mut lines = str::from_utf8(bytes).context("it is not UTF-8")?.lines();
    ensure!(lines.next() == Some(HEADER), "its first line is not `{HEADER}`; is it from a newer version?");
    let mut locks = Vec::new();
    for (line, number) in lines.zip(2..).filter(|(line, _)| !line.is_empty()) {
        locks.push(
            LfsLock::parse(line).with_context(|| format!("line {number} is not `ID TIME OWNER PATH`"))?,
        );
    }
    locks.sort_by(|one, other| one.id.cmp(&other.id));
    Ok(locks)
}

pub fn to_text(locks: &[LfsLock]) -> String {
    let mut text = format!("{HEADER}\n");
    for LfsLock { id, locked_at, owner, path, version } in locks {
        let version = version.as_ref().map(|version| format!("={version}")).unwrap_or_default();
        text += &format!("{id}{version} {locked_at} {} {path}\n", percent_encode(owner, ESCAPED_IN_OWNER));
    }
    text
}

/// Returns the locks of the repository whose common git directory this is, the oldest first.
pub fn list(git_directory: &Path) -> anyhow::Result<Vec<LfsLock>> {
    let file = git_directory.join("lfs").join(FILE_NAME);
    let locks = match read_bounded(&file, (MAX_FILE_BYTES + MAX_LOCKS * VERSION_BYTES) as u64) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(Vec::new())
        }
        Err(error) => Err(error.into()),
        Ok(bytes) => parse(&bytes),
    };
    locks.with_context(|| format!("cannot read {}", file.display()))
}

pub fn unreadable(error: anyhow::Error) -> Failure {
    Failure::internal("the locks cannot be read", error)
}

/// Lets `edit` change the locks, while nobody else can. If it fails, they stay as they were.
pub(super) fn change<T>(
    repository: &Repository,
    edit: impl FnOnce(&mut Vec<LfsLock>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let folder = repository.common.join("lfs");
    let cannot_write = |error: io::Error| {
        let cause = format!("cannot change {}: {error}", folder.join(FILE_NAME).display());
        match error.kind() {
            ErrorKind::TimedOut => Failure::unavailable("the locks are busy", cause),
            _ => Failure::internal("the locks cannot be changed", cause),
        }
    };
    let mode = SharedMode::of(repository).map_err(cannot_write)?;
    // Whoever else has just made the folder may not have synced its name yet.
    mode.make_folder(&folder).and_then(|()| sync(&repository.common)).map_err(cannot_write)?;
    let lock = DirLock::acquire(&folder).map_err(cannot_write)?;

    let before = list(&repository.common).map_err(unreadable)?;
    let mut locks = before.clone();
    let result = edit(&mut locks)?;
    if locks == before {
        return Ok(result);
    }
    let text = to_text(&locks);
    if locks.len() > before.len() && (locks.len() > MAX_LOCKS || text.len() > MAX_FILE_BYTES) {
        let limit = format!("{MAX_LOCKS} locks, or {} MiB of them", MAX_FILE_BYTES >> 20);
        return Err(Failure::fatal(
            FailureKind::TooLarge,
            format_args!("a repository may have {limit}; unlock some files first"),
        ));
    }
    let written = if locks.is_empty() {
        lock.remove(FILE_NAME)
    } else {
        lock.replace(FILE_NAME, text.as_bytes(), |file| mode.apply_to(file))
    };
    written.map_err(cannot_write)?;
    Ok(result)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locks_are_read_back_as_they_were_written() {
        let first = LfsLock::new(b"ann 100%", "art/a b.psd", &[]);
        let second = LfsLock::new(b"bob", "b=c", std::slice::from_ref(&first));
        let locks = [first, LfsLock { version: Some("0".into()), ..second }];
        assert_eq!(parse(to_text(&locks).as_bytes()).unwrap(), locks);
    }

    #[test]
    fn a_newer_format_or_a_damaged_line_is_an_error() {
        assert!(parse(b"git-http-gate-locks 2\n").is_err());
        let error = parse(format!("{HEADER}\n\nnot a lock at all\n").as_bytes()).unwrap_err();
        assert!(error.to_string().starts_with("line 3 "), "{error}");
    }

    #[test]
    fn only_a_path_that_git_could_have_can_be_locked() {
        assert_eq!(check_path(b"a/.b c"), Ok("a/.b c"));
        for path in [&b""[..], b"/a", b"a/", b"a/../b", b"./a", b"a\nb", b"\xff"] {
            assert!(check_path(path).is_err(), "{}", path.escape_ascii());
        }
    }

    #[test]
    fn paths_that_differ_only_by_case_or_backslashes_are_folded_alike() {
        for (one, other) in
            [("Art/Hero.bin", "art\\hero.BIN"), ("CAF\u{c9}", "cafe\u{301}"), ("οδος", "ΟΔΟσ")]
        {
            assert_eq!(folded(one), folded(other));
        }
        assert_ne!(folded("caf\u{e9}"), folded("cafe"));
    }

    #[test]
    fn a_lock_covers_both_spellings_of_an_accent() {
        assert!(LfsLock::new(b"ann", "caf\u{e9}", &[]).is_on("cafe\u{301}".as_bytes()));
    }
}
