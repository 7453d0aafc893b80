//! Apache's password file: lines of `name:hash` or `name:hash:comment`.

use super::hash::Hash;
use super::hashing::Hashing;
use super::recent::Recent;
use super::{Denial, wrong};
use crate::base::text::{self, composed};
use crate::config::Limits;
use bstr::{BString, ByteSlice};
use sha2::{Digest, Sha256};
use std::collections::HashMap;
use std::time::Duration;

/// In place of the hash of a user who has only tokens and keys. No program takes it for a hash.
pub const NO_PASSWORD: &str = "$no-password$";

/// What Apache's `FakeBasicAuth` sends for everybody whose client certificate it has checked.
const FAKE_PASSWORD: &[u8] = b"password";
/// The two hashes of it that Apache's manual says to write.
const FAKE_HASHES: [&str; 2] = ["xxj31ZMTZzkVA", "$1$OXLyS...$Owx8s2/m9/gfkcRVXzgoE/"];

pub struct Htpasswd {
    /// In the file's order, with duplicates.
    pub entries: Vec<Entry>,
    /// The first entry of each name.
    index: HashMap<Vec<u8>, usize>,
    /// It lives with the parsed file, so a change of the file ends it.
    recent: Recent<()>,
    /// Names that an empty password did not let in. Some clients try one before each command.
    need_password: Recent<()>,
}

pub struct Entry {
    pub line: usize,
    pub name: BString,
    /// `None` on a line with no colon, which Apache lets pass.
    pub hash: Option<BString>,
}

/// A line's name and the rest after its colon.
pub fn split(line: &[u8]) -> (&[u8], Option<&[u8]>) {
    line.split_once_str(":").map_or((line, None), |(name, rest)| (name, Some(rest)))
}

/// No hash holds a space, but a plain password may.
fn without_remark(hash: &[u8]) -> &[u8] {
    match hash.split_once_str("#") {
        Some((before, _)) if before.trim_end() != before && !hash.starts_with(b"{PLAIN}") => {
            before.trim_end()
        }
        _ => hash,
    }
}

impl Entry {
    pub fn is_locked(&self) -> bool {
        self.hash.as_ref().is_none_or(|hash| matches!(hash.first(), None | Some(b'!' | b'*')))
    }

    pub fn has_no_password(&self) -> bool {
        self.hash.as_ref().is_some_and(|hash| hash == NO_PASSWORD)
    }

    /// Whether the entry stands for a client certificate, and has a password that everybody knows. For a
    /// name that looks like a DN, this costs a hash.
    pub fn is_for_certificate(&self) -> bool {
        let is_dn = self.name.starts_with(b"/") || self.name.contains(&b'=');
        self.hash.as_ref().is_some_and(|hash| FAKE_HASHES.iter().any(|fake| hash == fake))
            || (is_dn && self.parsed_hash().is_ok_and(|hash| hash.matches(FAKE_PASSWORD)))
    }

    pub fn parsed_hash(&self) -> Result<Hash<'_>, &'static str> {
        if self.has_no_password() {
            return Err("it is for tokens and keys alone");
        }
        self.hash.as_ref().filter(|_| !self.is_locked()).map_or(Err("it is locked"), |hash| Hash::parse(hash))
    }
}

impl Htpasswd {
    pub fn parse(bytes: &[u8]) -> Self {
        let (mut entries, mut index) = (Vec::new(), HashMap::new());
        for (line, text) in text::entries(bytes) {
            let (name, rest) = split(text);
            index.entry(composed(name).into_owned()).or_insert(entries.len());
            entries.push(Entry {
                line,
                name: name.into(),
                hash: rest.map(|rest| without_remark(split(rest).0.trim()).into()),
            });
        }
        Self { entries, index, recent: Recent::default(), need_password: Recent::default() }
    }

    pub fn get(&self, name: &[u8]) -> Option<&Entry> {
        self.index.get(&*composed(name)).map(|&at| &self.entries[at])
    }

    /// Returns the name as the file spells it. A success is remembered for `keep`.
    pub(super) fn check(
        &self,
        name: &[u8],
        password: &[u8],
        keep: Option<Duration>,
        hashing: &Hashing,
        limits: &Limits,
    ) -> Result<BString, Denial> {
        if password.is_empty() && self.need_password.get(&[name], keep).is_some() {
            return wrong("the password is empty");
        }
        let result = self.compare(name, password, keep, hashing, limits);
        if password.is_empty() && matches!(result, Err(Denial::Wrong(_))) {
            self.need_password.put(&[name], keep, ());
        }
        result
    }

    fn compare(
        &self,
        name: &[u8],
        password: &[u8],
        keep: Option<Duration>,
        hashing: &Hashing,
        limits: &Limits,
    ) -> Result<BString, Denial> {
        let own = self.get(name).ok_or_else(|| self.why_absent(name)).and_then(|e| Ok((e, e.parsed_hash()?)));
        let (entry, hash) = match own {
            Ok(own) => own,
            Err(cause) => {
                if let Some(decoy) = self.decoy(name) {
                    let _slot = hashing.slot(&decoy, limits)?;
                    std::hint::black_box(decoy.matches(password));
                }
                return wrong(format!("the name has no usable entry in the htpasswd file: {cause}"));
            }
        };
        let key = [name, password];
        if self.recent.get(&key, keep).is_none() {
            let _slot = hashing.slot(&hash, limits)?;
            // A burst of requests with one login needs one hash, not one each.
            if self.recent.get(&key, keep).is_none() {
                if !hash.matches(password) {
                    return wrong("the password is wrong");
                }
                // The entry is tested, and not what was sent: DES takes `password1` for `password`.
                if entry.is_for_certificate() {
                    return wrong("the entry is for Apache's FakeBasicAuth, whose password everybody knows");
                }
                self.recent.put(&key, keep, ());
            }
        }
        Ok(entry.name.clone())
    }

    fn why_absent(&self, name: &[u8]) -> &'static str {
        if !name.is_ascii() && self.entries.iter().any(|entry| !entry.name.is_utf8()) {
            "there is no such user, but some names are not UTF-8; save the file as UTF-8"
        } else {
            "there is no such user"
        }
    }

    /// The hash on which an unknown name spends its time. Each name always gets the same one, and so
    /// looks like a real user even where costs differ.
    fn decoy(&self, name: &[u8]) -> Option<Hash<'_>> {
        let secret = self
            .entries
            .iter()
            .find(|entry| !entry.is_locked() && !entry.has_no_password())?
            .hash
            .as_ref()?;
        let digest = Sha256::new().chain_update(secret).chain_update(name).finalize();
        let start = u32::from_le_bytes(*digest.first_chunk()?) as usize % self.entries.len();
        self.entries[start..].iter().chain(&self.entries).find_map(|entry| entry.parsed_hash().ok())
    }
}
