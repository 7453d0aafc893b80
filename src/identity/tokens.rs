//! The token file. After one of [`HEADERS`], each line is
//! `ID SHA256 USER EXPIRY read|write [REPOSITORY...]`, with `%XX` for odd bytes in names. Version 2 may add
//! `?label=TEXT` and the words of a [`WebServerClaims`], except `?entry=`, which needs version 3.

use super::caller::Scope;
use super::claims::WebServerClaims;
use crate::base::os;
use crate::base::pattern::Pattern;
use crate::base::text::{self, LineError};
use bstr::{BString, ByteSlice};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::fmt;
use std::time::SystemTime;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub const PREFIX: &str = "gitgate_";
pub const HEADER: &str = "git-http-gate-tokens 1";
/// The first line of each version of the format, oldest first.
pub const HEADERS: [&str; 3] = [HEADER, "git-http-gate-tokens 2", "git-http-gate-tokens 3"];
const LABEL_PREFIX: &str = "?label=";
const ID_HEX_DIGITS: usize = 12;
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

#[derive(Clone, Debug)]
pub struct Token {
    pub id: String,
    /// The SHA-256 of the whole token. A token has 256 random bits, so it needs no slow hash.
    digest: [u8; 32],
    pub user: BString,
    pub expires: Option<SystemTime>,
    pub scope: Scope,
    /// This is empty if the token has no label.
    pub label: String,
    pub claims: WebServerClaims,
}

#[derive(Debug, Default)]
pub struct TokenFile(BTreeMap<String, Token>);

/// Returns the prefix and the id, which may be shown and logged.
pub fn public_part(token: &[u8]) -> &[u8] {
    &token[..token.len().min(PREFIX.len() + ID_HEX_DIGITS)]
}

impl Token {
    /// Returns a new token and the only copy of its secret text.
    pub fn create(user: &[u8], expires: Option<SystemTime>, scope: Scope) -> (Self, Zeroizing<String>) {
        let id = hex::encode(os::random::<{ ID_HEX_DIGITS / 2 }>());
        let secret = Zeroizing::new(format!("{PREFIX}{id}_{}", hex::encode(os::random::<32>())));
        let digest = Sha256::digest(&*secret).into();
        let (label, claims) = Default::default();
        (Self { id, digest, user: user.into(), expires, scope, label, claims }, secret)
    }

    /// Returns the index in [`HEADERS`] of the oldest version that can hold this token.
    pub fn oldest_header_index(&self) -> usize {
        if self.claims.entry.is_some() { 2 } else { usize::from(!self.optional_words().is_empty()) }
    }

    fn optional_words(&self) -> Vec<String> {
        let label =
            (!self.label.is_empty()).then(|| format!("{LABEL_PREFIX}{}", escaped(self.label.as_bytes())));
        label.into_iter().chain(self.claims.words()).collect()
    }

    pub fn has_expired(&self, now: SystemTime) -> bool {
        self.expires.is_some_and(|expires| expires <= now)
    }

    fn parse(line: &str) -> Result<Self, String> {
        let fields: Vec<&str> = line.split_ascii_whitespace().collect();
        let [id, digest, user, expires, access, ref rest @ ..] = fields[..] else {
            return Err("a token needs an id, a hash, a user, an expiry and `read` or `write`".into());
        };
        if id.len() != ID_HEX_DIGITS || !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(format!("the id is not {ID_HEX_DIGITS} hex digits"));
        }
        let digest = hex::FromHex::from_hex(digest).map_err(|_| "the hash is not 64 hex digits")?;
        let expires = (expires != "never").then(|| humantime::parse_rfc3339(expires)).transpose();
        let expires =
            expires.map_err(|_| "the expiry is neither `never` nor a time like 2030-01-31T00:00:00Z")?;
        if !matches!(access, "read" | "write") {
            return Err("the access is neither `read` nor `write`".into());
        }
        let pattern = |field: &&str| {
            let text = percent_decode_str(field).decode_utf8().map_err(|_| "a repository is not UTF-8")?;
            Ok::<_, String>((text.to_string(), Pattern::repository(&text)?))
        };
        let (optional_words, repositories): (Vec<&str>, Vec<&str>) =
            rest.iter().partition(|word| word.starts_with('?'));
        let repositories = repositories.iter().map(pattern).collect::<Result<_, _>>()?;
        let (mut label, mut claims) = (String::new(), WebServerClaims::default());
        for word in optional_words {
            match word.strip_prefix(LABEL_PREFIX) {
                Some(text) => label = percent_decode_str(text).decode_utf8_lossy().into(),
                None => claims.parse_word(word)?,
            }
        }
        let scope = Scope { read_only: access == "read", repositories };
        Ok(Self {
            id: id.into(),
            digest,
            user: percent_decode_str(user).collect(),
            expires,
            scope,
            label,
            claims,
        })
    }

    /// Returns a time such as `2030-01-31T00:00:00Z`, or `None` if the token never expires.
    pub fn expiry(&self) -> Option<String> {
        self.expires.map(|time| humantime::format_rfc3339_seconds(time).to_string())
    }

    pub fn access(&self) -> &'static str {
        if self.scope.read_only { "read" } else { "write" }
    }

    /// Returns the user, expiry, access and repositories, as the token's line has them.
    pub fn terms(&self) -> String {
        let mut fields =
            vec![escaped(&self.user), self.expiry().unwrap_or("never".into()), self.access().into()];
        fields.extend(self.scope.repositories.iter().map(|(text, _)| escaped(text.as_bytes())));
        fields.join(" ")
    }
}

