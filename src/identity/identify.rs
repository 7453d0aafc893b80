//! Chooses what identifies a request: an SSH key, the `Authorization` header, or `REMOTE_USER`.

use super::caller::{Caller, Proof, Via};
use super::credentials::Credentials;
use super::domain;
use super::logins::{Authenticator, Logins};
use super::web_server::{self, RemoteUserTrust};
use crate::base::text::ldap_normalized;
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;

impl Logins {
    /// Returns a logged-in user whom no rule names, and who is in no group except `group`.
    pub fn generic_user(&self, group: Option<&str>, config: &Config) -> Result<Caller, Failure> {
        // No file and no path can contain this name, so nothing matches it.
        let mut caller = self.authenticator(config)?.caller(Some(b"\0"), Proof::Vouched, None);
        if let Some(group) = group {
            caller.groups.add(group);
        }
        Ok(caller)
    }

    pub fn identify(&self, variables: &Variables, config: &Config) -> Result<Caller, Failure> {
        let authenticator = self.authenticator(config)?;
        authenticator.with_namesakes(authenticator.identify(variables)?)
    }
}

impl Authenticator<'_> {
    fn identify(&self, variables: &Variables) -> Result<Caller, Failure> {
        let (config, name) = (self.config, variables.non_empty("REMOTE_USER"));
        if let (Some(fingerprint), Some(user)) = (variables.key(), name) {
            return self.accept_key(user, fingerprint);
        }
        let header = variables.authorization().filter(|_| config.auth.has_logins());
        let credentials = header.map(|header| Credentials::parse(header, self.tokens.is_some()));
        match (credentials, name, RemoteUserTrust::of(variables, config)) {
            // A token's limits hold even if the web server has let its bearer in.
            (Some(token @ Credentials::Token(_)), ..) => self.log_in(&token, variables),
            (Some(password), Some(_), RemoteUserTrust::UnknownServer)
                if web_server::can_check_password(variables, config) =>
            {
                // A rule may deny one of the web server's groups, so they still count.
                Ok(self.with_web_server_groups(self.log_in(&password, variables)?, variables))
            }
            (_, Some(name), RemoteUserTrust::Checked | RemoteUserTrust::UnknownServer) => {
                self.accept_remote_user(name, variables)
            }
            (Some(credentials), ..) => self.log_in(&credentials, variables),
            (None, Some(name), _) if !config.auth.has_logins() => {
                Ok(self.caller(None, Proof::Claimed, None).with_name(name))
            }
            (None, ..) => Ok(self.caller(None, Proof::Vouched, None)),
        }
    }

    /// Adds the names that differ from the caller's only by a domain. `bob@EXAMPLE.TEST` must not
    /// escape a `deny` of bob or of bob's groups, nor the other way round. This holds however the
    /// caller logged in, since they may have made a token under either name.
    fn with_namesakes(&self, mut caller: Caller) -> Result<Caller, Failure> {
        let Some(name) = caller.name().map(<[u8]>::to_vec) else { return Ok(caller) };
        caller
            .namesakes
            .extend(domain::qualified(&name, &self.config.auth.domains).map(|name| ldap_normalized(&name)));
        // An entry of the htpasswd file is an account of its own, whatever its name looks like.
        let Some(bare) = domain::strip_any(&name).filter(|_| !self.is_in_htpasswd(&name)) else {
            return Ok(caller);
        };
        caller.namesakes.push(ldap_normalized(bare));
        if caller.groups.person().is_none()
            && let Some(person) = self.find_person(bare)?
        {
            caller.namesakes.extend_from_slice(&person.aliases);
            caller.groups.add_namesake(person);
        }
        Ok(caller)
    }

    /// Accepts a user whom the web server or sshd has identified. A web server that asks a
    /// directory passes the name on as it was typed, and `MALLORY` must not escape `deny mallory`.
    fn accept_remote_user(&self, typed: &[u8], variables: &Variables) -> Result<Caller, Failure> {
        // The name in an `authorized_keys` line is the administrator's own choice.
        let domains = if variables.is_of_ssh() { &[][..] } else { &self.config.auth.domains };
        let typed = domain::strip_listed(typed, domains);
        let mut caller = if self.is_in_htpasswd(typed) {
            self.caller(Some(typed), Proof::Vouched, None)
        } else {
            let person = self.find_person(typed)?;
            let name = person.as_ref().map_or(typed, |person| person.name.as_bytes());
            let person = person.clone().filter(|_| !self.is_in_htpasswd(name));
            self.caller(Some(name), Proof::Vouched, person).with_alias(typed).with_alias(name)
        };
        caller.via = if variables.is_of_web() { Via::WebServer } else { Via::Sshd };
        caller.account = self.account_of(&caller, variables.is_of_web());
        Ok(self.with_web_server_groups(caller, variables))
    }

    fn with_web_server_groups(&self, mut caller: Caller, variables: &Variables) -> Caller {
        // An SSH client can have a say in its environment, so only a web request's variable counts.
        let variable = self.config.auth.groups_variable.as_ref().filter(|_| variables.is_of_web());
        if let Some(list) = variable.and_then(|name| variables.get(name)) {
            caller.groups.add_from_web_server(list);
        }
        caller
    }
}
