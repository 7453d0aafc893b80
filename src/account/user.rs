//! One user, under all the spellings that their tokens and keys may be stored with.

use crate::base::stamp::Sources;
use crate::base::text::{self, composed, loose};
use crate::config::Config;
use crate::identity::claims::{HTPASSWD_ENTRY, WebServerClaims};
use crate::identity::domain;
use crate::identity::htpasswd::Htpasswd;
use crate::identity::ldap::Person;
use anyhow::Result;
use bstr::BString;

pub struct User {
    /// As it was given.
    pub name: BString,
    /// Loose names. Empty for a user of the htpasswd file, whose names are exact.
    aliases: Vec<String>,
    /// What a [`WebServerClaims`] may call their account.
    entries: Vec<String>,
    /// Its users are other people, however alike their names.
    htpasswd: Option<Htpasswd>,
    /// From `auth.domains`. What was stored before that was set has the domain in its name.
    domains: Vec<String>,
}

pub fn read_users(config: &Config) -> Result<Option<Htpasswd>> {
    let read = |file| Ok(Htpasswd::parse(&text::read(file, &mut Sources::default())?));
    config.auth.htpasswd.as_deref().map(read).transpose()
}

impl User {
    /// `person` is what the directory has under `name`. As in a login, the htpasswd file comes first.
    pub fn new(name: &[u8], htpasswd: Option<Htpasswd>, person: Option<&Person>, config: &Config) -> Self {
        let domains = config.auth.domains.clone();
        let mut user =
            Self { name: name.into(), aliases: Vec::new(), entries: Vec::new(), htpasswd, domains };
        if user.is_local(name) {
            user.entries.push(HTPASSWD_ENTRY.into());
        } else if let Some(person) = person {
            (user.aliases, user.entries) = (person.aliases.clone(), person.ids.clone());
        }
        user
    }

    /// For an administrator who must miss nothing: a web server may take `BOB` for `bob`, and so did the
    /// directory before bob's entry was deleted.
    pub fn with_lookalikes(mut self) -> Self {
        if !self.is_local(&self.name) {
            self.aliases.push(loose(&self.name));
        }
        self
    }

    pub fn is_called(&self, name: &[u8]) -> bool {
        let is_spelling = |name: &[u8]| {
            composed(name) == composed(&self.name)
                || (self.aliases.contains(&loose(name)) && !self.is_local(name))
        };
        is_spelling(name) || (!self.is_local(name) && is_spelling(domain::strip_listed(name, &self.domains)))
    }

    /// Whether a token or a key that is stored under `name` is theirs, and not an earlier holder's of that name.
    pub fn owns(&self, name: &[u8], claims: Option<&WebServerClaims>) -> bool {
        self.is_called(name) && claims.is_none_or(|claims| claims.fits(&self.entries))
    }

    /// For a new [`WebServerClaims`]. Without a directory there is one kind of entry, and so none to tell apart.
    pub fn entry(&self, config: &Config) -> Option<String> {
        self.entries.first().filter(|_| config.auth.ldap.is_some()).cloned()
    }

    fn is_local(&self, name: &[u8]) -> bool {
        self.htpasswd.as_ref().is_some_and(|file| file.get(name).is_some())
    }
}
