//! Public SSH keys, in the forms in which people paste them.

use crate::base::log::sanitize_line;
use crate::base::text;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bstr::ByteSlice;
use ssh_key::HashAlg;
use ssh_key::public::KeyData;
use std::fmt;

/// NIST's least size since 2014.
const MIN_RSA_BITS: u32 = 2048;
/// OpenSSH takes no larger one.
const MAX_RSA_BITS: u32 = 16_384;
const MAX_COMMENT: usize = 200;
/// Of the text that one person hands in. The largest key needs 3 KiB.
pub const MAX_TEXT: usize = 16 << 10;

/// PuTTY's export format is that of RFC 4716.
const EXPORT_BEGIN: &str = "---- BEGIN SSH2 PUBLIC KEY ----";
const EXPORT_END: &str = "---- END SSH2 PUBLIC KEY ----";
const MAKE_ANOTHER: &str = "make another with `ssh-keygen -t ed25519`";

/// A key that is fit to log in with. Two are equal whatever their comments.
#[derive(Clone, Debug)]
pub struct PublicKey {
    kind: String,
    /// Encoded by us, so that one key has one spelling.
    base64: String,
    fingerprint: String,
    /// One short line.
    pub comment: String,
}

/// What stands on some lines of a file of keys.
pub struct Item {
    /// Counted from 0.
    pub lines: std::ops::Range<usize>,
    /// Why it is refused, in words that do not repeat it: it may be a secret.
    pub key: Result<PublicKey, String>,
}

impl PublicKey {
    /// The one key in `text`.
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        if text.len() > MAX_TEXT {
            return Err(format!("this is longer than {} KiB, and so no public key", MAX_TEXT >> 10));
        }
        let text = text::decode(text.to_vec()).map_err(|_| no_key())?;
        let mut keys = items(&text).into_iter().map(|item| item.key).collect::<Result<Vec<_>, _>>()?;
        match (keys.pop(), keys.is_empty()) {
            (Some(key), true) => Ok(key),
            (Some(_), false) => Err("there are several keys; add one at a time".into()),
            (None, _) => Err("there is no key; give the line in a file such as ~/.ssh/id_ed25519.pub".into()),
        }
    }

    /// From the parts of a line of a `.pub` file.
    pub fn from_parts(kind: &str, base64: &str, comment: &str) -> Result<Self, String> {
        let key = Self::decode(base64, comment)?;
        if key.kind != kind {
            return Err(format!("the key is of the type {}, but its line names another", key.kind));
        }
        Ok(key)
    }

    fn decode(base64: &str, comment: &str) -> Result<Self, String> {
        let damaged = || "the key is damaged or cut short; copy it again, as one line".to_owned();
        let bytes = STANDARD.decode(base64).map_err(|_| damaged())?;
        if bytes.get(4..64).is_some_and(|start| start.contains_str("-cert-v01@")) {
            return Err("this is a certificate; give the public key that it was made from".into());
        }
        let key = ssh_key::PublicKey::from_bytes(&bytes).map_err(|_| damaged())?;
        check_strength(key.key_data())?;
        let comment: String = sanitize_line(comment.replace('\t', " ")).chars().take(MAX_COMMENT).collect();
        Ok(Self {
            kind: key.algorithm().as_str().into(),
            base64: STANDARD.encode(key.to_bytes().map_err(|_| damaged())?),
            fingerprint: key.fingerprint(HashAlg::Sha256).to_string(),
            comment: comment.trim().into(),
        })
    }

    /// Such as `ssh-ed25519`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// `SHA256:` and 43 characters, as `ssh-keygen -l` prints it.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// People leave out the `SHA256:`.
    pub fn has_fingerprint(&self, typed: &str) -> bool {
        self.fingerprint == typed || self.fingerprint.strip_prefix("SHA256:") == Some(typed)
    }

    /// The type and the key, without the comment.
    pub fn words(&self) -> String {
        format!("{} {}", self.kind, self.base64)
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.base64 == other.base64
    }
}

/// The line of a `.pub` file.
impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("{} {}", self.words(), self.comment).trim_end())
    }
}

