//! Changing a user's tokens and keys: for an administrator's commands, and for the user themselves.

pub mod keys;
mod own;
pub mod tokens;
mod user;

pub use own::{OwnAccount, OwnKey, TokenWish};
pub use user::{User, read_users};

use crate::identity::keys::KeyFolder;
use crate::request::failure::FailureKind;
use std::fmt;
use std::path::Path;

/// What holds when people add a token or a key themselves.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    user: &'a User,
    /// On their tokens, and on their keys.
    limit: usize,
    came_with: Option<FolderKey<'a>>,
}

#[derive(Clone, Copy)]
struct FolderKey<'a> {
    folder: &'a Path,
    user: &'a [u8],
    fingerprint: &'a str,
}

impl Conditions<'_> {
    /// Returns the limit. A session can wait for its key to be removed, and then leave a new way in; so
    /// this is asked under the lock of the file that is to change.
    fn confirm(self) -> anyhow::Result<usize> {
        if let Some(FolderKey { folder, user, fingerprint }) = self.came_with {
            let keys = KeyFolder::read_of(folder, user)?.keys;
            if !keys.iter().any(|stored| stored.key.fingerprint() == fingerprint) {
                return Err(Refusal::new(FailureKind::Forbidden, "this key is no longer accepted").into());
            }
        }
        Ok(self.limit)
    }
}

/// A change that was asked for wrongly, as opposed to one that failed.
#[derive(Debug)]
pub struct Refusal {
    kind: FailureKind,
    /// For whoever asked.
    text: String,
    /// What only an administrator is told besides.
    detail: String,
}

impl Refusal {
    fn new(kind: FailureKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into(), detail: String::new() }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.text, self.detail)
    }
}

impl std::error::Error for Refusal {}
