//! Reads and checks the htpasswd file, the group file and the token file.

use super::Report;
use super::directory::{self, Directory};
use crate::base::stamp::SourceFiles;
use crate::base::text::{self, COLOURS, LineError, is_invisible};
use crate::config::{Auth, Config};
use crate::identity::groups::GroupFile;
use crate::identity::htpasswd::Htpasswd;
use crate::identity::keys::KeyFolder;
use crate::identity::tokens::TokenFile;
use bstr::{BString, ByteSlice};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

/// Each source is here if it is configured and can be read.
pub struct LoginSources<'a> {
    pub auth: &'a Auth,
    pub htpasswd: Option<Htpasswd>,
    pub groups: Option<GroupFile>,
    pub tokens: Option<TokenFile>,
    pub directory: Option<Directory<'a>>,
    /// The users whose keys or tokens need no account.
    users_without_account: Vec<BString>,
}

impl LoginSources<'_> {
    /// Returns the users whom the gate's own files know. A locked user's name is no typo, so it
    /// counts too.
    pub fn users(&self) -> impl Iterator<Item = &[u8]> {
        let entries = self.htpasswd.iter().flat_map(|file| &file.entries);
        entries.map(|entry| &entry.name).chain(&self.users_without_account).map(|name| name.as_slice())
    }
}

pub fn check<'a>(config: &'a Config, report: &mut Report) -> LoginSources<'a> {
    let auth = &config.auth;
    let htpasswd = auth.htpasswd.as_deref().and_then(|file| users(file, report));
    let groups = auth.groups.as_deref().and_then(|file| groups(file, report));
    let tokens = auth.tokens.as_deref().and_then(|file| tokens(file, report));
    let directory = auth.ldap.as_ref().and_then(|ldap| {
        if let Some(file) = &ldap.bind_password_file {
            read_secret_file(file, "put the password in it", report)?;
        }
        directory::check(ldap, report)
    });
    if auth.trust_remote_user {
        report
            .warn("auth.trust_remote_user is on; the web server must check every REMOTE_USER that it sends");
    }

    let vouched = tokens.iter().flat_map(TokenFile::iter).filter(|token| token.claims.needs_no_account);
    let mut users_without_account: Vec<BString> = vouched.map(|token| token.user.clone()).collect();
    let folder = config.ssh.keys.as_deref().and_then(|folder| KeyFolder::read(folder).ok());
    for stored in folder.unwrap_or_default().keys {
        if stored.claims.map_or(auth.ldap.is_none(), |claims| claims.needs_no_account) {
            users_without_account.push(stored.user);
        }
    }
    LoginSources { auth, htpasswd, groups, tokens, directory, users_without_account }
}

/// `remedy` is the advice to give if the file is missing.
fn read(file: &Path, remedy: &str, report: &mut Report) -> Option<Vec<u8>> {
    let error = match text::read(file, &mut SourceFiles::default()) {
        Ok(bytes) => return Some(bytes),
        Err(error) => error,
    };
    match error.downcast_ref::<std::io::Error>().map(std::io::Error::kind) {
        Some(std::io::ErrorKind::NotFound) => report.problem(format_args!("{error:#}; {remedy}")),
        Some(std::io::ErrorKind::PermissionDenied) => report.problem(format_args!(
            "{error:#}; let the gate's user read it, as with `chgrp {1} {0}; chmod g+r {0}`",
            file.display(),
            rustix::process::getegid().as_raw()
        )),
        _ => report.problem(error),
    }
    None
}

fn read_secret_file(file: &Path, remedy: &str, report: &mut Report) -> Option<Vec<u8>> {
    if file.metadata().is_ok_and(|metadata| metadata.mode() & 0o006 != 0) {
        report.warn(format_args!("{0} is open to all users; run `chmod o= {0}`", file.display()));
    }
    read(file, remedy, report)
}

fn groups(file: &Path, report: &mut Report) -> Option<GroupFile> {
    let (groups, mistakes) = GroupFile::parse(&read(file, "`touch` makes it", report)?);
    report.mistakes(file, &mistakes);
    if mistakes.is_empty() {
        report.ok(format_args!("{} groups in {}", groups.names().count(), file.display()));
    }
    for LineError { line, message } in &groups.warnings {
        report.warn(format_args!("{}:{line}: {message}", file.display()));
    }
    Some(groups)
}

fn tokens(file: &Path, report: &mut Report) -> Option<TokenFile> {
    let (tokens, mistakes) =
        TokenFile::read(&read_secret_file(file, "`token create` or `touch` makes it", report)?);
    report.mistakes(file, &mistakes);
    if mistakes.is_empty() {
        let expired = tokens.iter().filter(|token| token.has_expired(SystemTime::now())).count();
        report.ok(format_args!(
            "{} tokens in {}, {expired} of them expired",
            tokens.iter().count(),
            file.display()
        ));
    }
    Some(tokens)
}

fn users(file: &Path, report: &mut Report) -> Option<Htpasswd> {
    let users = Htpasswd::parse(&read_secret_file(file, "`user add` or `touch` makes it", report)?);
    report.ok(format_args!("{} entries in {}", users.entries.len(), file.display()));
    for entry in &users.entries {
        let (place, name) = (format!("{}:{}", file.display(), entry.line), &entry.name);
        let remedy = "set a new password with `user add`";
        let text = name.to_str_lossy();
        let uncoloured = text::without_colours(&text);
        let seen: String = uncoloured.trim().chars().filter(|c| !is_invisible(*c)).collect();
        match entry.parsed_hash() {
            _ if entry.hash.is_none() => {
                report.warn(format_args!("{place}: the line has no colon, and is ignored; write `NAME:HASH`"));
            }
            _ if users.get(name).is_some_and(|first| first.line != entry.line) => {
                report.warn(format_args!(
                    "{place}: {name:?} has an earlier entry, which is the one that counts; remove one"
                ));
            }
            _ if entry.is_for_certificate() => report.problem(format_args!(
                "{place}: {name:?} has the fixed password of Apache's FakeBasicAuth, which the gate refuses; let \
                 Apache name the user, as in contrib/apache/client-certificates.conf, and remove the line"
            )),
            _ if !name.is_utf8() => {
                report.warn(format_args!("{place}: the name {name:?} is not UTF-8; save the file as UTF-8"));
            }
            _ if uncoloured != text => {
                report.warn(format_args!("{place}: {COLOURS}; start the line with `{seen}:`"));
            }
            _ if *name != seen => report.warn(format_args!(
                "{place}: the name {name:?} has a space at its end or an invisible character, and clients will not \
                 send it so; start the line with `{seen}:`"
            )),
            Err(_) if entry.is_locked() || entry.has_no_password() => {}
            Err(cause) => report.problem(format_args!("{place}: {name:?} cannot log in: {cause}; {remedy}")),
            Ok(hash) => {
                if let Some(kind) = hash.weakness() {
                    report.warn(format_args!("{place}: {name:?} has a weak hash ({kind}); {remedy}"));
                }
            }
        }
    }
    Some(users)
}
