//! Parses the git or LFS command that an SSH client asks for. No shell ever sees it.

use crate::request::route::{Direction, Service};
use bstr::ByteSlice;

#[derive(Debug, PartialEq, Eq)]
pub enum Command {
    /// An example is `git-upload-pack '/team/app.git'`.
    Git { service: Service, path: Vec<u8> },
    /// The client sent `git-lfs-transfer PATH upload|download`.
    LfsTransfer { direction: Direction, path: Vec<u8> },
    /// git-lfs tries `git-lfs-authenticate PATH upload|download` when `git-lfs-transfer` has
    /// failed.
    LfsAuthenticate { direction: Direction, path: Vec<u8> },
}

/// Returns `None` for anything that is not offered.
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
    let is_valid = !path.is_empty() && !path.starts_with(b"-") && !path.iter().any(u8::is_ascii_control);
    is_valid.then(|| path.to_vec())
}

fn only_word(text: &[u8]) -> Option<Vec<u8>> {
    let [word] = words(text)?.try_into().ok()?;
    Some(word)
}

/// Splits at spaces. A word is quoted as git does it: in single quotes, with `\'` and `\!` outside
/// of them. A simple word may be bare. Returns `None` if there is anything else that a shell would
/// give a meaning.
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

#[cfg(test)]
mod tests {
    use super::*;

    fn fetch(path: &str) -> Option<Command> {
        Some(Command::Git { service: Service::UploadPack, path: path.into() })
    }

    #[test]
    fn a_path_is_unquoted_as_git_quotes_it() {
        assert_eq!(parse(br"git-upload-pack '/it'\''s a'\!'.git'"), fetch("/it's a!.git"));
        assert_eq!(parse(b"git upload-pack ~/app.git"), fetch("app.git"));
    }

    #[test]
    fn anything_but_one_plain_path_is_refused() {
        for arguments in ["", "''", "'a' 'b'", "'a';b", "$HOME", "'open", "'--help'", "'a\nb'"] {
            assert_eq!(parse(format!("git-upload-pack {arguments}").as_bytes()), None, "{arguments}");
        }
    }

    #[test]
    fn the_path_of_an_lfs_transfer_may_hold_bare_spaces() {
        let expected = Command::LfsTransfer { direction: Direction::Upload, path: b"my app.git".into() };
        assert_eq!(parse(b"git-lfs-transfer /~/my app.git upload"), Some(expected));
    }
}
