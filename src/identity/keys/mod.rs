//! The folder of SSH keys: `USER.pub` or `USER@MACHINE.pub`, at any depth, as in gitolite's keydir.
//!
//! A file holds any number of keys. Before each key that it stores, the gate puts a [`header`].
//! This file reads the folder, `public_key` parses the keys, and `account::keys` makes changes.

mod public_key;

pub use public_key::{MAX_KEY_TEXT_BYTES, PublicKey};

use super::claims::WebServerClaims;
use crate::base::stamp::read_bounded;
use crate::base::text::{self, LineError, composed};
use anyhow::{Context, Result, ensure};
use bstr::{BString, ByteSlice};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode, percent_encode};
use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const HEADER_PREFIX: &str = "# git-http-gate-key ";
/// This leaves room for 300 of the largest keys.
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_FOLDER_ENTRIES: usize = 200_000;
const ESCAPED_IN_FILE_NAME: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'+').remove(b'@');

#[derive(Clone, Debug)]
pub struct StoredKey {
    pub user: BString,
    pub key: PublicKey,
    pub file: PathBuf,
    /// The lines are counted from 0, and include the header.
    pub lines: Range<usize>,
    /// This is `None` for a key with no header, as in a file that somebody copied into the folder.
    pub claims: Option<WebServerClaims>,
}

#[derive(Default)]
pub struct KeyFolder {
    pub keys: Vec<StoredKey>,
    /// Each line that was skipped is listed as `FILE:LINE: CAUSE`. One person's mistake locks
    /// nobody else out.
    pub mistakes: Vec<String>,
}

impl KeyFolder {
    /// A folder that is not there yet is empty.
    pub fn read(folder: &Path) -> Result<Self> {
        Self::read_where(folder, |_| true)
    }

    /// Reads one user's keys, and opens no other user's file.
    pub fn read_for_user(folder: &Path, user: &[u8]) -> Result<Self> {
        Self::read_where(folder, |owner| composed(owner) == composed(user))
    }

    /// Opens only the files of the users who are wanted.
    pub fn read_where(folder: &Path, is_wanted: impl Fn(&[u8]) -> bool) -> Result<Self> {
        let mut found = Self::default();
        for (user, file) in files(folder)?.into_iter().filter(|(user, _)| is_wanted(user)) {
            match read_bounded(&file, MAX_FILE_BYTES).map_err(Into::into).and_then(text::decode) {
                Ok(text) => found.add_file(&user, &file, &text),
                Err(error) => found.mistakes.push(format!("{}: {error:#}", file.display())),
            }
        }
        Ok(found)
    }

    /// Adds the keys in `text`, which must already be [decoded](text::decode).
    pub fn add_file(&mut self, user: &[u8], file: &Path, text: &[u8]) {
        let lines: Vec<&[u8]> = text.lines().collect();
        for item in public_key::parse_all(text) {
            let before = item.lines.start.checked_sub(1).and_then(|at| lines.get(at));
            let header =
                before.map(|line| line.trim().to_str_lossy()).filter(|line| line.starts_with(HEADER_PREFIX));
            let first = item.lines.start - usize::from(header.is_some());
            match (item.key, header.as_deref().map(parse_header).transpose()) {
                (Ok(key), Ok(claims)) => {
                    let lines = first..item.lines.end;
                    self.keys.push(StoredKey { user: user.into(), key, file: file.into(), lines, claims });
                }
                (Err(message), _) | (_, Err(message)) => {
                    self.mistakes
                        .push(LineError { line: item.lines.start + 1, message }.in_file(file).to_string());
                }
            }
        }
    }

    /// Returns every stored copy of `key`.
    pub fn holding<'a>(&'a self, key: &'a PublicKey) -> impl Iterator<Item = &'a StoredKey> {
        self.keys.iter().filter(move |stored| stored.key == *key)
    }
}

impl StoredKey {
    /// Returns `FILE:LINE` of the key itself, not of its header.
    pub fn place(&self) -> String {
        format!("{}:{}", self.file.display(), self.lines.start + 1 + usize::from(self.claims.is_some()))
    }
}

