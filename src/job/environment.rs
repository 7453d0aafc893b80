//! The variables that git, its hooks and the push policy get.

use super::Job;
use crate::identity::Proof;
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

impl Job<'_> {
    /// Returns the request's variables without the secrets that the gate has checked, and with the
    /// caller's verified name.
    pub fn environment(&self) -> BTreeMap<&OsStr, OsString> {
        let (variables, case) = (self.request.variables, self.allowed.case());
        let mut environment: BTreeMap<_, _> =
            variables.iter().map(|(name, value)| (name, value.to_owned())).collect();
        if let Some(secret) = variables.authorization().filter(|_| self.config.auth.has_logins()) {
            // Sites copy the header under names of their own, so it is looked for by its value. Yaws also
            // passes the password on by itself.
            environment.retain(|name, value| value.as_bytes() != secret && *name != "AUTH_PASSWORD");
        }
        let user = case.caller.name();
        if user.is_none() && variables.non_empty("REMOTE_USER").is_some() {
            environment.remove(OsStr::new("REMOTE_USER"));
        }

        let address = variables.non_empty("REMOTE_ADDR");
        let transport = if self.request.is_ssh() { "ssh" } else { "http" }.as_bytes();
        let committer = user.unwrap_or(b"anonymous");
        let email = [committer, b"@", transport, b".", address.unwrap_or(b"(none)")].concat();
        let is_checked = case.caller.proof == Proof::Checked;
        let unless_set = |name, value| (name, variables.get(name).filter(|_| !is_checked).or(Some(value)));
        for (name, value) in [
            ("REMOTE_USER", user),
            ("AUTH_TYPE", is_checked.then_some(&b"Basic"[..])),
            ("GIT_PROTOCOL", self.request.protocol()),
            unless_set("GIT_COMMITTER_NAME", committer),
            unless_set("GIT_COMMITTER_EMAIL", &email),
            ("GIT_HTTP_GATE_USER", Some(user.unwrap_or_default())),
            ("GIT_HTTP_GATE_REPO", Some(&case.target.name)),
            ("GIT_HTTP_GATE_PROTOCOL", Some(transport)),
            ("GIT_HTTP_GATE_REMOTE_ADDR", Some(address.unwrap_or_default())),
            ("GIT_HTTP_GATE_REQUEST_ID", Some(self.request.id.as_bytes())),
        ] {
            environment.extend(value.map(|value| (OsStr::new(name), OsStr::from_bytes(value).into())));
        }
        environment
    }
}
