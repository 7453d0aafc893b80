//! Decides whether to believe a web server's `REMOTE_USER`. `AUTH_TYPE` beside it is no proof that
//! anybody checked a password, since some servers copy both from the request.

use crate::config::Config;
use crate::request::variables::Variables;

/// Apache and lighttpd set `AUTH_TYPE` only after a check, and nginx and Caddy only if the
/// administrator says so. Both lists hold prefixes of `SERVER_SOFTWARE`.
const CHECKING_SERVERS: [&str; 4] = ["Apache", "lighttpd", "nginx", "Caddy"];
const COPYING_SERVERS: [&str; 2] = ["HAProxy", "Yaws"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemoteUserTrust {
    /// The server has checked the user, or the administrator says that it does.
    Checked,
    /// We do not know the server. The name counts unless the gate can check the password itself.
    UnknownServer,
    /// The server is known to copy the name from the request.
    CopyingServer,
    /// Stock nginx sends a name without `AUTH_TYPE`, whether it has checked it or not.
    NoAuthType,
}

impl RemoteUserTrust {
    pub fn of(variables: &Variables, config: &Config) -> Self {
        let software = variables.get("SERVER_SOFTWARE").unwrap_or_default();
        let is_among = |names: &[&str]| names.iter().any(|name| starts_with_ignoring_case(software, name));
        if config.auth.trust_remote_user {
            Self::Checked
        } else if variables.non_empty("AUTH_TYPE").is_none() {
            Self::NoAuthType
        } else if !variables.is_of_web() || is_among(&CHECKING_SERVERS) {
            Self::Checked
        } else if is_among(&COPYING_SERVERS) {
            Self::CopyingServer
        } else {
            Self::UnknownServer
        }
    }

    /// Returns advice for the log, when a request named a user but was treated as anonymous.
    pub fn hint(self, variables: &Variables, config: &Config) -> Option<&'static str> {
        let has_credentials = config.auth.has_logins() && variables.authorization().is_some();
        match self {
            Self::NoAuthType => Some(
                "hint: REMOTE_USER is ignored because the server sent no AUTH_TYPE; if the server checked the \
                 password, send AUTH_TYPE or set auth.trust_remote_user = true",
            ),
            Self::CopyingServer if !has_credentials => Some(
                "hint: REMOTE_USER is ignored because this web server fills it without a check; give the gate \
                 logins and the Authorization header (HAProxy: `pass-header Authorization`), or, if the server \
                 checks the password of every request, set auth.trust_remote_user = true",
            ),
            Self::UnknownServer if can_check_password(variables, config) => Some(
                "hint: the gate does not know this web server, so it checks passwords itself; if the server \
                 checks the password of every request, set auth.trust_remote_user = true",
            ),
            _ => None,
        }
    }
}

/// Whether the web server claims to have logged the user in before it passed the request on.
pub fn has_own_login(variables: &Variables, config: &Config) -> bool {
    variables.non_empty("REMOTE_USER").is_some()
        && matches!(
            RemoteUserTrust::of(variables, config),
            RemoteUserTrust::Checked | RemoteUserTrust::UnknownServer
        )
}

/// This is logged when a request was let in on [`RemoteUserTrust::UnknownServer`] alone.
pub const UNKNOWN_SERVER_WARNING: &str = "warning: REMOTE_USER is believed, but the gate does not know whether \
    this web server checks it; test that with `git-http-gate probe`, then set auth.trust_remote_user = true";

/// Whether the request has a password, and the gate has users to compare it with. A header that we cannot
/// read counts too, or a client could spoil it in a way that the web server forgives.
pub(super) fn can_check_password(variables: &Variables, config: &Config) -> bool {
    let is_basic = |text: &[u8]| starts_with_ignoring_case(text.trim_ascii(), "Basic");
    let has_password = variables
        .authorization()
        .is_some_and(|header| is_basic(header) || variables.get("AUTH_TYPE").is_some_and(is_basic));
    has_password && (config.auth.htpasswd.is_some() || config.auth.ldap.is_some())
}

fn starts_with_ignoring_case(text: &[u8], start: &str) -> bool {
    text.get(..start.len()).is_some_and(|text| text.eq_ignore_ascii_case(start.as_bytes()))
}
