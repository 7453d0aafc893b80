//! The password hashes that web servers accept, and argon2.

use argon2::password_hash::phc::PasswordHash;
use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::Md5;
use sha1::{Digest, Sha1};
use subtle::ConstantTimeEq;

/// Higher costs would let one entry stall or exhaust the server. The limits are above what
/// `htpasswd` (bcrypt 17) and `mkpasswd` (yescrypt 16 MiB) write unless asked.
pub const MAX_MEMORY_BYTES: u64 = 256 << 20;
const MAX_ARGON2_PASSES: u32 = 32;
const MAX_BCRYPT_COST: u32 = 17;
const MAX_SHA_CRYPT_ROUNDS: u32 = 5_000_000;

/// bcrypt ignores the rest of a longer password.
pub const MAX_BCRYPT_BYTES: usize = 72;
const NEW_BCRYPT_COST: u32 = 10;

const TOO_COSTLY: &str = "its hash has a cost above the limit";
const MALFORMED: &str = "its hash is malformed";

/// A parsed hash whose cost is within the limits.
pub enum Hash<'a> {
    Argon2(Box<PasswordHash>),
    Yescrypt(&'a yescrypt::PasswordHashRef),
    Bcrypt(&'a str),
    ShaCrypt {
        is_512: bool,
        rounds: sha_crypt::Params,
        salt: &'a str,
        digest: &'a str,
    },
    Md5Crypt {
        magic: &'a str,
        salt: &'a str,
        digest: &'a str,
    },
    /// The bytes are the digest, followed by the salt if there is one.
    Sha1(Vec<u8>),
    Des(&'a str),
    Plain(&'a [u8]),
}

/// Hashes a new password with argon2id.
pub fn create(password: &[u8]) -> anyhow::Result<String> {
    let hash = Argon2::default().hash_password(password);
    Ok(hash.map_err(|error| anyhow::anyhow!("cannot hash the password: {error}"))?.to_string())
}

/// Hashes a new password with bcrypt, which Apache and nginx can check too.
pub fn create_bcrypt(password: &[u8]) -> anyhow::Result<String> {
    Ok(bcrypt::hash_with_result(password, NEW_BCRYPT_COST)?.format_for_version(bcrypt::Version::TwoY))
}

impl<'a> Hash<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, &'static str> {
        if let Some(password) = bytes.strip_prefix(b"{PLAIN}") {
            return if password.is_empty() { Err(MALFORMED) } else { Ok(Self::Plain(password)) };
        }
        let text = str::from_utf8(bytes).ok().filter(|text| text.is_ascii()).ok_or(MALFORMED)?;
        if let Some(encoded) = text.strip_prefix("{SHA}").or(text.strip_prefix("{SSHA}")) {
            return STANDARD
                .decode(encoded)
                .ok()
                .filter(|raw| raw.len() >= 20)
                .map(Self::Sha1)
                .ok_or(MALFORMED);
        }
        let check_cost =
            |is_within_limit: bool, hash| if is_within_limit { Ok(hash) } else { Err(TOO_COSTLY) };
        match text.split('$').collect::<Vec<_>>()[..] {
            ["", "argon2id" | "argon2i" | "argon2d", ..] => {
                let hash = PasswordHash::new(text).map_err(|_| MALFORMED)?;
                let cost = argon2::Params::try_from(&hash).map_err(|_| MALFORMED)?;
                let is_within_limit =
                    u64::from(cost.m_cost()) << 10 <= MAX_MEMORY_BYTES && cost.t_cost() <= MAX_ARGON2_PASSES;
                check_cost(is_within_limit, Self::Argon2(hash.into()))
            }
            // The crate would accept a digest that is cut short. A longer first field sets a time cost.
            ["", "y", cost, _, digest] if digest.len() == 43 && cost.len() == 3 => {
                // `H` stands for 2^20 blocks. A character from `k` on would start a longer number.
                if !matches!(cost.as_bytes(), [..=b'j', ..=b'H', ..=b'j']) {
                    return Err(TOO_COSTLY);
                }
                let cost: yescrypt::Params = cost.parse().map_err(|_| MALFORMED)?;
                let hash = yescrypt::PasswordHashRef::new(text).map_err(|_| MALFORMED)?;
                check_cost(cost.n() * u64::from(cost.r()) * 128 <= MAX_MEMORY_BYTES, Self::Yescrypt(hash))
            }
            ["", "2a" | "2b" | "2y", cost, rest] if rest.len() == 53 => {
                check_cost(cost.parse::<u32>().map_err(|_| MALFORMED)? <= MAX_BCRYPT_COST, Self::Bcrypt(text))
            }
            ["", kind @ ("5" | "6"), ref rounds @ .., salt, digest]
                if rounds.len() < 2 && salt.len() <= 16 =>
            {
                let count =
                    rounds.first().map_or(Some(5000), |field| field.strip_prefix("rounds=")?.parse().ok());
                let count: u32 = count.ok_or(MALFORMED)?;
                let rounds = sha_crypt::Params::new(count).map_err(|_| MALFORMED)?;
                check_cost(
                    count <= MAX_SHA_CRYPT_ROUNDS,
                    Self::ShaCrypt { is_512: kind == "6", rounds, salt, digest },
                )
            }
            ["", magic @ ("apr1" | "1"), salt, digest] if salt.len() <= 8 && digest.len() == 22 => {
                Ok(Self::Md5Crypt { magic, salt, digest })
            }
            [des] if des.len() == 13 && des.bytes().all(|byte| CRYPT_ALPHABET.contains(&byte)) => {
                Ok(Self::Des(des))
            }
            ["", _, ..] => Err("its hash is malformed or of an unknown kind"),
            _ => Err("it holds no hash; a bare password is not accepted"),
        }
    }

    pub fn matches(&self, password: &[u8]) -> bool {
        let same = |one: &[u8], other: &[u8]| bool::from(one.ct_eq(other));
        match self {
            // C's `crypt` ends a password at its first NUL, and bcrypt and DES would follow it.
            _ if password.contains(&0) => false,
            Self::Argon2(hash) => Argon2::default().verify_password(password, &**hash).is_ok(),
            Self::Yescrypt(hash) => yescrypt::Yescrypt::default().verify_password(password, *hash).is_ok(),
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Self::ShaCrypt { is_512, rounds, salt, digest } => {
                same(&sha_crypt(*is_512, password, salt.as_bytes(), *rounds), digest.as_bytes())
            }
            Self::Md5Crypt { magic, salt, digest } => {
                same(&md5_crypt(magic, password, salt), digest.as_bytes())
            }
            Self::Sha1(raw) => {
                same(&Sha1::new().chain_update(password).chain_update(&raw[20..]).finalize(), &raw[..20])
            }
            Self::Des(hash) => {
                // The crate's own `verify` does not compare in constant time.
                #[expect(deprecated, reason = "no new hash is made of it")]
                let computed = crypt3_rs::crypt::unix::hash_with(hash, password);
                computed.is_ok_and(|computed| same(computed.as_bytes(), hash.as_bytes()))
            }
            Self::Plain(expected) => same(password, expected),
        }
    }

    pub fn is_memory_hard(&self) -> bool {
        matches!(self, Self::Argon2(_) | Self::Yescrypt(_))
    }

    /// Names the algorithm, if it is so weak that a stolen file would soon give the password away.
    pub fn weakness(&self) -> Option<&'static str> {
        match self {
            Self::Plain(_) => Some("plain text"),
            Self::Des(_) => Some("DES"),
            Self::Sha1(_) => Some("SHA-1"),
            Self::Md5Crypt { .. } => Some("MD5"),
            Self::Bcrypt(hash) if &hash[4..6] < "08" => Some("bcrypt of a cost below 8"),
            _ => None,
        }
    }
}

const CRYPT_ALPHABET: &[u8] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// Encodes in `crypt`'s base 64: the digest's bytes in the given order, three at a time, low bits
/// first.
fn crypt_base64(digest: &[u8], order: &[usize]) -> Vec<u8> {
    let group = |indices: &[usize]| {
        let bits = indices.iter().fold(0, |bits, &index| bits << 8 | usize::from(digest[index]));
        (0..=indices.len()).map(move |sixth| CRYPT_ALPHABET[bits >> (6 * sixth) & 63])
    };
    order.chunks(3).flat_map(group).collect()
}

/// The crate's own verifier refuses salts that `crypt` accepts, so only its core is used.
fn sha_crypt(is_512: bool, password: &[u8], salt: &[u8], rounds: sha_crypt::Params) -> Vec<u8> {
    let (digest, rotation) = match is_512 {
        true => (sha_crypt::sha512_crypt(password, salt, rounds).to_vec(), 1),
        false => (sha_crypt::sha256_crypt(password, salt, rounds).to_vec(), 2),
    };
    let third = digest.len() / 3;
    let spread = (0..third).flat_map(|at| (0..3).map(move |nth| at + third * ((nth + at * rotation) % 3)));
    crypt_base64(&digest, &spread.chain((3 * third..digest.len()).rev()).collect::<Vec<_>>())
}

/// Computes `$1$` and Apache's `$apr1$`, which differ only in the magic word. No maintained crate
/// has the latter.
fn md5_crypt(magic: &str, password: &[u8], salt: &str) -> Vec<u8> {
    let md5 = |parts: &[&[u8]]| Md5::digest(parts.concat());
    let salt = salt.as_bytes();
    let filler: Vec<u8> = md5(&[password, salt, password]).into_iter().cycle().take(password.len()).collect();
    let lengths = std::iter::successors(Some(password.len()), |n| Some(n >> 1)).take_while(|n| *n > 0);
    let bits: Vec<u8> = lengths.map(|n| if n & 1 == 1 { 0 } else { password[0] }).collect();
    let mut digest = md5(&[password, b"$", magic.as_bytes(), b"$", salt, &filler, &bits]);
    for round in 0..1000 {
        let unless_divisible = |by, part| if round % by == 0 { &[][..] } else { part };
        let (first, last) = if round % 2 == 1 { (password, &digest[..]) } else { (&digest[..], password) };
        digest = md5(&[first, unless_divisible(3, salt), unless_divisible(7, password), last]);
    }
    crypt_base64(&digest, &[0, 6, 12, 1, 7, 13, 2, 8, 14, 3, 9, 15, 4, 10, 5, 11])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_hash_matches_its_own_password_only() {
        let text = create(b"secret").unwrap();
        let hash = Hash::parse(text.as_bytes()).unwrap();
        assert!(hash.matches(b"secret") && !hash.matches(b"Secret"));
        assert_eq!(hash.weakness(), None);
    }

    #[test]
    fn a_nul_does_not_end_a_password() {
        let text = bcrypt::hash("secret", 4).unwrap();
        let hash = Hash::parse(text.as_bytes()).unwrap();
        assert!(hash.matches(b"secret") && !hash.matches(b"secret\0secret"));
    }

    #[test]
    fn a_cost_that_could_stall_the_server_is_refused_before_any_work() {
        let digest = "A".repeat(43);
        for text in [
            format!("$2y$18${}", "A".repeat(53)),
            format!("$5$rounds=5000001$salt${digest}"),
            format!("$argon2id$v=19$m=262145,t=1,p=1$c2FsdHNhbHQ${digest}"),
            format!("$y$jIT$salt${digest}"),
        ] {
            assert_eq!(Hash::parse(text.as_bytes()).err(), Some(TOO_COSTLY), "{text}");
        }
    }

    #[test]
    fn a_bare_password_or_a_shortened_hash_is_no_hash() {
        for text in
            ["secret", "{PLAIN}", "{SHA}AAAA", "$apr1$salt$short", "$2y$05$short", "$y$j9T$salt$short"]
        {
            assert!(Hash::parse(text.as_bytes()).is_err(), "{text}");
        }
    }
}
