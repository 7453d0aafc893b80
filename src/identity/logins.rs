//! The sources of identity, and the look-ups in them that every way of logging in needs.

use super::caller::{Account, Caller, Proof};
use super::denial::{Denial, wrong};
use super::groups::{GroupFile, Groups};
use super::hash_limit::HashLimit;
use super::htpasswd::Htpasswd;
use super::ldap::{AccountStatus, Directories, Person, UserLookup};
use super::throttle::Throttle;
use super::tokens::TokenFile;
use crate::base::Lifetime;
use crate::base::memo::{Loaded, Memo};
use crate::base::text::{self, FileErrors, LineError};
use crate::config::Config;
use crate::request::failure::Failure;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

const AMBIGUOUS_NAME: &str = "several entries of the directory have this user's name";

/// What requests share: the parsed files, the directories, and the limits on hashing and guessing.
pub struct Logins {
    lifetime: Lifetime,
    htpasswds: Memo<PathBuf, Htpasswd>,
    group_files: Memo<PathBuf, GroupFile>,
    token_files: Memo<PathBuf, TokenFile>,
    pub(super) directories: Directories,
    pub(super) hash_limit: HashLimit,
    pub(super) throttle: Throttle,
}

/// Identifies callers for one request, from the site's files as they are now.
pub(super) struct Authenticator<'a> {
    pub(super) logins: &'a Logins,
    pub(super) config: &'a Config,
    pub(super) htpasswd: Option<Arc<Loaded<Htpasswd>>>,
    groups: Option<Arc<Loaded<GroupFile>>>,
    pub(super) tokens: Option<Arc<Loaded<TokenFile>>>,
}

fn load<T>(
    memo: &Memo<PathBuf, T>,
    file: &Option<PathBuf>,
    parse: fn(&[u8]) -> (T, Vec<LineError>),
) -> Result<Option<Arc<Loaded<T>>>, Failure> {
    let get = |file: &PathBuf| {
        memo.get(file.clone(), |sources| {
            let (parsed, mistakes) = parse(&text::read(file, sources)?);
            FileErrors::refuse(file, mistakes)?;
            anyhow::Ok(parsed)
        })
    };
    file.as_ref().map(get).transpose().map_err(Failure::misconfigured)
}

impl Logins {
    pub fn new(lifetime: Lifetime) -> Self {
        Self {
            lifetime,
            htpasswds: Memo::default(),
            group_files: Memo::default(),
            token_files: Memo::default(),
            directories: Directories::default(),
            hash_limit: HashLimit::new(lifetime),
            throttle: Throttle::default(),
        }
    }

    pub(super) fn authenticator<'a>(&'a self, config: &'a Config) -> Result<Authenticator<'a>, Failure> {
        Ok(Authenticator {
            logins: self,
            config,
            htpasswd: load(&self.htpasswds, &config.auth.htpasswd, |bytes| {
                (Htpasswd::parse(bytes), Vec::new())
            })?,
            groups: load(&self.group_files, &config.auth.groups, GroupFile::parse)?,
            tokens: load(&self.token_files, &config.auth.tokens, TokenFile::read)?,
        })
    }
}

impl Authenticator<'_> {
    /// Finds the directory's entry for a name that the web server or sshd has already checked.
    pub(super) fn find_person(&self, name: &[u8]) -> Result<Option<Arc<Person>>, Failure> {
        match self.logins.directories.find(self.config, name, None, self.login_cache_ttl())? {
            UserLookup::Person(person) => Ok(Some(person)),
            UserLookup::Nobody => Ok(None),
            // Their groups are unknown, and one of them may be denied.
            UserLookup::Several => Err(Failure::forbidden(AMBIGUOUS_NAME)),
        }
    }

    /// Returns the directory's entry for `name`, if that account may log in.
    pub(super) fn log_in_to_directory(
        &self,
        name: &[u8],
        password: Option<&[u8]>,
    ) -> Result<Arc<Person>, Denial> {
        let found = self.logins.directories.find(self.config, name, password, self.login_cache_ttl())?;
        self.require_usable(found)
    }

    pub(super) fn require_usable(&self, found: UserLookup) -> Result<Arc<Person>, Denial> {
        match found {
            UserLookup::Nobody => wrong("the directory knows no such user, or the password is wrong"),
            UserLookup::Several => wrong(AMBIGUOUS_NAME),
            // The directory ignores case and spaces, so `ALICE` could stand in for the file's alice.
            UserLookup::Person(person) if self.is_in_htpasswd(person.name.as_bytes()) => {
                wrong("the name belongs to the htpasswd file")
            }
            UserLookup::Person(person) => match person.account_status {
                AccountStatus::Usable => Ok(person),
                AccountStatus::LockedOut(cause) => Err(Denial::Suspended(cause)),
                AccountStatus::Closed(cause) => wrong(cause),
            },
        }
    }

    pub(super) fn account_of(&self, caller: &Caller, is_known_to_web_server: bool) -> Account {
        let entry = self.htpasswd.as_ref().zip(caller.name()).and_then(|(file, name)| file.get(name));
        match (entry, caller.groups.person()) {
            (Some(entry), _) if !entry.is_locked() => Account::Open,
            (None, Some(person)) if person.account_status == AccountStatus::Usable => Account::Open,
            (None, None) if is_known_to_web_server => Account::WebServerOnly,
            (None, None) if self.htpasswd.is_none() && self.config.auth.ldap.is_none() => Account::Open,
            _ => Account::Missing,
        }
    }

    pub(super) fn is_in_htpasswd(&self, name: &[u8]) -> bool {
        self.htpasswd.as_ref().is_some_and(|file| file.get(name).is_some())
    }

    /// Returns how long a successful login is remembered, or `None` if logins are not cached.
    pub(super) fn login_cache_ttl(&self) -> Option<Duration> {
        let cache = &self.config.cache;
        (self.logins.lifetime == Lifetime::Resident && cache.enabled).then_some(cache.login_time.0)
    }

    pub(super) fn caller(&self, name: Option<&[u8]>, proof: Proof, person: Option<Arc<Person>>) -> Caller {
        let aliases = person.as_ref().map(|person| person.aliases.clone()).unwrap_or_default();
        let mut caller =
            Caller::new(name, proof, Groups::new(name, self.groups.clone(), person, &self.config.auth));
        caller.aliases = aliases;
        caller
    }
}