/// Returns the index of `line` in [`HEADERS`].
pub fn header_index(line: &str) -> Option<usize> {
    HEADERS.iter().position(|header| line.split_whitespace().eq(header.split(' ')))
}

fn escaped(name: &[u8]) -> String {
    percent_encode(name, ESCAPED).to_string()
}

/// Writes the token's line of the file.
impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.id, hex::encode(self.digest), self.terms())?;
        self.optional_words().iter().try_for_each(|word| write!(f, " {word}"))
    }
}

impl TokenFile {
    pub fn parse(bytes: &[u8]) -> Result<Self, LineError> {
        let (file, mistakes) = Self::read(bytes);
        mistakes.into_iter().next().map_or(Ok(file), Err)
    }

    /// Lines with a mistake are left out. A file with no entries at all is valid, so that `touch` makes one.
    pub fn read(bytes: &[u8]) -> (Self, Vec<LineError>) {
        let (text, mut mistakes) = text::as_text(bytes);
        let mut file = Self::default();
        let mut lines = text::entries(text.as_bytes()).map(|(line, text)| (line, text.to_str_lossy()));
        if let Some((line, first)) = lines.next().filter(|(_, first)| header_index(first).is_none()) {
            let message = match first.starts_with("git-http-gate-tokens") {
                true => "this format version is from a later release; upgrade git-http-gate".into(),
                false => format!("this is not a token file, whose first line is `{HEADER}`"),
            };
            return (file, vec![LineError { line, message }]);
        }
        for (line, text) in lines {
            let duplicate = Token::parse(&text).map(|token| file.0.insert(token.id.clone(), token));
            match duplicate {
                Ok(None) => {}
                Ok(Some(duplicate)) => {
                    let message = format!("the id {} is used twice; remove one of the lines", duplicate.id);
                    mistakes.push(LineError { line, message });
                }
                Err(message) => mistakes.push(LineError { line, message }),
            }
        }
        (file, mistakes)
    }

    pub fn find(&self, offered: &[u8]) -> Option<&Token> {
        let token = self.0.get(public_part(offered).strip_prefix(PREFIX.as_bytes())?.to_str().ok()?)?;
        bool::from(token.digest.ct_eq(&Sha256::digest(offered))).then_some(token)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Token> {
        self.0.values()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::{Duration, UNIX_EPOCH};

    fn file_with(token: &Token) -> TokenFile {
        TokenFile::parse(format!("{}\n{token}\n", HEADERS[token.oldest_header_index()]).as_bytes()).unwrap()
    }

    #[test]
    fn a_token_is_found_by_its_whole_secret_only() {
        let (token, secret) = Token::create(b"alice", None, Scope::default());
        let file = file_with(&token);
        assert_eq!(file.find(secret.as_bytes()).unwrap().user, "alice");
        for wrong in [public_part(secret.as_bytes()), &secret.as_bytes()[..secret.len() - 1], b""] {
            assert!(file.find(wrong).is_none());
        }
    }

    #[test]
    fn every_field_survives_the_file_whatever_characters_it_has() {
        let repositories = vec![("my team/*".into(), Pattern::repository("my team/*").unwrap())];
        let expires = UNIX_EPOCH + Duration::from_secs(2_000_000_000);
        let (mut token, secret) =
            Token::create(b"a b%\xff", Some(expires), Scope { read_only: true, repositories });
        token.label = "100% ?groups=admins".into();
        token.claims = WebServerClaims {
            needs_no_account: true,
            groups: vec!["a, b".into()],
            entry: Some("x y".into()),
        };
        let file = file_with(&token);
        let read = file.find(secret.as_bytes()).unwrap();
        assert_eq!((&read.user, &read.label, &read.claims), (&token.user, &token.label, &token.claims));
        assert!(read.scope.read_only && read.scope.covers(b"my team/app") && !read.scope.covers(b"other"));
        assert!(read.has_expired(expires) && !read.has_expired(expires - Duration::from_secs(1)));
    }

    #[test]
    fn a_token_needs_a_newer_format_only_for_what_it_uses() {
        let (mut token, _) = Token::create(b"alice", None, Scope::default());
        assert_eq!(token.oldest_header_index(), 0);
        token.label = "laptop".into();
        assert_eq!(token.oldest_header_index(), 1);
        token.claims.entry = Some("htpasswd".into());
        assert_eq!(token.oldest_header_index(), 2);
    }

    #[test]
    fn each_kind_of_damage_is_named() {
        let start = format!("{HEADER}\n0123456789ab {} alice", "0".repeat(64));
        for (text, cause) in [
            ("alice:hash".into(), "not a token file"),
            ("git-http-gate-tokens 4".into(), "later release"),
            (start.clone(), "a token needs"),
            (format!("{start} soon read"), "the expiry"),
            (format!("{start} never admin"), "the access"),
            (format!("{start} never read ?new=1"), "not known"),
            (format!("{start} never read{} never write", &start[HEADER.len()..]), "used twice"),
        ] {
            assert!(TokenFile::parse(text.as_bytes()).unwrap_err().message.contains(cause), "{text}");
        }
    }
}
