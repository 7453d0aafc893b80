//! The result of identification.

use super::groups::Groups;
use super::keys::PublicKey;
use super::web_server::Trust;
use crate::base::pattern::Pattern;
use crate::base::text::{composed, loose};
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;
use bstr::BString;
use std::borrow::Cow;
use std::fmt;

#[derive(Clone)]
pub struct Caller {
    pub(super) name: Option<BString>,
    /// The loose spellings under which `deny` holds too. Empty for a user of the htpasswd file.
    pub aliases: Vec<String>,
    /// The loose names that differ from the caller's by a domain. They may be other people's, so they
    /// serve only `deny`.
    pub(super) namesakes: Vec<String>,
    pub proof: Proof,
    pub via: Via,
    pub account: Account,
    pub groups: Groups,
    pub scope: Scope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// A `REMOTE_USER` that nothing backs. It counts, as for git-http-backend, where no ACL applies.
    Claimed,
    /// The web server, sshd or the administrator says so.
    Vouched,
    /// The gate checked a password or a token.
    Checked,
}

/// What a caller came in with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Via {
    Password,
    /// With its id.
    Token(String),
    /// One of the key folder or the directory, with its fingerprint.
    Key(String),
    /// A hand-written `authorized_keys` line, or a certificate.
    Sshd,
    WebServer,
}

/// What stands behind a caller's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Account {
    /// An open one in the htpasswd file or the directory, if the site has either.
    Open,
    /// One that only the web server knows.
    Elsewhere,
    /// None, or a locked one. A hand-written key line outlasts its user's account.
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

/// What a token leaves of its user's rights.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub read_only: bool,
    /// As written, and parsed. Empty for all.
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

    pub(super) fn came(self, via: Via) -> Self {
        Self { via, ..self }
    }

    pub fn directory_keys(&self) -> &[PublicKey] {
        self.groups.person().map_or(&[], |person| &person.keys)
    }

    pub(super) fn called(self, name: &[u8]) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// For a name from a source that may take several spellings for one user.
    pub(super) fn also_known_as(mut self, name: &[u8]) -> Self {
        self.aliases.push(loose(name));
        self
    }

    pub(super) fn limited_to(self, scope: Scope) -> Self {
        Self { scope, ..self }
    }

    /// The caller where access rules apply, and a bare claim no longer counts.
    pub fn under_rules(self) -> Self {
        Self { name: self.name.filter(|_| self.proof != Proof::Claimed), ..self }
    }

    /// `None` for an anonymous caller.
    pub fn name(&self) -> Option<&[u8]> {
        self.name.as_ref().map(|name| name.as_slice())
    }

    /// Every loose name under which `deny` holds for the caller.
    pub fn names_for_deny(&self) -> impl Iterator<Item = &String> {
        self.aliases.iter().chain(&self.namesakes)
    }

    pub fn composed_name(&self) -> Option<Cow<'_, [u8]>> {
        self.name().map(composed)
    }
}

/// For a request that has no user: the mistakes in a web server's set-up that would explain it.
pub fn hints(variables: &Variables, config: &Config, is_challenged: bool) -> Option<&'static str> {
    if variables.filled("REMOTE_USER").is_some()
        && let Some(hint) = Trust::of(variables, config).hint(variables, config)
    {
        return Some(hint);
    }
    if is_challenged && !config.auth.has_logins() {
        return Some(
            "hint: the rules need a login, but the web server named no user; let it ask for one on this URL \
             too, or give the gate logins of its own",
        );
    }
    // The recipes set an empty header, which tells a client without credentials from a hidden one.
    let is_hidden = variables.get("HTTP_AUTHORIZATION").is_none() && variables.authorization().is_none();
    (is_challenged && variables.are_from_apache() && is_hidden)
        .then_some("hint: no credentials arrived; if the client sent some, Apache needs `CGIPassAuth On`")
}

/// Whoever pushes to plain `serve` has usually just started it, and no web server could log them in.
pub fn advise_pusher(mut failure: Failure, variables: &Variables) -> Failure {
    let is_serve = variables.get("SERVER_SOFTWARE").is_some_and(|name| name.starts_with(b"git-http-gate/"));
    if is_serve && failure.text == "Service not enabled: 'receive-pack'" {
        failure.text += "\nhint: to let anyone push, run `git config http.receivepack true` in the served \
                         repository.\nhint: for logins, write `htpasswd = \"htpasswd\"` under [auth] in the \
                         configuration, and run `git-http-gate user add NAME`.";
    }
    failure
}
