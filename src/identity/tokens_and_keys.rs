//! Tokens and SSH keys: each lets in the user who holds it, for as long as their account is open.

use super::caller::{Caller, Proof, Via};
use super::claims::{HTPASSWD_ENTRY, WebServerClaims};
use super::denial::{Denial, wrong};
use super::keys::{KeyFolder, PublicKey};
use super::ldap::{Person, UserLookup};
use super::logins::{Authenticator, Logins};
use crate::config::Config;
use crate::request::failure::{Failure, FailureKind};
use bstr::{BString, ByteSlice};
use std::sync::Arc;
use std::time::SystemTime;

impl Logins {
    /// Returns the one user who has `key`. The key folder is asked before the directory, where
    /// people may be able to enter someone else's key as their own.
    pub fn key_owner(&self, key: &PublicKey, config: &Config) -> Result<Option<BString>, Failure> {
        let folder = config.ssh.keys.as_deref().map(KeyFolder::read).transpose();
        let folder = folder.map_err(Failure::misconfigured)?.unwrap_or_default();
        let mut users: Vec<BString> = folder.holding(key).map(|stored| stored.user.clone()).collect();
        if users.is_empty() {
            users.extend(self.directories.key_owners(config, key)?.into_iter().map(Into::into));
        }
        users.sort();
        users.dedup();
        match &users[..] {
            [] => Ok(None),
            [user] => Ok(Some(user.clone())),
            _ => {
                let (key, users) = (key.fingerprint(), bstr::join(" and ", &users));
                Err(Failure::forbidden(format!(
                    "the key {key} lets nobody in, as {} have it",
                    users.as_bstr()
                )))
            }
        }
    }

    /// Fails unless a session of `user` with `key` would be accepted.
    pub fn admit_key(&self, user: &[u8], key: &PublicKey, config: &Config) -> Result<(), Failure> {
        self.authenticator(config)?.accept_key(user, key.fingerprint()).map(drop)
    }
}

impl Authenticator<'_> {
    pub(super) fn check_token(&self, offered: &[u8]) -> Result<Caller, Denial> {
        let Some(token) = self.tokens.as_ref().and_then(|file| file.find(offered)) else {
            return wrong("no such token");
        };
        if token.has_expired(SystemTime::now()) {
            return wrong("the token has expired");
        }
        let caller = self.caller_for_credential(&token.user, &token.claims, "token")?;
        Ok(caller.with_via(Via::Token(token.id.clone())).with_scope(token.scope.clone()))
    }

    /// sshd has checked the key. A connection can outlast the key, so it is looked up for each session.
    pub(super) fn accept_key(&self, user: &[u8], fingerprint: &str) -> Result<Caller, Failure> {
        match self.check_key(user, fingerprint) {
            Ok(caller) => {
                Ok(Caller { proof: Proof::Vouched, ..caller.with_via(Via::Key(fingerprint.into())) })
            }
            Err(Denial::Failed(failure)) => Err(failure),
            Err(Denial::Wrong(cause)) => Err(key_refused(fingerprint, &cause)),
            Err(Denial::Suspended(cause)) => Err(key_refused(fingerprint, cause)),
        }
    }

    fn check_key(&self, user: &[u8], fingerprint: &str) -> Result<Caller, Denial> {
        let folder = self.config.ssh.keys.as_deref().map(|folder| KeyFolder::read_for_user(folder, user));
        let folder = folder.transpose().map_err(Failure::misconfigured)?.unwrap_or_default();
        if let Some(stored) = folder.keys.iter().find(|stored| stored.key.fingerprint() == fingerprint) {
            // A keydir that was copied from gitolite has users with no password, so they need no
            // account. Where there is a directory, everybody is expected to be in it.
            let default_claims = WebServerClaims {
                needs_no_account: self.config.auth.ldap.is_none(),
                ..WebServerClaims::default()
            };
            let mut caller =
                self.caller_for_credential(user, stored.claims.as_ref().unwrap_or(&default_claims), "key")?;
            if stored.claims.is_none() {
                caller.account = self.account_of(&caller, false);
            }
            return Ok(caller);
        }
        if self.config.key_attribute().is_some() {
            let person = self.log_in_to_directory(user, None)?;
            if person.keys.iter().any(|key| key.fingerprint() == fingerprint) {
                return Ok(self.caller(Some(person.name.as_bytes()), Proof::Vouched, Some(person.clone())));
            }
        }
        wrong("the user has no such key")
    }

    /// Returns the caller that a token or a key of `user` stands for. `credential_kind` is for the
    /// log.
    fn caller_for_credential(
        &self,
        user: &[u8],
        claims: &WebServerClaims,
        credential_kind: &str,
    ) -> Result<Caller, Denial> {
        let person = self.require_open_account(user, claims, credential_kind)?;
        let is_theirs = match &person {
            Some(person) => claims.is_for_account(&person.ids),
            None => claims.is_for_account(self.is_in_htpasswd(user).then_some(HTPASSWD_ENTRY).as_slice()),
        };
        if !is_theirs {
            return wrong(format!("the {credential_kind} was made for another account of its user's name"));
        }
        let name = person.as_ref().map_or(user, |person| person.name.as_bytes());
        let mut caller = self.caller(Some(name), Proof::Checked, person.clone());
        caller.groups.add_from_web_server(claims.groups.join(",").as_bytes());
        caller.account = self.account_of(&caller, claims.needs_no_account);
        Ok(if self.is_in_htpasswd(name) { caller } else { caller.with_alias(user) })
    }

    /// Fails unless `user`'s account is open. Returns their entry if it is in the directory.
    fn require_open_account(
        &self,
        user: &[u8],
        claims: &WebServerClaims,
        credential_kind: &str,
    ) -> Result<Option<Arc<Person>>, Denial> {
        match self.htpasswd.as_ref().and_then(|file| file.get(user)) {
            Some(entry) if entry.is_locked() => {
                return wrong(format!("the {credential_kind}'s user is locked"));
            }
            Some(_) => return Ok(None),
            None => {}
        }
        if self.config.auth.ldap.is_some() {
            return match self.logins.directories.find(self.config, user, None, self.login_cache_ttl())? {
                UserLookup::Nobody if claims.needs_no_account => Ok(None),
                found => self.require_usable(found).map(Some),
            };
        }
        if self.htpasswd.is_some() && !claims.needs_no_account {
            return wrong(format!("the {credential_kind}'s user does not exist"));
        }
        Ok(None)
    }
}

fn key_refused(fingerprint: &str, cause: &str) -> Failure {
    Failure::new(FailureKind::Forbidden, "this key is no longer accepted")
        .logging(format_args!("key {fingerprint} refused: {cause}"))
}
