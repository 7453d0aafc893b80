//! Public SSH keys, in the forms in which people paste them.

use crate::base::log::sanitize_line;
use crate::base::text;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bstr::ByteSlice;
use ssh_key::HashAlg;
use ssh_key::public::KeyData;
use std::fmt;

/// NIST has required this size since 2014.
const MIN_RSA_BITS: u32 = 2048;
/// OpenSSH accepts no larger key.
const MAX_RSA_BITS: u32 = 16_384;
const MAX_COMMENT_CHARS: usize = 200;
/// This bounds the text that one person submits. The largest key needs 3 KiB.
pub const MAX_KEY_TEXT_BYTES: usize = 16 << 10;

/// PuTTY's export format is that of RFC 4716.
const EXPORT_BEGIN: &str = "---- BEGIN SSH2 PUBLIC KEY ----";
const EXPORT_END: &str = "---- END SSH2 PUBLIC KEY ----";
const MAKE_ANOTHER: &str = "make another with `ssh-keygen -t ed25519`";

/// A key that is strong enough to log in with. Comments play no part in equality.
#[derive(Clone, Debug)]
pub struct PublicKey {
    kind: String,
    /// The key is encoded afresh, so that one key has one spelling.
    base64: String,
    fingerprint: String,
    /// The comment is cut to one short line.
    pub comment: String,
}

/// A key in a file, or the lines that should have been one.
pub struct ParsedKey {
    /// The lines are counted from 0.
    pub lines: std::ops::Range<usize>,
    /// An error never quotes the text, which may be a secret.
    pub key: Result<PublicKey, String>,
}

impl PublicKey {
    /// Parses a text that must contain exactly one key.
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        if text.len() > MAX_KEY_TEXT_BYTES {
            return Err(format!(
                "this is longer than {} KiB, and so no public key",
                MAX_KEY_TEXT_BYTES >> 10
            ));
        }
        let text = text::decode(text.to_vec()).map_err(|_| not_a_key_message())?;
        let mut keys = parse_all(&text).into_iter().map(|item| item.key).collect::<Result<Vec<_>, _>>()?;
        match (keys.pop(), keys.is_empty()) {
            (Some(key), true) => Ok(key),
            (Some(_), false) => Err("there are several keys; add one at a time".into()),
            (None, _) => Err("there is no key; give the line in a file such as ~/.ssh/id_ed25519.pub".into()),
        }
    }

    /// Builds a key from the three fields of a line of a `.pub` file.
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
        let comment: String =
            sanitize_line(comment.replace('\t', " ")).chars().take(MAX_COMMENT_CHARS).collect();
        Ok(Self {
            kind: key.algorithm().as_str().into(),
            base64: STANDARD.encode(key.to_bytes().map_err(|_| damaged())?),
            fingerprint: key.fingerprint(HashAlg::Sha256).to_string(),
            comment: comment.trim().into(),
        })
    }

    /// Returns the key's type, such as `ssh-ed25519`.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// Returns `SHA256:` and 43 characters, as `ssh-keygen -l` prints them.
    pub fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    /// Accepts the fingerprint without `SHA256:` too, since people leave that out.
    pub fn has_fingerprint(&self, typed: &str) -> bool {
        self.fingerprint == typed || self.fingerprint.strip_prefix("SHA256:") == Some(typed)
    }

    /// Returns the type and the key, without the comment.
    pub fn words(&self) -> String {
        format!("{} {}", self.kind, self.base64)
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.base64 == other.base64
    }
}

/// Writes the line of a `.pub` file.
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

/// Counts the significant bits of a big-endian number.
fn bit_length(number: &[u8]) -> u32 {
    match number.iter().position(|byte| *byte != 0) {
        Some(start) => (number.len() - start) as u32 * 8 - number[start].leading_zeros(),
        None => 0,
    }
}

fn not_a_key_message() -> String {
    "this is not a public SSH key, which is one line like `ssh-ed25519 AAAA... COMMENT`".into()
}

