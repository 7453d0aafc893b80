//! The sources of logins: their files and the directory.

use super::{Report, Site};
use crate::base::stamp::Sources;
use crate::base::text;
use crate::identity::htpasswd::Htpasswd;
use crate::identity::ldap;
use crate::identity::tokens::TokenFile;
use anyhow::anyhow;
use bstr::ByteSlice;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

/// The text of a file that holds secrets.
fn secret_file(report: &mut Report, file: &Path, remedy: &str) -> Option<Vec<u8>> {
    if file.metadata().is_ok_and(|metadata| metadata.mode() & 0o006 != 0) {
        report.warn(format_args!("{0} is open to all users; run `chmod o= {0}`", file.display()));
    }
    let remedy = if file.exists() { "let the gate's user read it" } else { remedy };
    text::read(file, &mut Sources::default())
        .map_err(|error| report.problem(format_args!("{error:#}; {remedy}")))
        .ok()
}

pub fn check(Site { config, .. }: Site, report: &mut Report) {
    let auth = &config.auth;
    if let Some(file) = &auth.htpasswd
        && let Some(bytes) = secret_file(report, file, "`user add` makes it")
    {
        users(report, file, &Htpasswd::parse(&bytes));
    }
    if let Some(file) = &auth.tokens
        && let Some(bytes) = secret_file(report, file, "`token create` or `touch` makes it")
    {
        report.add(TokenFile::parse(&bytes).map_err(|mistake| mistake.in_file(file)).map(|tokens| {
            let expired = tokens.iter().filter(|token| token.has_expired(SystemTime::now())).count();
            format!("{} tokens in {}, {expired} of them expired", tokens.iter().count(), file.display())
        }));
    }
    if let Some(ldap) = &auth.ldap {
        ldap.bind_password_file
            .iter()
            .for_each(|file| drop(secret_file(report, file, "put the password in it")));
        for host in &ldap.url.hosts {
            let advice =
                |error| anyhow!("directory {host}: {error:#}; mend [auth.ldap], or start the server");
            report.add(ldap::probe(ldap, host).map(|_| format!("directory {host}")).map_err(advice));
        }
        if !ldap.url.tls && !ldap.starttls {
            report.warn("passwords go to the directory unencrypted; use ldaps:// or set starttls = true");
        }
    }
    if auth.trust_remote_user {
        report
            .warn("auth.trust_remote_user is on; the web server must check every REMOTE_USER that it sends");
    }
}

fn users(report: &mut Report, file: &Path, users: &Htpasswd) {
    report.add(Ok(format!("{} entries in {}", users.entries.len(), file.display())));
    for entry in &users.entries {
        let (place, name) = (format!("{}:{}", file.display(), entry.line), &entry.name);
        let remedy = "set a new password with `user add`";
        match entry.parsed_hash() {
            _ if entry.hash.is_none() => {
                report.warn(format_args!("{place}: the line has no colon, and is ignored"))
            }
            _ if users.get(name).is_some_and(|first| first.line != entry.line) => {
                report.warn(format_args!(
                    "{place}: {name:?} has an earlier entry, which is the one that counts"
                ));
            }
            _ if name.trim() != &name[..] || !name.is_utf8() => {
                report.warn(format_args!(
                    "{place}: the name {name:?} ends in a space or is not UTF-8; clients will not send it so"
                ));
            }
            Err(_) if entry.is_locked() || entry.has_no_password() => {}
            Err(cause) => report.problem(format_args!("{place}: {name:?} cannot log in: {cause}; {remedy}")),
            Ok(hash) => (hash.weakness().into_iter()).for_each(|kind| {
                report.warn(format_args!("{place}: {name:?} has a weak hash ({kind}); {remedy}"))
            }),
        }
    }
}
