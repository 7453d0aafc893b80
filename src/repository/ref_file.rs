//! The file of `HEAD` or of one loose ref.

use crate::base::stamp::read_bounded;
use bstr::BString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{fs, io};

/// A loose ref's file holds an object's id or the name of another ref.
pub(super) const MAX_REF_FILE: u64 = 8192;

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

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0123456789abcdef0123456789abcdef01234567";

    #[test]
    fn a_value_is_an_id_or_the_name_of_a_ref() {
        assert_eq!(Value::parse(format!("{ID}\n").as_bytes()), Some(Value::Id(ID.into())));
        assert_eq!(Value::parse(b"ref:\trefs/heads/a \n"), Some(Value::Symbolic("refs/heads/a".into())));
        for damaged in ["", "0123abc\n", " ref: refs/heads/a"] {
            assert_eq!(Value::parse(damaged.as_bytes()), None);
        }
    }
}
