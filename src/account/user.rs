//! One user, under all the spellings that their tokens and keys may be stored with.

use crate::base::stamp::SourceFiles;
use crate::base::text::{self, composed, ldap_normalized};
use crate::config::Config;
use crate::identity::claims::{HTPASSWD_ENTRY, WebServerClaims};
use crate::identity::domain;
use crate::identity::htpasswd::{Htpasswd, HtpasswdEntry};
use crate::identity::ldap::Person;
use anyhow::Result;
use bstr::BString;

pub struct User {
    /// The name is spelt as it was given.
    pub name: BString,
    /// These are [`ldap_normalized`] names. A user of the htpasswd file has none, as names there are exact.
    aliases: Vec<String>,
    /// A [`WebServerClaims`] may refer to their account by any of these.
    entry_ids: Vec<String>,
    /// The file's users are other people, however alike their names.
    htpasswd: Option<Htpasswd>,
    /// These are `auth.domains`. What was stored before that was set has the domain in its name.
    domains: Vec<String>,
}

pub fn read_htpasswd(config: &Config) -> Result<Option<Htpasswd>> {
    let read = |file| Ok(Htpasswd::parse(&text::read(file, &mut SourceFiles::default())?));
    config.auth.htpasswd.as_deref().map(read).transpose()
}

impl User {
    /// `person` is what the directory has under `name`. As in a login, the htpasswd file comes first.
    pub fn new(name: &[u8], htpasswd: Option<Htpasswd>, person: Option<&Person>, config: &Config) -> Self {
        let domains = config.auth.domains.clone();
        let mut user =
            Self { name: name.into(), aliases: Vec::new(), entry_ids: Vec::new(), htpasswd, domains };
        if user.is_in_htpasswd(name) {
            user.entry_ids.push(HTPASSWD_ENTRY.into());
        } else if let Some(person) = person {
            (user.aliases, user.entry_ids) = (person.aliases.clone(), person.ids.clone());
        }
        user
    }

    /// Also matches other spellings of the name, for an administrator who must miss nothing. A web
    /// server may take `BOB` for `bob`, and so did the directory before bob's entry was deleted.
    pub fn with_lookalikes(mut self) -> Self {
        if !self.is_in_htpasswd(&self.name) {
            self.aliases.push(ldap_normalized(&self.name));
        }
        self
    }

    pub fn has_name(&self, name: &[u8]) -> bool {
        let is_spelling = |name: &[u8]| {
            composed(name) == composed(&self.name)
                || (self.aliases.contains(&ldap_normalized(name)) && !self.is_in_htpasswd(name))
        };
        is_spelling(name)
            || (!self.is_in_htpasswd(name) && is_spelling(domain::strip_listed(name, &self.domains)))
    }

    /// Whether a token or a key that is stored under `name` is theirs, and not an earlier holder's of that name.
    pub fn owns(&self, name: &[u8], claims: Option<&WebServerClaims>) -> bool {
        self.has_name(name) && claims.is_none_or(|claims| claims.is_for_account(&self.entry_ids))
    }

    /// Returns the id to store in a new [`WebServerClaims`]. Without a directory there is only one
    /// kind of account, so none is needed.
    pub fn entry(&self, config: &Config) -> Option<String> {
        self.entry_ids.first().filter(|_| config.auth.ldap.is_some()).cloned()
    }

    pub(super) fn htpasswd_entry(&self) -> Option<&HtpasswdEntry> {
        self.htpasswd.as_ref()?.get(&self.name)
    }

    fn is_in_htpasswd(&self, name: &[u8]) -> bool {
        self.htpasswd.as_ref().is_some_and(|file| file.get(name).is_some())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user(name: &str) -> User {
        let mut config = Config::default();
        config.auth.domains.push("CORP".into());
        User::new(name.as_bytes(), Some(Htpasswd::parse(b"alice:x\nBOB:x\n")), None, &config)
    }

    #[test]
    fn a_name_is_exact_but_for_a_listed_domain() {
        let alice = user("alice");
        assert!(alice.has_name(b"alice") && alice.has_name(br"CORP\alice"));
        assert!(!alice.has_name(b"Alice") && !alice.has_name(b"alice@OTHER"));
    }

    #[test]
    fn a_lookalike_is_never_a_user_of_the_htpasswd_file() {
        let bob = user("bob").with_lookalikes();
        assert!(bob.has_name(b"Bob") && !bob.has_name(b"BOB"));
        assert!(!user("alice").with_lookalikes().has_name(b"Alice"));
    }

    #[test]
    fn a_user_does_not_own_what_an_earlier_account_of_their_name_made() {
        let made_by = |id: &str| WebServerClaims { entry: Some(id.into()), ..WebServerClaims::default() };
        assert!(user("alice").owns(b"alice", Some(&made_by(HTPASSWD_ENTRY))));
        assert!(!user("alice").owns(b"alice", Some(&made_by("an-id-from-the-directory"))));
    }
}