/// Parses everything in a [decoded](text::decode) text except blank lines and comments.
pub fn parse_all(text: &[u8]) -> Vec<ParsedKey> {
    let text = text.to_str_lossy();
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    if let Some(at) = lines.iter().position(|line| starts_private_key(line)) {
        let cause = "this is a private key, which must stay on its owner's machine; give the .pub file, and \
                     replace the pair if others may have seen this";
        return vec![ParsedKey { lines: at..lines.len(), key: Err(cause.into()) }];
    }
    let (mut parsed, mut at) = (Vec::new(), 0);
    while let Some(line) = lines.get(at) {
        let (length, key) = match *line {
            EXPORT_BEGIN => parse_rfc4716_block(&lines[at + 1..]),
            _ if line.starts_with("-----BEGIN ") => (
                lines.len() - at,
                Err("this is in PEM format; convert it with `ssh-keygen -i -m PKCS8`".into()),
            ),
            _ if line.is_empty() || line.starts_with('#') => {
                at += 1;
                continue;
            }
            _ => (1, parse_openssh_line(line)),
        };
        parsed.push(ParsedKey { lines: at..at + length, key });
        at += length;
    }
    parsed
}

fn starts_private_key(line: &str) -> bool {
    line.starts_with("PuTTY-User-Key-File") || (line.starts_with("----") && line.contains("PRIVATE KEY"))
}

fn parse_openssh_line(line: &str) -> Result<PublicKey, String> {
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
        _ => Err(not_a_key_message()),
    }
}

/// Parses an RFC 4716 block, of which `lines` follow the begin mark. Also returns the block's
/// number of lines, including both marks.
fn parse_rfc4716_block(lines: &[&str]) -> (usize, Result<PublicKey, String>) {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Encodes a key as SSH does: each field follows its length.
    fn encode(fields: &[&[u8]]) -> String {
        let with_length = |field: &&[u8]| [&(field.len() as u32).to_be_bytes(), *field].concat();
        STANDARD.encode(fields.iter().flat_map(with_length).collect::<Vec<_>>())
    }

    fn ed25519() -> String {
        encode(&[b"ssh-ed25519", &[7; 32]])
    }

    fn parse(text: &str) -> Result<PublicKey, String> {
        PublicKey::parse(text.as_bytes())
    }

    #[test]
    fn a_key_is_the_same_in_openssh_and_putty_form() {
        let base64 = ed25519();
        let (start, end) = base64.split_at(40);
        let putty =
            parse(&format!("{EXPORT_BEGIN}\r\nComment: \"my pc\"\r\n{start}\r\n{end}\r\n{EXPORT_END}"))
                .unwrap();
        assert_eq!(putty, parse(&format!("ssh-ed25519 {base64} laptop\n")).unwrap());
        assert_eq!(putty.to_string(), format!("ssh-ed25519 {base64} my pc"));
    }

    #[test]
    fn an_rsa_key_needs_2048_bits_and_an_exponent_above_one() {
        let rsa = |exponent: u8, modulus_start: &[u8]| {
            let modulus = [modulus_start, &[0xff; 255]].concat();
            parse(&format!("ssh-rsa {}", encode(&[b"ssh-rsa", &[exponent], &modulus])))
        };
        assert!(rsa(3, &[0, 0x80]).is_ok());
        assert!(rsa(3, &[0x7f]).unwrap_err().contains("2047 bits is too weak"));
        assert!(rsa(1, &[0, 0x80]).unwrap_err().contains("exponent"));
    }

    #[test]
    fn a_refusal_names_its_cause_and_never_quotes_the_key() {
        let base64 = ed25519();
        for (text, cause) in [
            (format!("command=\"sh\" ssh-ed25519 {base64}"), "options before a key"),
            (format!("ssh-rsa {base64}"), "its line names another"),
            (format!("ssh-ed25519 {}", &base64[..40]), "cut short"),
            (format!("ssh-ed25519 {base64}\nssh-ed25519 {base64}"), "several keys"),
            (format!("PuTTY-User-Key-File-3: ssh-ed25519\n{base64}"), "private key"),
        ] {
            let message = parse(&text).unwrap_err();
            assert!(message.contains(cause) && !message.contains("AAAA"), "{message}");
        }
    }
}
