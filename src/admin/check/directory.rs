//! Checks the LDAP servers.

use super::Report;
use crate::config::Ldap;
use crate::identity::ldap::{self, NameLookups};
use std::collections::BTreeSet;

/// A server that answers.
pub struct Directory<'a> {
    ldap: &'a Ldap,
    host: &'a str,
}

/// Tries each server, and returns the first that answers.
pub fn check<'a>(ldap: &'a Ldap, report: &mut Report) -> Option<Directory<'a>> {
    let mut first = None;
    for host in &ldap.url.hosts {
        match ldap::probe(ldap, host) {
            Ok(true) => report.ok(format_args!("directory {host}")),
            Ok(false) => report.warn(format_args!(
                "directory {host} shows nobody with a {} under \"{}\"; mend the attribute or the filter in `url` \
                 (Active Directory needs `?sAMAccountName`), or write a `bind_dn` that may search",
                ldap.url.attribute, ldap.url.base
            )),
            Err(error) => {
                report.problem(format_args!("directory {host}: {error:#}; mend [auth.ldap], or start the server"));
                continue;
            }
        }
        if let Some(attribute) = &ldap.key_attribute {
            try_keys(ldap, host, attribute, report);
        }
        first = first.or(Some(Directory { ldap, host }));
    }
    if !ldap.url.tls && !ldap.starttls {
        report.warn("passwords go to the directory unencrypted; use ldaps://, or write `starttls = true`");
    }
    first
}

fn try_keys(ldap: &Ldap, host: &str, attribute: &str, report: &mut Report) {
    match ldap::count_key_holders(ldap, host, attribute) {
        Ok(0) => report.warn(format_args!(
            "directory {host} shows nobody with an SSH key in {attribute}; mend `key_attribute`, or let the \
             searching account read it"
        )),
        Ok(count) => report.ok(format_args!("{count} users have an SSH key in directory {host}")),
        Err(error) => report.problem(format_args!("directory {host}: none of its SSH keys works: {error:#}")),
    }
}

impl Directory<'_> {
    pub fn ask(
        &self,
        users: &BTreeSet<String>,
        groups: &BTreeSet<&str>,
        report: &mut Report,
    ) -> Option<NameLookups> {
        let users: Vec<&str> = users.iter().map(String::as_str).collect();
        let groups: Vec<&str> = groups.iter().copied().collect();
        ldap::look_up(self.ldap, self.host, &users, &groups)
            .map_err(|error| report.problem(format_args!("directory {}: {error:#}", self.host)))
            .ok()
    }
}
