//! The command that an SSH client asks for. No shell ever sees it.

use crate::request::route::{Direction, Service};
use bstr::ByteSlice;

#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    /// Such as `git-upload-pack '/team/app.git'`.
    Git { service: Service, path: Vec<u8> },
    /// `git-lfs-transfer PATH upload|download`.
    LfsTransfer { direction: Direction, path: Vec<u8> },
    /// `git-lfs-authenticate PATH upload|download`, which git-lfs tries when the above has failed.
    LfsAuthenticate { direction: Direction, path: Vec<u8> },
}

/// `None` for anything that is not offered.
pub fn parse(line: &[u8]) -> Option<Command> {
    let (program, arguments) = line.split_once_str(" ").unwrap_or((line, b""));
    match program {
        b"git" => {
            let (service, arguments) = arguments.split_once_str(" ")?;
            git(&[b"git-", service].concat(), arguments)
        }
        b"git-lfs-transfer" => {
            let (direction, path) = lfs_arguments(arguments)?;
            Some(Command::LfsTransfer { direction, path })
        }
        b"git-lfs-authenticate" => {
            let (direction, path) = lfs_arguments(arguments)?;
            Some(Command::LfsAuthenticate { direction, path })
        }
        _ => git(program, arguments),
    }
}

fn git(program: &[u8], arguments: &[u8]) -> Option<Command> {
    Some(Command::Git { service: Service::called(program)?, path: repository(&only_word(arguments)?)? })
}

/// git-lfs does not quote the path, whatever is in it. Other clients may.
fn lfs_arguments(arguments: &[u8]) -> Option<(Direction, Vec<u8>)> {
    let (path, direction) = arguments.rsplit_once_str(" ")?;
    let path = if path.starts_with(b"'") { only_word(path)? } else { path.to_vec() };
    Some((Direction::called(direction)?, repository(&path)?))
}

fn repository(path: &[u8]) -> Option<Vec<u8>> {
    // `host:~/app` and `host:app` mean the same to a client, and git-lfs leaves the slash of a URL in front.
    let path = path.strip_prefix(b"~/").or(path.strip_prefix(b"/~/")).unwrap_or(path);
    let is_fit = !path.is_empty() && !path.starts_with(b"-") && !path.iter().any(u8::is_ascii_control);
    is_fit.then(|| path.to_vec())
}

fn only_word(text: &[u8]) -> Option<Vec<u8>> {
    let [word] = words(text)?.try_into().ok()?;
    Some(word)
}

/// Splits at spaces. A word is quoted as git does it: in single quotes, with `\'` and `\!` outside of them.
/// A simple word may be bare. `None` if anything else is there that a shell would give a meaning.
pub fn words(mut text: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    loop {
        let part;
        (part, text) = match text {
            [] => return Some(words.into_iter().chain(word).collect()),
            [b' ', rest @ ..] => {
                words.extend(word.take());
                text = rest;
                continue;
            }
            [b'\'', rest @ ..] => rest.split_once_str("'")?,
            [b'\\', b'\'' | b'!', rest @ ..] => (&text[1..2], rest),
            [byte, ..] if byte.is_ascii_alphanumeric() || b"/._-+@~".contains(byte) => text.split_at(1),
            _ => return None,
        };
        word.get_or_insert_default().extend(part);
    }
}
