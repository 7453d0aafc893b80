//! A request's CGI variables: what the web server says, and the environment that git will get.

use bstr::BString;
use std::ffi::OsStr;
use std::net::IpAddr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::sync::Arc;

type Pairs = Vec<(BString, BString)>;

/// These variables describe one request (RFC 3875, section 4.1, and common additions). A resident
/// process must not pass on its own values for them, nor for any `HTTP_` variable.
const PER_REQUEST: [&str; 17] = [
    "AUTH_TYPE",
    "CONTENT_LENGTH",
    "CONTENT_TYPE",
    "GATEWAY_INTERFACE",
    "GIT_PROTOCOL",
    "HTTPS",
    "PATH_INFO",
    "PATH_TRANSLATED",
    "QUERY_STRING",
    "REMOTE_ADDR",
    "REMOTE_HOST",
    "REMOTE_IDENT",
    "REMOTE_USER",
    "REQUEST_METHOD",
    "REQUEST_URI",
    "SCRIPT_NAME",
    "SERVER_PROTOCOL",
];

/// Later values hide earlier ones, and the request's own hide the inherited.
#[derive(Clone, Default)]
pub struct Variables {
    inherited: Arc<Pairs>,
    own: Pairs,
    /// This is the fingerprint of the SSH key. It is no variable, since a client may be able to set
    /// those.
    key: Option<String>,
    /// An SSH client may have set the variables with these names.
    client_settable: Vec<&'static str>,
}

fn environment() -> impl Iterator<Item = (BString, BString)> {
    std::env::vars_os().map(|(name, value)| (name.into_vec().into(), value.into_vec().into()))
}

impl Variables {
    /// Takes the process's environment for one CGI request.
    pub fn of_cgi() -> Self {
        let mut variables = Self::default();
        for (name, value) in environment() {
            variables.set(name, value);
        }
        variables
    }

    /// Returns the part of the process's environment that every request starts from.
    pub fn inherited() -> Self {
        let stays = |(name, _): &(BString, BString)| {
            let is_header = name.starts_with(b"HTTP_") && name != "HTTP_PROXY";
            let is_systemds = name.starts_with(b"LISTEN_") || name == "NOTIFY_SOCKET";
            !is_header && !is_systemds && !PER_REQUEST.iter().any(|n| name == n)
        };
        Self { inherited: Arc::new(environment().filter(stays).collect()), ..Self::default() }
    }

    /// Drops the inherited variables whose names are not `wanted`.
    pub fn filtered(mut self, wanted: impl Fn(&[u8]) -> bool) -> Self {
        Arc::make_mut(&mut self.inherited).retain(|(name, _)| wanted(name));
        self
    }

    pub fn with_client_settable(self, client_settable: Vec<&'static str>) -> Self {
        Self { client_settable, ..self }
    }

    /// A variable that an SSH client may have set does not override the configuration.
    pub fn may_be_from_client(&self, name: &str) -> bool {
        self.client_settable.contains(&name)
    }

    pub fn set(&mut self, name: impl Into<BString>, value: impl Into<BString>) {
        let name = name.into();
        // A `Proxy:` header would send the web requests of hooks wherever the client likes.
        // Apache makes a name with `=` of the common slip `SetEnv NAME=VALUE`. No program can be given one.
        if name != "HTTP_PROXY" && !name.contains(&b'=') {
            self.own.push((name, value.into()));
        }
    }

