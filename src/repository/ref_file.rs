//! The file of `HEAD` or of one loose ref.

use crate::base::stamp::{Stamp, read_bounded};
use crate::base::wait::lock;
use bstr::BString;
use lru::LruCache;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{LazyLock, Mutex};
use std::time::SystemTime;
use std::{fs, io};

/// A loose ref's file holds an object's id or the name of another ref.
pub(super) const MAX_REF_FILE: u64 = 8192;
/// This many take about 4 MiB.
const MAX_KNOWN_IDS: usize = 20_000;

/// The id in each loose ref that was read lately, by the stamp of its file. Reading a thousand loose tags again
/// would take longer than all that git does for a small fetch.
static KNOWN_IDS: LazyLock<Mutex<LruCache<Stamp, BString>>> =
    LazyLock::new(|| Mutex::new(LruCache::unbounded()));

/// What a ref's file holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Value {
    /// The id is in hex.
    Id(BString),
    Symbolic(BString),
}

impl Value {
    /// Reads `HEAD` or a loose ref. Git also takes a link into `refs/` for a symbolic ref.
    pub fn read(file: &Path) -> io::Result<Self> {
        match fs::read_link(file) {
            Ok(target) if target.starts_with("refs") => {
                Ok(Self::Symbolic(target.as_os_str().as_bytes().into()))
            }
            _ => Self::read_content(file),
        }
    }

    /// Works like [`Self::read`], but follows a link, which saves a system call.
    pub(super) fn read_content(file: &Path) -> io::Result<Self> {
        let text = read_bounded(file, MAX_REF_FILE)?;
        Self::parse(&text).ok_or_else(|| io::Error::other(format!("{} is not a ref", file.display())))
    }

    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        if let Some(target) = text.strip_prefix(b"ref:") {
            return Some(Self::Symbolic(target.trim_ascii().into()));
        }
        let digits = text.iter().take_while(|byte| byte.is_ascii_hexdigit()).count();
        (digits >= 40).then(|| Self::Id(text[..digits].into()))
    }
}

/// Returns the id that a file with this stamp held when it was last read.
pub(super) fn known_id(stamp: Stamp) -> Option<BString> {
    lock(&KNOWN_IDS).get(&stamp).cloned()
}

/// `stamp` was taken after `since`, and before `id` was read.
pub(super) fn remember_id(stamp: Stamp, since: SystemTime, id: &BString) {
    if stamp.file_type().is_some() && stamp.settled_by(since) {
        let mut known = lock(&KNOWN_IDS);
        known.put(stamp, id.clone());
        if known.len() > MAX_KNOWN_IDS {
            known.pop_lru();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0123456789abcdef0123456789abcdef01234567";

    #[test]
    fn an_id_is_remembered_only_once_a_change_of_its_file_is_sure_to_show() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (stamp, hour) = (Stamp::of(file.path()), std::time::Duration::from_secs(3600));
        remember_id(stamp, SystemTime::now() - hour, &ID.into());
        assert_eq!(known_id(stamp), None);
        remember_id(stamp, SystemTime::now() + hour, &ID.into());
        assert_eq!(known_id(stamp), Some(ID.into()));
    }

    #[test]
    fn a_value_is_an_id_or_the_name_of_a_ref() {
        assert_eq!(Value::parse(format!("{ID}\n").as_bytes()), Some(Value::Id(ID.into())));
        assert_eq!(Value::parse(b"ref:\trefs/heads/a \n"), Some(Value::Symbolic("refs/heads/a".into())));
        for damaged in ["", "0123abc\n", " ref: refs/heads/a"] {
            assert_eq!(Value::parse(damaged.as_bytes()), None);
        }
    }
}