fn check_strength(key: &KeyData) -> Result<(), String> {
    match key {
        KeyData::Dsa(_) => Err(format!("DSA keys are too weak; {MAKE_ANOTHER}")),
        KeyData::Rsa(rsa) => {
            let bits = bit_length(rsa.n().as_bytes());
            if bits < MIN_RSA_BITS {
                return Err(format!(
                    "an RSA key of {bits} bits is too weak, as the least is {MIN_RSA_BITS}; {MAKE_ANOTHER}"
                ));
            }
            if bits > MAX_RSA_BITS {
                return Err(format!(
                    "sshd takes no RSA key of more than {MAX_RSA_BITS} bits; {MAKE_ANOTHER}"
                ));
            }
            // With an exponent of 1, anyone can sign.
            if bit_length(rsa.e().as_bytes()) < 2 {
                return Err(format!("this RSA key's exponent is too weak; {MAKE_ANOTHER}"));
            }
            Ok(())
        }
        KeyData::Ed25519(_) | KeyData::Ecdsa(_) | KeyData::SkEd25519(_) | KeyData::SkEcdsaSha2NistP256(_) => {
            Ok(())
        }
        _ => Err(format!("this type of key is not known; {MAKE_ANOTHER}")),
    }
}

/// Of a big-endian number.
fn bit_length(number: &[u8]) -> u32 {
    match number.iter().position(|byte| *byte != 0) {
        Some(start) => (number.len() - start) as u32 * 8 - number[start].leading_zeros(),
        None => 0,
    }
}

fn no_key() -> String {
    "this is not a public SSH key, which is one line like `ssh-ed25519 AAAA... COMMENT`".into()
}

/// All that is not blank or a comment in a [decoded](text::decode) text.
pub fn items(text: &[u8]) -> Vec<Item> {
    let text = text.to_str_lossy();
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    if let Some(at) = lines.iter().position(|line| starts_private_key(line)) {
        let cause = "this is a private key, which must stay on its owner's machine; give the .pub file, and \
                     replace the pair if others may have seen this";
        return vec![Item { lines: at..lines.len(), key: Err(cause.into()) }];
    }
    let (mut items, mut at) = (Vec::new(), 0);
    while let Some(line) = lines.get(at) {
        let (length, key) = match *line {
            EXPORT_BEGIN => exported(&lines[at + 1..]),
            _ if line.starts_with("-----BEGIN ") => (
                lines.len() - at,
                Err("this is in PEM format; convert it with `ssh-keygen -i -m PKCS8`".into()),
            ),
            _ if line.is_empty() || line.starts_with('#') => {
                at += 1;
                continue;
            }
            _ => (1, one_line(line)),
        };
        items.push(Item { lines: at..at + length, key });
        at += length;
    }
    items
}

fn starts_private_key(line: &str) -> bool {
    line.starts_with("PuTTY-User-Key-File") || (line.starts_with("----") && line.contains("PRIVATE KEY"))
}

fn one_line(line: &str) -> Result<PublicKey, String> {
    let is_kind = |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|start| word.starts_with(start));
    let words: Vec<&str> = line.split_whitespace().collect();
    match words[..] {
        [kind, base64, ref comment @ ..] if is_kind(kind) => {
            PublicKey::from_parts(kind, base64, &comment.join(" "))
        }
        // Dropping `from=` would open the key to every address, and keeping `command=` would run it.
        _ if words.windows(2).any(|pair| is_kind(pair[0]) && pair[1].starts_with("AAAA")) => {
            Err("options before a key are not taken; start the line with the key's type".into())
        }
        _ => Err(no_key()),
    }
}

/// The number of lines, with both marks, and the key. `lines` follow the first mark.
fn exported(lines: &[&str]) -> (usize, Result<PublicKey, String>) {
    let Some(end) = lines.iter().position(|line| *line == EXPORT_END) else {
        return (lines.len() + 1, Err(format!("the line `{EXPORT_END}` is missing")));
    };
    let (mut comment, mut base64) = (String::new(), String::new());
    for line in lines[..end].join("\n").replace("\\\n", "").lines() {
        match line.split_once(':') {
            Some((name, value)) if name.eq_ignore_ascii_case("Comment") => {
                comment = value.trim().trim_matches('"').into();
            }
            Some(_) => {}
            None => base64 += line,
        }
    }
    (end + 2, PublicKey::decode(&base64, &comment))
}