    /// Returns the value, which may be empty.
    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.pairs().rev().find(|(known, _)| known == name).map(|(_, value)| value.as_slice())
    }

    /// Web servers often send an empty value where they have none, so this takes both for the same.
    pub fn non_empty(&self, name: &str) -> Option<&[u8]> {
        self.get(name).filter(|value| !value.is_empty())
    }

    pub fn path(&self, name: &str) -> Option<&Path> {
        self.non_empty(name).map(as_path)
    }

    pub fn address(&self) -> Option<IpAddr> {
        let address: IpAddr = str::from_utf8(self.get("REMOTE_ADDR")?).ok()?.parse().ok()?;
        Some(address.to_canonical())
    }

    /// Returns the `Authorization` header. Apache renames it on an internal redirect.
    pub fn authorization(&self) -> Option<&[u8]> {
        self.non_empty("HTTP_AUTHORIZATION").or_else(|| self.non_empty("REDIRECT_HTTP_AUTHORIZATION"))
    }

    /// Adds a user whom something other than a web server has identified.
    pub fn with_user(mut self, name: &[u8], method: &str) -> Self {
        self.set("REMOTE_USER", name);
        self.set("AUTH_TYPE", method);
        self
    }

    /// Notes the key that `authorized-keys` found, and by which sshd let the user in.
    pub fn with_key(self, fingerprint: Option<String>) -> Self {
        Self { key: fingerprint, ..self }
    }

    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    pub fn are_from_apache(&self) -> bool {
        self.get("SERVER_SOFTWARE").is_some_and(|name| name.starts_with(b"Apache"))
    }

    /// This is false over SSH, and for an administrator's command.
    pub fn is_of_web(&self) -> bool {
        self.get("REQUEST_METHOD").is_some()
    }

    pub fn is_of_ssh(&self) -> bool {
        !self.is_of_web() && self.get("AUTH_TYPE") == Some(b"SSH")
    }

    fn pairs(&self) -> impl DoubleEndedIterator<Item = &(BString, BString)> {
        self.inherited.iter().chain(&self.own)
    }

    /// Whether all of this can be put into a process's environment.
    pub fn fit_in_environment(&self) -> bool {
        let fits = |(name, value): &(BString, BString)| !name.contains(&0) && !value.contains(&0);
        self.own.iter().all(fits)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        self.pairs().map(|(name, value)| (OsStr::from_bytes(name), OsStr::from_bytes(value)))
    }

    /// Joins the variables that can change what git reads or says into one string to compare. Those
    /// that only hooks look at are left out.
    pub fn cache_key(&self) -> Vec<u8> {
        let mut text = Vec::with_capacity(512);
        for (name, value) in self.pairs().filter(|(name, _)| affects_git(name)) {
            for part in [name.as_slice(), b"=", value, b"\0"] {
                text.extend_from_slice(part);
            }
        }
        text
    }

    /// Returns those that git needs in order to work as it does for this request, and nothing of the caller's.
    pub fn for_git(&self) -> impl Iterator<Item = (&OsStr, &OsStr)> {
        self.iter().filter(|(name, _)| affects_git(name.as_bytes()) || *name == "LD_LIBRARY_PATH")
    }
}

fn affects_git(name: &[u8]) -> bool {
    match name {
        b"HOME" | b"XDG_CONFIG_HOME" | b"PATH" | b"LANG" | b"LANGUAGE" | b"SUDO_UID" => true,
        b"GIT_PROTOCOL" => false,
        _ => (name.starts_with(b"GIT_") || name.starts_with(b"LC_")) && !name.starts_with(b"GIT_COMMITTER_"),
    }
}

pub fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

#[cfg(test)]
impl Variables {
    pub fn of(pairs: &[(&str, &str)]) -> Self {
        let mut variables = Self::default();
        pairs.iter().for_each(|(name, value)| variables.set(*name, *value));
        variables
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proxy_header_never_becomes_a_variable() {
        assert_eq!(Variables::of(&[("HTTP_PROXY", "http://example.test")]).iter().count(), 0);
    }

    #[test]
    fn the_cache_key_follows_what_steers_git_and_not_who_asks() {
        let key = |name| Variables::of(&[(name, "x")]).cache_key();
        assert_ne!(key("GIT_NAMESPACE"), key("REMOTE_USER"));
        assert_eq!(key("GIT_COMMITTER_NAME"), key("REMOTE_USER"));
    }

    #[test]
    fn an_ipv4_address_is_the_same_through_an_ipv6_socket() {
        let address = |text| Variables::of(&[("REMOTE_ADDR", text)]).address().unwrap();
        assert_eq!(address("::ffff:192.0.2.1"), address("192.0.2.1"));
    }
}
