//! Tokens and SSH keys: each lets in the user who holds it, for as long as their account is open.

use super::claims::{HTPASSWD_ENTRY, WebServerClaims};
use super::keys::{KeyFolder, PublicKey};
use super::ldap::{Found, Person};
use super::{Caller, Denial, Logins, Proof, Realm, Via, wrong};
use crate::config::Config;
use crate::request::failure::{Failure, FailureKind};
use bstr::{BString, ByteSlice};
use std::sync::Arc;
use std::time::SystemTime;

impl Logins {
    /// The one user who has `key`. The key folder is asked before the directory, where people may be
    /// able to enter another's key as their own.
    pub fn owner_of(&self, key: &PublicKey, config: &Config) -> Result<Option<BString>, Failure> {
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
        self.realm(config)?.key_holder(user, key.fingerprint()).map(drop)
    }
}

impl Caller {
    /// Their entry in the directory.
    pub fn person(&self) -> Option<&Person> {
        self.groups.person()
    }
}

impl Realm<'_> {
    pub(super) fn check_token(&self, offered: &[u8]) -> Result<Caller, Denial> {
        let Some(token) = self.tokens.as_ref().and_then(|file| file.find(offered)) else {
            return wrong("no such token");
        };
        if token.has_expired(SystemTime::now()) {
            return wrong("the token has expired");
        }
        let caller = self.holder(&token.user, &token.claims, "token")?;
        Ok(caller.came(Via::Token(token.id.clone())).limited_to(token.scope.clone()))
    }

    /// sshd has checked the key. A connection can outlast the key, so it is looked up for each session.
    pub(super) fn key_holder(&self, user: &[u8], fingerprint: &str) -> Result<Caller, Failure> {
        match self.check_key(user, fingerprint) {
            Ok(caller) => Ok(Caller { proof: Proof::Vouched, ..caller.came(Via::Key(fingerprint.into())) }),
            Err(Denial::Failed(failure)) => Err(failure),
            Err(Denial::Wrong(cause)) => Err(closed(fingerprint, &cause)),
            Err(Denial::Suspended(cause)) => Err(closed(fingerprint, cause)),
        }
    }

    fn check_key(&self, user: &[u8], fingerprint: &str) -> Result<Caller, Denial> {
        let folder = self.config.ssh.keys.as_deref().map(|folder| KeyFolder::read_of(folder, user));
        let folder = folder.transpose().map_err(Failure::misconfigured)?.unwrap_or_default();
        if let Some(stored) = folder.keys.iter().find(|stored| stored.key.fingerprint() == fingerprint) {
            // A keydir that was copied in has users with no password. A directory has everybody.
            let copied = WebServerClaims {
                needs_no_account: self.config.auth.ldap.is_none(),
                ..WebServerClaims::default()
            };
            let mut caller = self.holder(user, stored.claims.as_ref().unwrap_or(&copied), "key")?;
            if stored.claims.is_none() {
                caller.account = self.account_of(&caller, false);
            }
            return Ok(caller);
        }
        if self.config.key_attribute().is_some() {
            let person = self.ask_directory(user, None)?;
            if person.keys.iter().any(|key| key.fingerprint() == fingerprint) {
                return Ok(self.caller(Some(person.name.as_bytes()), Proof::Vouched, Some(person.clone())));
            }
        }
        wrong("the user has no such key")
    }

    /// `thing` is what `user` holds, for the log.
    fn holder(&self, user: &[u8], claims: &WebServerClaims, thing: &str) -> Result<Caller, Denial> {
        let person = self.account(user, claims, thing)?;
        let is_theirs = match &person {
            Some(person) => claims.fits(&person.ids),
            None => claims.fits(self.is_local(user).then_some(HTPASSWD_ENTRY).as_slice()),
        };
        if !is_theirs {
            return wrong(format!("the {thing} was made for another account of its user's name"));
        }
        let name = person.as_ref().map_or(user, |person| person.name.as_bytes());
        let mut caller = self.caller(Some(name), Proof::Checked, person.clone());
        caller.groups.add_from_web_server(claims.groups.join(",").as_bytes());
        caller.account = self.account_of(&caller, claims.needs_no_account);
        Ok(if self.is_local(name) { caller } else { caller.also_known_as(user) })
    }

    /// Fails unless `user`'s account is open. Returns their entry if it is in the directory.
    fn account(
        &self,
        user: &[u8],
        claims: &WebServerClaims,
        thing: &str,
    ) -> Result<Option<Arc<Person>>, Denial> {
        match self.htpasswd.as_ref().and_then(|file| file.get(user)) {
            Some(entry) if entry.is_locked() => return wrong(format!("the {thing}'s user is locked")),
            Some(_) => return Ok(None),
            None => {}
        }
        if self.config.auth.ldap.is_some() {
            return match self.logins.directories.find(self.config, user, None, self.keeps_logins())? {
                Found::Nobody if claims.needs_no_account => Ok(None),
                found => self.usable(found).map(Some),
            };
        }
        if self.htpasswd.is_some() && !claims.needs_no_account {
            return wrong(format!("the {thing}'s user does not exist"));
        }
        Ok(None)
    }
}

fn closed(fingerprint: &str, cause: &str) -> Failure {
    Failure::new(FailureKind::Forbidden, "this key is no longer accepted")
        .logging(format_args!("key {fingerprint} refused: {cause}"))
}
