//! The result of identification: who the caller is, how that is known, and what limits them.

use super::groups::Groups;
use super::keys::PublicKey;
use super::ldap::Person;
use crate::base::pattern::Pattern;
use crate::base::text::{composed, ldap_normalized};
use bstr::BString;
use std::borrow::Cow;
use std::fmt;

#[derive(Clone)]
pub struct Caller {
    pub(super) name: Option<BString>,
    /// `deny` also holds under these [`ldap_normalized`] spellings. A user of the htpasswd file has none.
    pub aliases: Vec<String>,
    /// These [`ldap_normalized`] names differ from the caller's by a domain. They may be other people's, so
    /// only `deny` uses them.
    pub(super) namesakes: Vec<String>,
    pub proof: Proof,
    pub via: Via,
    pub account: Account,
    pub groups: Groups,
    pub scope: Scope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// Nothing backs this `REMOTE_USER`. As in git-http-backend, it counts where no ACL applies.
    Claimed,
    /// The web server, sshd or the administrator says so.
    Vouched,
    /// The gate checked a password or a token.
    Checked,
}

/// The way in which a caller logged in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Via {
    Password,
    /// A token, identified by its id.
    Token(String),
    /// An SSH key from the key folder or the directory, identified by its fingerprint.
    Key(String),
    /// A hand-written `authorized_keys` line, or a certificate.
    Sshd,
    WebServer,
}

/// Whether an account stands behind a caller's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    /// The htpasswd file or the directory has an open account, or the site has neither.
    Open,
    /// Only the web server knows the account.
    WebServerOnly,
    /// The account is missing or locked. A hand-written `authorized_keys` line outlasts it.
    Missing,
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Password => "password",
            Self::Token(name) | Self::Key(name) => name,
            Self::Sshd => "sshd",
            Self::WebServer => "web server",
        })
    }
}

/// The part of its user's rights that a token may use.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub read_only: bool,
    /// Each pattern is kept as written and as parsed. An empty list allows all repositories.
    pub repositories: Vec<(String, Pattern)>,
}

impl Scope {
    pub fn covers(&self, repository: &[u8]) -> bool {
        self.repositories.is_empty()
            || self.repositories.iter().any(|(_, pattern)| pattern.matches(repository))
    }
}

impl Caller {
    pub(super) fn new(name: Option<&[u8]>, proof: Proof, groups: Groups) -> Self {
        let via = if proof == Proof::Checked { Via::Password } else { Via::WebServer };
        let (aliases, namesakes, scope) = Default::default();
        Self {
            name: name.map(Into::into),
            aliases,
            namesakes,
            proof,
            via,
            account: Account::Open,
            groups,
            scope,
        }
    }

    pub(super) fn with_via(self, via: Via) -> Self {
        Self { via, ..self }
    }

    /// Returns the caller's entry in the directory.
    pub fn person(&self) -> Option<&Person> {
        self.groups.person()
    }

    pub fn directory_keys(&self) -> &[PublicKey] {
        self.groups.person().map_or(&[], |person| &person.keys)
    }

    pub(super) fn with_name(self, name: &[u8]) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Adds an alias, for a name from a source that may accept several spellings for one user.
    pub(super) fn with_alias(mut self, name: &[u8]) -> Self {
        self.aliases.push(ldap_normalized(name));
        self
    }

    pub(super) fn with_scope(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    /// Returns the caller as access rules see them: a name that is only claimed becomes anonymous.
    pub fn without_unproven_name(self) -> Self {
        Self { name: self.name.filter(|_| self.proof != Proof::Claimed), ..self }
    }

    /// Returns `None` for an anonymous caller.
    pub fn name(&self) -> Option<&[u8]> {
        self.name.as_ref().map(|name| name.as_slice())
    }

    /// Returns every [`ldap_normalized`] name under which `deny` holds for the caller.
    pub fn names_for_deny(&self) -> impl Iterator<Item = &String> {
        self.aliases.iter().chain(&self.namesakes)
    }

    pub fn composed_name(&self) -> Option<Cow<'_, [u8]>> {
        self.name().map(composed)
    }
}