/// Returns the comment line that records `claims`, in the oldest version that can hold them.
/// `?entry=` needs version 2.
pub fn header(claims: &WebServerClaims) -> String {
    let version = if claims.entry.is_some() { 2 } else { 1 };
    [vec![format!("{HEADER_PREFIX}{version}")], claims.words()].concat().join(" ")
}

fn parse_header(line: &str) -> Result<WebServerClaims, String> {
    let mut words = line[HEADER_PREFIX.len()..].split_whitespace();
    if !matches!(words.next(), Some("1" | "2")) {
        return Err("this format version is from a later release; upgrade git-http-gate".into());
    }
    let mut claims = WebServerClaims::default();
    words.try_for_each(|word| claims.parse_word(word))?;
    Ok(claims)
}

/// Lists each `.pub` file with its user, sorted by path. Hidden names are skipped, and links to
/// folders are not followed.
pub fn files(folder: &Path) -> Result<Vec<(BString, PathBuf)>> {
    let (mut found, mut unvisited, mut count) = (Vec::new(), vec![folder.to_owned()], 0);
    while let Some(folder) = unvisited.pop() {
        let entries = match std::fs::read_dir(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            entries => entries.with_context(|| format!("cannot read {}", folder.display()))?,
        };
        for entry in entries {
            count += 1;
            ensure!(
                count <= MAX_FOLDER_ENTRIES,
                "{} has more than {MAX_FOLDER_ENTRIES} files",
                folder.display()
            );
            let entry = entry?;
            let name = entry.file_name();
            if name.as_bytes().starts_with(b".") {
                continue;
            }
            if entry.file_type()?.is_dir() {
                unvisited.push(entry.path());
            } else if let Some(user) = user_of(name.as_bytes()) {
                found.push((user, entry.path()));
            }
        }
    }
    found.sort_by(|(_, one), (_, other)| one.cmp(other));
    Ok(found)
}

/// `alice@laptop.pub` is alice, but `alice@example.com.pub` keeps its whole name.
fn user_of(file_name: &[u8]) -> Option<BString> {
    let name = file_name.strip_suffix(b".pub")?;
    let last_label = name.rfind_byte(b'.').unwrap_or(0);
    let end = name[last_label..].find_byte(b'@').map_or(name.len(), |at| last_label + at);
    let user: BString = percent_decode(&name[..end]).collect();
    let is_valid = !user.is_empty() && !user.iter().any(u8::is_ascii_control);
    is_valid.then_some(user)
}

/// Returns the name of the file for `user`'s keys. What would read as another user is escaped as
/// `%XX`.
pub fn file_name(user: &[u8]) -> String {
    let plain = format!("{}.pub", percent_encode(user, ESCAPED_IN_FILE_NAME));
    if user_of(plain.as_bytes()).is_some_and(|read| read == user) && !plain.starts_with('.') {
        return plain;
    }
    format!("{}.pub", percent_encode(user, NON_ALPHANUMERIC))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_mean_what_they_mean_to_gitolite() {
        for (file, user) in [
            ("alice.pub", "alice"),
            ("alice@laptop.pub", "alice"),
            ("alice@home@laptop.pub", "alice"),
            ("a.b@laptop.pub", "a.b"),
            ("alice@example.com.pub", "alice@example.com"),
            ("alice@example.com@laptop.pub", "alice@example.com"),
        ] {
            assert_eq!(user_of(file.as_bytes()).unwrap(), user);
        }
        assert_eq!((user_of(b"alice"), user_of(b"@laptop.pub"), user_of(b"a%0Ab.pub")), (None, None, None));
    }

    #[test]
    fn no_name_leads_to_the_file_of_another_or_out_of_the_folder() {
        for user in
            ["alice", "alice@corp", "a@b.c", "../alice", ".alice", "a/b", "CORP\\é", "alice%40", "a b"]
        {
            let name = file_name(user.as_bytes());
            assert_eq!(user_of(name.as_bytes()).unwrap(), user);
            assert!(!name.contains('/') && !name.starts_with('.'), "{name}");
        }
    }
}
