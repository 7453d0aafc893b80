//! The password hashes that web servers accept, and argon2.

use argon2::password_hash::phc::PasswordHash;
use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use md5::Md5;
use sha1::{Digest, Sha1};
use subtle::ConstantTimeEq;

/// Costs past these would let one entry stall or exhaust the server. They are above what `htpasswd`
/// (bcrypt 17) and `mkpasswd` (yescrypt 16 MiB) write unless asked.
pub const MAX_MEMORY: u64 = 256 << 20;
const MAX_PASSES: u32 = 32;
const MAX_BCRYPT_COST: u32 = 17;
const MAX_ROUNDS: u32 = 5_000_000;

const TOO_COSTLY: &str = "its hash has a cost above the limit";
const MALFORMED: &str = "its hash is malformed";

/// A hash whose cost is known to be bearable.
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
    /// The digest, then the salt if there is one.
    Sha1(Vec<u8>),
    Des(&'a str),
    Plain(&'a [u8]),
}

/// A new argon2id hash.
pub fn create(password: &[u8]) -> anyhow::Result<String> {
    let hash = Argon2::default().hash_password(password);
    Ok(hash.map_err(|error| anyhow::anyhow!("cannot hash the password: {error}"))?.to_string())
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
        let bearable = |is_bearable: bool, hash| if is_bearable { Ok(hash) } else { Err(TOO_COSTLY) };
        match text.split('$').collect::<Vec<_>>()[..] {
            ["", "argon2id" | "argon2i" | "argon2d", ..] => {
                let hash = PasswordHash::new(text).map_err(|_| MALFORMED)?;
                let cost = argon2::Params::try_from(&hash).map_err(|_| MALFORMED)?;
                let fits = u64::from(cost.m_cost()) << 10 <= MAX_MEMORY && cost.t_cost() <= MAX_PASSES;
                bearable(fits, Self::Argon2(hash.into()))
            }
            // The crate would accept a digest that is cut short. A longer first field sets a time cost.
            ["", "y", cost, _, digest] if digest.len() == 43 && cost.len() == 3 => {
                // Up to `H`, that is 2^20 blocks, and `k` and above start a longer number.
                if !matches!(cost.as_bytes(), [..=b'j', ..=b'H', ..=b'j']) {
                    return Err(TOO_COSTLY);
                }
                let cost: yescrypt::Params = cost.parse().map_err(|_| MALFORMED)?;
                let hash = yescrypt::PasswordHashRef::new(text).map_err(|_| MALFORMED)?;
                bearable(cost.n() * u64::from(cost.r()) * 128 <= MAX_MEMORY, Self::Yescrypt(hash))
            }
            ["", "2a" | "2b" | "2y", cost, rest] if rest.len() == 53 => {
                bearable(cost.parse::<u32>().map_err(|_| MALFORMED)? <= MAX_BCRYPT_COST, Self::Bcrypt(text))
            }
            ["", kind @ ("5" | "6"), ref rounds @ .., salt, digest]
                if rounds.len() < 2 && salt.len() <= 16 =>
            {
                let count =
                    rounds.first().map_or(Some(5000), |field| field.strip_prefix("rounds=")?.parse().ok());
                let count: u32 = count.ok_or(MALFORMED)?;
                let rounds = sha_crypt::Params::new(count).map_err(|_| MALFORMED)?;
                bearable(count <= MAX_ROUNDS, Self::ShaCrypt { is_512: kind == "6", rounds, salt, digest })
            }
            ["", magic @ ("apr1" | "1"), salt, digest] if salt.len() <= 8 && digest.len() == 22 => {
                Ok(Self::Md5Crypt { magic, salt, digest })
            }
            [des] if des.len() == 13 && des.bytes().all(|byte| ALPHABET.contains(&byte)) => {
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

    /// The name of its kind, if a stolen file would give the password away quickly.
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

const ALPHABET: &[u8] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// `crypt`'s base 64: the digest's bytes in the given order, three at a time, low bits first.
fn encode(digest: &[u8], order: &[usize]) -> Vec<u8> {
    let group = |places: &[usize]| {
        let bits = places.iter().fold(0, |bits, &place| bits << 8 | usize::from(digest[place]));
        (0..=places.len()).map(move |sixth| ALPHABET[bits >> (6 * sixth) & 63])
    };
    order.chunks(3).flat_map(group).collect()
}

/// The crate's own verifier refuses salts that `crypt` accepts, so only its core is used.
fn sha_crypt(is_512: bool, password: &[u8], salt: &[u8], rounds: sha_crypt::Params) -> Vec<u8> {
    let (digest, turn) = match is_512 {
        true => (sha_crypt::sha512_crypt(password, salt, rounds).to_vec(), 1),
        false => (sha_crypt::sha256_crypt(password, salt, rounds).to_vec(), 2),
    };
    let third = digest.len() / 3;
    let spread = (0..third).flat_map(|at| (0..3).map(move |nth| at + third * ((nth + at * turn) % 3)));
    encode(&digest, &spread.chain((3 * third..digest.len()).rev()).collect::<Vec<_>>())
}

/// `$1$`, and Apache's `$apr1$`, which differs in the magic word alone and which no well-kept crate has.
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
    encode(&digest, &[0, 6, 12, 1, 7, 13, 2, 8, 14, 3, 9, 15, 4, 10, 5, 11])
}
