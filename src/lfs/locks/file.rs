//! A repository's locks on disk: `lfs/git-http-gate.locks`, which is there only while it holds any.
//!
//! After the header, each line is `ID TIME OWNER PATH`, in the order of the ids. The owner is
//! percent-encoded, and the path is the rest of the line. Once the owner has pushed a change to the file,
//! `ID` becomes `ID=VERSION`.

use crate::base::lock::DirLock;
use crate::base::log::sanitize_line;
use crate::base::os;
use crate::base::stamp::read_bounded;
use crate::base::text::composed;
use crate::lfs::store::Sharing;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::is_lower_hex;
use anyhow::{Context, ensure};
use bstr::BString;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

const NAME: &str = "git-http-gate.locks";
const HEADER: &str = "git-http-gate-locks 1";
/// The whole file is read for each request, and written for each change.
const MAX_LOCKS: usize = 20_000;
const MAX_BYTES: usize = 8 << 20;
const MAX_PATH: usize = 4096;
/// By how much `=VERSION` makes a line grow, which no limit prevents.
const VERSION_BYTES: usize = 65;

const IN_OWNER: &AsciiSet = &CONTROLS.add(b' ').add(b'%');
/// An id is a time in microseconds, so that ids are in order, and then chance, so that none comes back.
const TIME_DIGITS: usize = 14;
const RANDOM_BYTES: usize = 5;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    pub id: String,
    /// RFC 3339, in whole seconds.
    pub locked_at: String,
    /// In composed form.
    pub owner: BString,
    /// As the owner spelt it.
    pub path: String,
    /// What the owner last pushed at this path while holding the lock: an object's id, or `0` for a removal.
    pub version: Option<String>,
}

impl Lock {
    /// A lock that comes after all of `earlier`.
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

    /// macOS and other systems spell accented letters differently.
    pub(super) fn is_on(&self, path: &[u8]) -> bool {
        composed(self.path.as_bytes()) == composed(path)
    }

    pub fn owner_name(&self) -> String {
        sanitize_line(&self.owner)
    }

    /// Who is in the way, for someone who is not the owner.
    pub fn obstacle(&self) -> String {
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
        let is_fit = is_id(id.as_bytes()) && !owner.is_empty();
        is_fit.then(|| Self { id: id.into(), locked_at: locked_at.into(), owner, path: path.into(), version })
    }
}

pub(super) fn is_id(text: &[u8]) -> bool {
    text.len() == TIME_DIGITS + 2 * RANDOM_BYTES && is_lower_hex(text)
}

/// The path as text, if git could have a file there. Otherwise what is wrong with it.
pub(super) fn check_path(path: &[u8]) -> Result<&str, String> {
    if path.len() > MAX_PATH {
        return Err(format!("may have at most {MAX_PATH} bytes"));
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

pub fn parse(bytes: &[u8]) -> anyhow::Result<Vec<Lock>> {
    let mut lines = str::from_utf8(bytes).context("it is not UTF-8")?.lines();
    ensure!(lines.next() == Some(HEADER), "its first line is not `{HEADER}`; is it from a newer version?");
    let mut locks = Vec::new();
    for (line, number) in lines.zip(2..).filter(|(line, _)| !line.is_empty()) {
        locks.push(Lock::parse(line).with_context(|| format!("line {number} is not `ID TIME OWNER PATH`"))?);
    }
    locks.sort_by(|one, other| one.id.cmp(&other.id));
    Ok(locks)
}

pub fn to_text(locks: &[Lock]) -> String {
    let mut text = format!("{HEADER}\n");
    for Lock { id, locked_at, owner, path, version } in locks {
        let version = version.as_ref().map(|version| format!("={version}")).unwrap_or_default();
        text += &format!("{id}{version} {locked_at} {} {path}\n", percent_encode(owner, IN_OWNER));
    }
    text
}

/// The locks of the repository whose common git directory this is, the oldest first.
pub fn list(git_directory: &Path) -> anyhow::Result<Vec<Lock>> {
    let file = git_directory.join("lfs").join(NAME);
    let locks = match read_bounded(&file, (MAX_BYTES + MAX_LOCKS * VERSION_BYTES) as u64) {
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
    git_directory: &Path,
    edit: impl FnOnce(&mut Vec<Lock>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let folder = git_directory.join("lfs");
    let cannot_write = |error: io::Error| {
        let cause = format!("cannot change {}: {error}", folder.join(NAME).display());
        match error.kind() {
            ErrorKind::TimedOut => Failure::unavailable("the locks are busy", cause),
            _ => Failure::internal("the locks cannot be changed", cause),
        }
    };
    let sharing = Sharing::of(git_directory).map_err(cannot_write)?;
    sharing.make_folder(&folder).map_err(cannot_write)?;
    let lock = DirLock::acquire(&folder).map_err(cannot_write)?;

    let before = list(git_directory).map_err(unreadable)?;
    let mut locks = before.clone();
    let result = edit(&mut locks)?;
    if locks == before {
        return Ok(result);
    }
    let text = to_text(&locks);
    if locks.len() > before.len() && (locks.len() > MAX_LOCKS || text.len() > MAX_BYTES) {
        let limit = format!("{MAX_LOCKS} locks, or {} MiB of them", MAX_BYTES >> 20);
        return Err(Failure::fatal(
            FailureKind::TooLarge,
            format_args!("a repository may have {limit}; unlock some files first"),
        ));
    }
    let written = if locks.is_empty() {
        lock.remove(NAME)
    } else {
        lock.replace(NAME, text.as_bytes(), |file| sharing.apply_to(file))
    };
    written.map_err(cannot_write)?;
    Ok(result)
}
