//! The token file. After one of [`HEADERS`], each line is
//! `ID SHA256 USER EXPIRY read|write [REPOSITORY...]`, with `%XX` for odd bytes in names. Version 2 may add
//! `?label=TEXT` and the words of a [`WebServerClaims`], except `?entry=`, which needs version 3.

use super::Scope;
use super::claims::WebServerClaims;
use crate::base::os;
use crate::base::pattern::Pattern;
use crate::base::text::{self, Mistake};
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
/// The oldest first.
pub const HEADERS: [&str; 3] = [HEADER, "git-http-gate-tokens 2", "git-http-gate-tokens 3"];
const LABEL: &str = "?label=";
const ID_LENGTH: usize = 12;
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%');

#[derive(Clone, Debug)]
pub struct Token {
    pub id: String,
    /// Of the whole token. Its 256 random bits need no slow hash.
    digest: [u8; 32],
    pub user: BString,
    pub expires: Option<SystemTime>,
    pub scope: Scope,
    /// Empty for none.
    pub label: String,
    pub claims: WebServerClaims,
}

#[derive(Debug, Default)]
pub struct TokenFile(BTreeMap<String, Token>);

/// The prefix and the id, which may be shown and logged.
pub fn public_part(token: &[u8]) -> &[u8] {
    &token[..token.len().min(PREFIX.len() + ID_LENGTH)]
}

impl Token {
    /// A new token, and the only copy of its secret text.
    pub fn create(user: &[u8], expires: Option<SystemTime>, scope: Scope) -> (Self, Zeroizing<String>) {
        let id = hex::encode(os::random::<{ ID_LENGTH / 2 }>());
        let secret = Zeroizing::new(format!("{PREFIX}{id}_{}", hex::encode(os::random::<32>())));
        let digest = Sha256::digest(&*secret).into();
        let (label, claims) = Default::default();
        (Self { id, digest, user: user.into(), expires, scope, label, claims }, secret)
    }

    /// The place in [`HEADERS`] of the oldest version that can hold this token.
    pub fn oldest_header(&self) -> usize {
        if self.claims.entry.is_some() { 2 } else { usize::from(!self.additions().is_empty()) }
    }

    fn additions(&self) -> Vec<String> {
        let label = (!self.label.is_empty()).then(|| format!("{LABEL}{}", escaped(self.label.as_bytes())));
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
        if id.len() != ID_LENGTH || !id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(format!("the id is not {ID_LENGTH} hex digits"));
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
        let (additions, repositories): (Vec<&str>, Vec<&str>) =
            rest.iter().partition(|word| word.starts_with('?'));
        let repositories = repositories.iter().map(pattern).collect::<Result<_, _>>()?;
        let (mut label, mut claims) = (String::new(), WebServerClaims::default());
        for word in additions {
            match word.strip_prefix(LABEL) {
                Some(text) => label = percent_decode_str(text).decode_utf8_lossy().into(),
                None => claims.read_word(word)?,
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

    /// Such as `2030-01-31T00:00:00Z`.
    pub fn expiry(&self) -> Option<String> {
        self.expires.map(|time| humantime::format_rfc3339_seconds(time).to_string())
    }

    pub fn access(&self) -> &'static str {
        if self.scope.read_only { "read" } else { "write" }
    }

    /// The line's fields after the hash, as far as version 1 has them.
    pub fn terms(&self) -> String {
        let mut fields =
            vec![escaped(&self.user), self.expiry().unwrap_or("never".into()), self.access().into()];
        fields.extend(self.scope.repositories.iter().map(|(text, _)| escaped(text.as_bytes())));
        fields.join(" ")
    }
}

/// Which of [`HEADERS`] `line` is.
pub fn place_of_header(line: &str) -> Option<usize> {
    HEADERS.iter().position(|header| line.split_whitespace().eq(header.split(' ')))
}

fn escaped(name: &[u8]) -> String {
    percent_encode(name, ESCAPED).to_string()
}

/// Its line in the file.
impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.id, hex::encode(self.digest), self.terms())?;
        self.additions().iter().try_for_each(|word| write!(f, " {word}"))
    }
}

impl TokenFile {
    pub fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        let (file, mistakes) = Self::read(bytes);
        mistakes.into_iter().next().map_or(Ok(file), Err)
    }

    /// Lines with a mistake are left out. A file with no entries at all is valid, so that `touch` makes one.
    pub fn read(bytes: &[u8]) -> (Self, Vec<Mistake>) {
        let (text, mut mistakes) = text::as_text(bytes);
        let mut file = Self::default();
        let mut lines = text::entries(text.as_bytes()).map(|(line, text)| (line, text.to_str_lossy()));
        if let Some((line, first)) = lines.next().filter(|(_, first)| place_of_header(first).is_none()) {
            let message = match first.starts_with("git-http-gate-tokens") {
                true => "this format version is from a later release; upgrade git-http-gate".into(),
                false => format!("this is not a token file, whose first line is `{HEADER}`"),
            };
            return (file, vec![Mistake { line, message }]);
        }
        for (line, text) in lines {
            let twin = Token::parse(&text).map(|token| file.0.insert(token.id.clone(), token));
            match twin {
                Ok(None) => {}
                Ok(Some(twin)) => {
                    let message = format!("the id {} is used twice; remove one of the lines", twin.id);
                    mistakes.push(Mistake { line, message });
                }
                Err(message) => mistakes.push(Mistake { line, message }),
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
