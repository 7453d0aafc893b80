//! What is checked under the lock when people add a token or a key themselves.

use super::refusal::ChangeRefused;
use super::user::User;
use crate::identity::keys::KeyFolder;
use crate::request::failure::FailureKind;
use std::path::Path;

/// The conditions that must hold when people add a token or a key themselves.
#[derive(Clone, Copy)]
pub struct SelfServiceConditions<'a> {
    pub(super) user: &'a User,
    /// They may have this many tokens, and as many keys.
    pub(super) limit: usize,
    pub(super) login_key: Option<LoginKey<'a>>,
}

/// The key of the key folder with which the caller logged in.
#[derive(Clone, Copy)]
pub(super) struct LoginKey<'a> {
    pub(super) folder: &'a Path,
    pub(super) user: &'a [u8],
    pub(super) fingerprint: &'a str,
}

impl SelfServiceConditions<'_> {
    /// Checks that the caller's own key still exists, and returns the limit. A session could wait
    /// until its key is removed and then add a new way in, so call this under the lock of the file
    /// that is to change.
    pub(super) fn confirm(self) -> anyhow::Result<usize> {
        if let Some(LoginKey { folder, user, fingerprint }) = self.login_key {
            let keys = KeyFolder::read_for_user(folder, user)?.keys;
            if !keys.iter().any(|stored| stored.key.fingerprint() == fingerprint) {
                return Err(
                    ChangeRefused::new(FailureKind::Forbidden, "this key is no longer accepted").into()
                );
            }
        }
        Ok(self.limit)
    }
}
