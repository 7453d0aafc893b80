//! Parses a message from the client into the command that it asks for.

use super::stream::{Message, MessageStream};
use crate::base::log::sanitize_line;
use crate::lfs::locks::LockQuery;
use crate::lfs::store::Oid;
use crate::lfs::{MAX_BATCH_OBJECTS, batch_is_too_large, check_hash_algorithm};
use crate::request::failure::{Failure, FailureKind};
use bstr::ByteSlice;
use std::io::Read;

/// An error quotes at most this much of the client's text.
const MAX_QUOTED_BYTES: usize = 100;

#[derive(Debug, PartialEq, Eq)]
pub enum TransferCommand {
    Version,
    Batch(Vec<(Oid, u64)>),
    Get(Oid),
    /// The object is the body, which is still to be read.
    Put(Oid, u64),
    Verify(Oid, u64),
    Lock {
        path: Vec<u8>,
    },
    ListLocks(LockQuery),
    Unlock {
        id: Vec<u8>,
        is_forced: bool,
    },
    Quit,
}

impl TransferCommand {
    pub fn parse(message: &Message, body: &mut MessageStream<impl Read>) -> Result<Self, Failure> {
        let (name, operand) = message.command.split_once_str(" ").unwrap_or((&message.command, b""));
        let declared_size = || size(message.argument("size").unwrap_or_default());
        Ok(match (name, operand) {
            (b"version", b"1") => Self::Version,
            (b"version", _) => return Err(unexpected("version 1", operand)),
            (b"batch", b"") => {
                check_hash_algorithm(message.argument("hash-algo").unwrap_or_default())?;
                Self::Batch(objects(body)?)
            }
            (b"get-object", _) => Self::Get(oid(operand)?),
            (b"put-object", _) => Self::Put(oid(operand)?, declared_size()?),
            (b"verify-object", _) => Self::Verify(oid(operand)?, declared_size()?),
            (b"lock", b"") => Self::Lock { path: message.argument("path").unwrap_or_default().into() },
            // git-lfs 3.3 verifies locks under the second name.
            (b"list-lock" | b"list-locks", b"") => {
                let mut query = LockQuery::default();
                message.pairs().for_each(|(name, value)| query.set(name, value));
                Self::ListLocks(query)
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

/// Reads a batch's lines, each of which is `OID SIZE` and whatever later versions add.
fn objects(body: &mut MessageStream<impl Read>) -> Result<Vec<(Oid, u64)>, Failure> {
    let mut objects = Vec::new();
    while let Some(line) = body.next_line().map_err(|error| Failure::unreadable_body(&error))? {
        if objects.len() == MAX_BATCH_OBJECTS {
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
        format_args!("expected {wanted}, got '{}'", sanitize_line(&text[..text.len().min(MAX_QUOTED_BYTES)])),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::git::pktline::{FLUSH, packet};

    const OID: &str = "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef";

    fn parse(head: &[&str], body: &[&str]) -> Result<TransferCommand, Failure> {
        let packets =
            |lines: &[&str]| lines.iter().flat_map(|line| packet(&[line.as_bytes(), b"\n"])).collect();
        let bytes = [packets(head), b"0001".to_vec(), packets(body), FLUSH.to_vec()].concat();
        let mut stream = MessageStream::new(&bytes[..]);
        TransferCommand::parse(&stream.next_message().unwrap(), &mut stream)
    }

    #[test]
    fn a_batch_ignores_words_that_later_versions_add() {
        let expected = TransferCommand::Batch(vec![(Oid::parse(OID.as_bytes()).unwrap(), 7)]);
        assert_eq!(parse(&["batch", "hash-algo=sha256"], &[&format!("{OID} 7 new=word")]), Ok(expected));
    }

    #[test]
    fn a_batch_with_too_many_objects_or_another_hash_is_refused() {
        let line = format!("{OID} 7");
        assert!(parse(&["batch"], &[line.as_str(); MAX_BATCH_OBJECTS]).is_ok());
        assert_eq!(parse(&["batch"], &[line.as_str(); MAX_BATCH_OBJECTS + 1]), Err(batch_is_too_large()));
        assert_eq!(parse(&["batch", "hash-algo=sha1"], &[]).unwrap_err().kind, FailureKind::Conflict);
    }

    #[test]
    fn the_size_of_an_upload_is_digits_alone() {
        let put = |argument| parse(&[&format!("put-object {OID}"), argument], &[]);
        assert!(matches!(put("size=7"), Ok(TransferCommand::Put(_, 7))));
        for argument in ["size=+7", "size=-7", "size=", "size=18446744073709551616", "other=7"] {
            assert_eq!(put(argument).unwrap_err().kind, FailureKind::BadRequest, "{argument}");
        }
    }

    #[test]
    fn an_unlock_is_forced_unless_the_client_says_otherwise() {
        let unlock = |is_forced| Ok(TransferCommand::Unlock { id: b"1f".into(), is_forced });
        assert_eq!(parse(&["unlock 1f"], &[]), unlock(true));
        assert_eq!(parse(&["unlock 1f", "force=false"], &[]), unlock(false));
    }
}
