//! What a message asks for.

use super::stream::{Message, Stream};
use crate::base::log::sanitize_line;
use crate::lfs::locks::Search;
use crate::lfs::store::Oid;
use crate::lfs::{MAX_BATCH, batch_is_too_large, check_hash};
use crate::request::failure::{Failure, FailureKind};
use bstr::ByteSlice;
use std::io::Read;

/// Of a client's text that an error quotes.
const MAX_QUOTED: usize = 100;

#[derive(Debug, PartialEq, Eq)]
pub enum Call {
    Version,
    Batch(Vec<(Oid, u64)>),
    Get(Oid),
    /// The object is the body, which is still to be read.
    Put(Oid, u64),
    Verify(Oid, u64),
    Lock {
        path: Vec<u8>,
    },
    ListLocks(Search),
    Unlock {
        id: Vec<u8>,
        is_forced: bool,
    },
    Quit,
}

impl Call {
    pub fn parse(message: &Message, body: &mut Stream<impl Read>) -> Result<Self, Failure> {
        let (name, operand) = message.command.split_once_str(" ").unwrap_or((&message.command, b""));
        let declared_size = || size(message.argument("size").unwrap_or_default());
        Ok(match (name, operand) {
            (b"version", b"1") => Self::Version,
            (b"version", _) => return Err(unexpected("version 1", operand)),
            (b"batch", b"") => {
                check_hash(message.argument("hash-algo").unwrap_or_default())?;
                Self::Batch(objects(body)?)
            }
            (b"get-object", _) => Self::Get(oid(operand)?),
            (b"put-object", _) => Self::Put(oid(operand)?, declared_size()?),
            (b"verify-object", _) => Self::Verify(oid(operand)?, declared_size()?),
            (b"lock", b"") => Self::Lock { path: message.argument("path").unwrap_or_default().into() },
            // git-lfs 3.3 verifies locks under the second name.
            (b"list-lock" | b"list-locks", b"") => {
                let mut search = Search::default();
                message.pairs().for_each(|(name, value)| search.set(name, value));
                Self::ListLocks(search)
            }
            // git-lfs sends no `force` over SSH, with --force or without.
            (b"unlock", _) => Self::Unlock {
                id: operand.into(),
                is_forced: message.argument("force").is_none_or(|value| value == b"true"),
            },
            (b"quit", b"") => Self::Quit,
            _ => return Err(unexpected("a command of git-lfs-transfer", &message.command)),
        })
    }
}

/// Lines of `OID SIZE`, and whatever later versions add.
fn objects(body: &mut Stream<impl Read>) -> Result<Vec<(Oid, u64)>, Failure> {
    let mut objects = Vec::new();
    while let Some(line) = body.next_line().map_err(|error| Failure::unreadable_body(&error))? {
        if objects.len() == MAX_BATCH {
            return Err(batch_is_too_large());
        }
        let mut words = line.split_str(" ");
        objects.push((oid(words.next().unwrap_or_default())?, size(words.next().unwrap_or_default())?));
    }
    Ok(objects)
}

fn oid(text: &[u8]) -> Result<Oid, Failure> {
    Oid::parse(text).ok_or_else(|| unexpected("an object's SHA-256 in lower case", text))
}

fn size(text: &[u8]) -> Result<u64, Failure> {
    let digits = text.to_str().ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
    digits.and_then(|digits| digits.parse().ok()).ok_or_else(|| unexpected("an object's size", text))
}

fn unexpected(wanted: &str, text: &[u8]) -> Failure {
    Failure::fatal(
        FailureKind::BadRequest,
        format_args!("expected {wanted}, got '{}'", sanitize_line(&text[..text.len().min(MAX_QUOTED)])),
    )
}
