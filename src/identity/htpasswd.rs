//! Apache's password file: lines of `name:hash` or `name:hash:comment`.

use super::denial::{Denial, wrong};
use super::hash::Hash;
use super::hash_limit::HashLimit;
use super::login_cache::LoginCache;
use crate::base::text::{self, composed};
use crate::config::Limits;
use bstr::{BString, ByteSlice};
use sha2::{Digest, Sha256};
use std::collections::HashMap;
use std::time::Duration;

/// This replaces the hash of a user who has only tokens and keys. No program takes it for a hash.
pub const NO_PASSWORD: &str = "$no-password$";

/// Apache's `FakeBasicAuth` sends this for everybody whose client certificate it has checked.
const FAKE_BASIC_AUTH_PASSWORD: &[u8] = b"password";
/// Apache's manual says to write one of these two hashes of that password.
const FAKE_BASIC_AUTH_HASHES: [&str; 2] = ["xxj31ZMTZzkVA", "$1$OXLyS...$Owx8s2/m9/gfkcRVXzgoE/"];

pub struct Htpasswd {
    /// The entries are in the file's order, and include duplicates.
    pub entries: Vec<HtpasswdEntry>,
    /// Maps each name to its first entry.
    index: HashMap<Vec<u8>, usize>,
    /// This cache belongs to the parsed file, so a change of the file empties it.
    recent_logins: LoginCache<()>,
    /// These names were refused with an empty password. Some clients try one before each command.
    refused_empty_passwords: LoginCache<()>,
}

pub struct HtpasswdEntry {
    pub line: usize,
    pub name: BString,
    /// This is `None` on a line with no colon, which Apache tolerates.
    pub hash: Option<BString>,
}

/// Splits a line into the name and whatever follows its colon.
pub fn split(line: &[u8]) -> (&[u8], Option<&[u8]>) {
    line.split_once_str(":").map_or((line, None), |(name, rest)| (name, Some(rest)))
}

/// Removes a trailing ` # comment`. No hash contains a space, but a plain password may.
fn without_comment(hash: &[u8]) -> &[u8] {
    match hash.split_once_str("#") {
        Some((before, _)) if before.trim_end() != before && !hash.starts_with(b"{PLAIN}") => {
            before.trim_end()
        }
        _ => hash,
    }
}

