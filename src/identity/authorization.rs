//! Checks the password or token of an `Authorization` header, and counts and logs the failures.

use super::caller::{Caller, Proof, Via};
use super::credentials::Credentials;
use super::denial::{Denial, wrong};
use super::htpasswd::Htpasswd;
use super::logins::{Authenticator, Logins};
use super::throttle::ThrottleKey;
use super::tokens;
use crate::base::log::{LOGIN_FAILED, sanitize_line};
use crate::base::metrics::FAILED_LOGINS;
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;

const MAX_LOGGED_NAME_BYTES: usize = 256;

impl Logins {
    /// Checks a password that was typed into a form. A wrong one counts as a failed login.
    pub fn confirm_password(
        &self,
        name: &[u8],
        password: &[u8],
        variables: &Variables,
        config: &Config,
    ) -> Result<(), Failure> {
        self.authenticator(config)?.log_in(&Credentials::password(name, password), variables).map(drop)
    }
}

impl Authenticator<'_> {
    pub(super) fn log_in(&self, credentials: &Credentials, variables: &Variables) -> Result<Caller, Failure> {
        let Self { logins: Logins { throttle, .. }, config, .. } = self;
        let (address, name) = (variables.address(), credentials.label());
        let key = ThrottleKey::new(address, name, config);
        let refusal = || Failure::challenge(config.auth.realm(), "wrong user name, password or token");
        if credentials.has_empty_password() {
            // An htpasswd entry can have an empty password, so it is tried; but a miss is no failed login.
            return match throttle.admit(&key, &config.limits).map(|()| self.check_password(name, b"")) {
                Ok(Ok(caller)) => Ok(caller),
                Ok(Err(Denial::Failed(failure))) => Err(failure),
                _ => Err(refusal()),
            };
        }
        throttle.admit(&key, &config.limits)?;
        let result = match credentials {
            Credentials::Token(token) => self.check_token(token),
            Credentials::Password { name, password } => self.check_password(name, password),
            Credentials::Unusable(cause) => wrong(*cause),
        };
        // Guesses that were sent in parallel have all passed the first check. Past the limit, none
        // of them may learn its result.
        throttle.record_login(key, matches!(result, Err(Denial::Wrong(_))), &config.limits)?;
        result.map_err(|denial| match denial {
            Denial::Failed(failure) => failure,
            Denial::Suspended(cause) => refusal().logging(format_args!("credentials refused: {cause}")),
            Denial::Wrong(cause) => {
                FAILED_LOGINS.add(1);
                let address = address.map_or("unknown".into(), |address| address.to_string());
                let name = sanitize_line(&name[..name.len().min(MAX_LOGGED_NAME_BYTES)]);
                let alert = Some(format!("{LOGIN_FAILED} from {address} user={name:?}"));
                Failure { alert, ..refusal().logging(format_args!("credentials refused: {cause}")) }
            }
        })
    }

    fn check_password(&self, name: &[u8], password: &[u8]) -> Result<Caller, Denial> {
        let in_file = |file: &Htpasswd| {
            let name = file.check(
                name,
                password,
                self.login_cache_ttl(),
                &self.logins.hash_limit,
                &self.config.limits,
            )?;
            Ok(self.caller(Some(&name), Proof::Checked, None))
        };
        match (&self.htpasswd, &self.config.auth.ldap) {
            (Some(file), ldap) if ldap.is_none() || self.is_in_htpasswd(name) => in_file(file),
            (_, None) => wrong("only tokens are accepted here"),
            (file, Some(_)) => match (self.log_in_to_directory(name, Some(password)), file) {
                (Ok(person), _) => {
                    Ok(self.caller(Some(person.name.as_bytes()), Proof::Checked, Some(person.clone())))
                }
                // The time taken must not show which names are in the file.
                (Err(Denial::Wrong(cause)), Some(file)) => {
                    let _: Result<_, Denial> = in_file(file);
                    wrong(cause)
                }
                (Err(denial), _) => Err(denial),
            },
        }
    }
}

/// Returns the name that a failed login tried, and whether it used a password or a token.
pub fn attempted_login(variables: &Variables, config: &Config) -> Option<(Option<Vec<u8>>, Via)> {
    let credentials = Credentials::parse(variables.authorization()?, config.auth.tokens.is_some());
    let label = credentials.label();
    Some(match label.strip_prefix(tokens::PREFIX.as_bytes()) {
        Some(id) => (None, Via::Token(sanitize_line(id))),
        None => (
            Some(label[..label.len().min(MAX_LOGGED_NAME_BYTES)].to_vec()).filter(|name| !name.is_empty()),
            Via::Password,
        ),
    })
}