impl HtpasswdEntry {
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
        self.hash.as_ref().is_some_and(|hash| FAKE_BASIC_AUTH_HASHES.iter().any(|fake| hash == fake))
            || (is_dn && self.parsed_hash().is_ok_and(|hash| hash.matches(FAKE_BASIC_AUTH_PASSWORD)))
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
            entries.push(HtpasswdEntry {
                line,
                name: name.into(),
                hash: rest.map(|rest| without_comment(split(rest).0.trim()).into()),
            });
        }
        Self {
            entries,
            index,
            recent_logins: LoginCache::default(),
            refused_empty_passwords: LoginCache::default(),
        }
    }

    pub fn get(&self, name: &[u8]) -> Option<&HtpasswdEntry> {
        self.index.get(&*composed(name)).map(|&at| &self.entries[at])
    }

    /// Checks a password, and returns the name as the file spells it. A success is remembered for
    /// `ttl`.
    pub(super) fn check(
        &self,
        name: &[u8],
        password: &[u8],
        ttl: Option<Duration>,
        hash_limit: &HashLimit,
        limits: &Limits,
    ) -> Result<BString, Denial> {
        if password.is_empty() && self.refused_empty_passwords.get(&[name], ttl).is_some() {
            return wrong("the password is empty");
        }
        let result = self.verify(name, password, ttl, hash_limit, limits);
        if password.is_empty() && matches!(result, Err(Denial::Wrong(_))) {
            self.refused_empty_passwords.put(&[name], ttl, ());
        }
        result
    }

    fn verify(
        &self,
        name: &[u8],
        password: &[u8],
        ttl: Option<Duration>,
        hash_limit: &HashLimit,
        limits: &Limits,
    ) -> Result<BString, Denial> {
        let own = self.get(name).ok_or_else(|| self.why_absent(name)).and_then(|e| Ok((e, e.parsed_hash()?)));
        let (entry, hash) = match own {
            Ok(own) => own,
            Err(cause) => {
                if let Some(decoy_hash) = self.decoy_hash(name) {
                    let _permit = hash_limit.acquire(&decoy_hash, limits)?;
                    std::hint::black_box(decoy_hash.matches(password));
                }
                return wrong(format!("the name has no usable entry in the htpasswd file: {cause}"));
            }
        };
        let key = [name, password];
        if self.recent_logins.get(&key, ttl).is_none() {
            let _permit = hash_limit.acquire(&hash, limits)?;
            // A burst of requests with one login needs one hash, not one each.
            if self.recent_logins.get(&key, ttl).is_none() {
                if !hash.matches(password) {
                    return wrong("the password is wrong");
                }
                // The entry is tested, and not what was sent: DES takes `password1` for `password`.
                if entry.is_for_certificate() {
                    return wrong("the entry is for Apache's FakeBasicAuth, whose password everybody knows");
                }
                self.recent_logins.put(&key, ttl, ());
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

    /// Picks a hash to compute for an unknown name, so that timing does not show who exists. Each
    /// name always gets the same one, and so looks like a real user even where costs differ.
    fn decoy_hash(&self, name: &[u8]) -> Option<Hash<'_>> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Lifetime;

    /// Returns the user's name, or the cause that would be logged.
    fn log_in(file: &Htpasswd, name: &str, password: &str) -> Result<BString, String> {
        let (ttl, hash_limit) = (Some(Duration::from_secs(60)), HashLimit::new(Lifetime::Resident));
        match file.check(name.as_bytes(), password.as_bytes(), ttl, &hash_limit, &Limits::default()) {
            Ok(name) => Ok(name),
            Err(Denial::Wrong(cause)) => Err(cause),
            Err(_) => panic!("the password was not checked"),
        }
    }

    #[test]
    fn a_comment_is_no_part_of_a_hash_but_may_be_part_of_a_plain_password() {
        let file = Htpasswd::parse(b"a:HASH:Alice\nb:HASH # Bob\nc:{PLAIN}one # two\n");
        let hashes: Vec<_> = file.entries.iter().map(|entry| entry.hash.clone().unwrap()).collect();
        assert_eq!(hashes, ["HASH", "HASH", "{PLAIN}one # two"]);
    }

    #[test]
    fn only_the_first_entry_of_a_name_counts() {
        let file = Htpasswd::parse(b"alice:{PLAIN}first\nalice:{PLAIN}second\n");
        assert_eq!(log_in(&file, "alice", "first").unwrap(), "alice");
        assert_eq!(log_in(&file, "alice", "second").unwrap_err(), "the password is wrong");
    }

    #[test]
    fn a_name_matches_however_its_accents_are_encoded_but_not_in_another_case() {
        let file = Htpasswd::parse("jos\u{e9}:{PLAIN}secret".as_bytes());
        assert_eq!(log_in(&file, "jose\u{301}", "secret").unwrap(), "jos\u{e9}");
        assert!(log_in(&file, "Jos\u{e9}", "secret").unwrap_err().ends_with("no such user"));
    }

    #[test]
    fn no_password_opens_a_locked_entry() {
        for line in ["bob", "bob:", "bob:*", "bob:!{PLAIN}secret"] {
            let file = Htpasswd::parse(line.as_bytes());
            for password in ["", "*", "secret"] {
                assert!(log_in(&file, "bob", password).unwrap_err().ends_with("it is locked"), "{line}");
            }
        }
    }

    #[test]
    fn an_unknown_user_does_not_get_in_with_the_password_of_the_decoy() {
        let file = Htpasswd::parse(b"alice:{PLAIN}secret");
        assert!(file.decoy_hash(b"mallory").unwrap().matches(b"secret"));
        assert!(log_in(&file, "mallory", "secret").is_err());
    }

    #[test]
    fn the_public_password_of_a_client_certificate_is_refused() {
        let file = Htpasswd::parse(b"/CN=alice:{PLAIN}password\nbob:xxj31ZMTZzkVA\n");
        for (name, password) in [("/CN=alice", "password"), ("bob", "password"), ("bob", "password1")] {
            assert!(log_in(&file, name, password).unwrap_err().contains("FakeBasicAuth"), "{name}");
        }
    }
}
