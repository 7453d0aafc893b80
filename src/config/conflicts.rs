//! Finds values that have the right type, but cannot work.

use super::{Config, Ldap};
use std::net::Ipv6Addr;
use std::num::NonZeroU16;

/// A client controls the variables that start with these, besides those of its headers.
const CLIENT_VARIABLE_PREFIXES: [&str; 8] = [
    "CONTENT_",
    "DOCUMENT_URI",
    "PATH_",
    "QUERY_STRING",
    "REMOTE_USER",
    "REQUEST_",
    "SCRIPT_",
    "SERVER_NAME",
];

pub struct Conflict {
    /// The key includes its table, as in `auth.realm`.
    pub key: &'static str,
    /// The message continues from the key's name.
    pub message: &'static str,
}

pub fn find(config: &Config) -> Vec<Conflict> {
    let mut found = Vec::new();
    let mut add = |key, message| found.push(Conflict { key, message });
    if config.auth.realm().contains(|c: char| c.is_control() || c == '"' || c == '\\') {
        add(
            "auth.realm",
            "cannot hold quotes, backslashes or control characters; write it like `realm = \"Git\"`",
        );
    }
    if config.root.as_ref().is_some_and(|root| root.as_os_str().is_empty()) {
        add("root", "is empty; name a folder, or write `root = \".\"` for this file's own");
    }
    if config.push.policy.as_ref().is_some_and(Vec::is_empty) {
        add("push.policy", "is empty; write `policy = [\"/path/to/program\"]`, or remove the line");
    }
    if config.lfs.require_objects && !config.lfs.enabled {
        add("lfs.require_objects", "would refuse every LFS file; add `enabled = true` under [lfs]");
    }
    if config.lfs.url.as_deref().is_some_and(|url| !is_web_url(url)) {
        add("lfs.url", "must start with https:// or http://; write it like `url = \"https://HOST/git\"`");
    }
    match (config.url.as_deref(), config.lfs.url.as_deref()) {
        (Some(url), _) if url.starts_with("ldap") => {
            add("url", "is this site's own URL here; move the directory's under [auth.ldap]");
        }
        (Some(url), _) if !is_site_url(url) => add(
            "url",
            "must start with https:// or http://, and hold no login, space or query; write it like \
             `url = \"https://HOST/git\"`",
        ),
        (Some(url), Some(older)) if url.trim_end_matches('/') != older.trim_end_matches('/') => {
            add("lfs.url", "is an older name for `url`, but has another value; remove the line");
        }
        _ => {}
    }
    if config.audit.as_ref().is_some_and(|file| file.as_os_str().is_empty()) {
        add("audit", "is empty; write `audit = \"/var/log/git-http-gate/audit.jsonl\"`, or remove the line");
    }
    if config.ssh.keys.as_ref().is_some_and(|folder| folder.as_os_str().is_empty()) {
        add("ssh.keys", "is empty; write `keys = \"keys\"`, or remove the line");
    }
    if config.ssh.url.as_deref().is_some_and(|url| !is_ssh_site(url)) {
        add(
            "ssh.url",
            "takes an account and a host, and no path; write it like `url = \"git@HOST\"`, or with a port like \
             `url = \"ssh://git@HOST:2222\"`",
        );
    }
    if config.auth.self_service && config.auth.tokens.is_none() && config.ssh.keys.is_none() {
        add(
            "auth.self_service",
            "has nothing to manage; add `tokens = \"tokens\"` under [auth], or `keys = \"keys\"` under [ssh]",
        );
    }
    if config.auth.groups_variable.as_deref().is_some_and(|name| !is_set_only_by_server(name)) {
        add(
            "auth.groups_variable",
            "must name a variable that only the web server sets; a client can send HTTP_* and the parts of a \
             request; write `groups_variable = \"REMOTE_GROUPS\"`",
        );
    }
    if config
        .auth
        .domains
        .iter()
        .any(|domain| domain.is_empty() || domain.contains(['@', '\\', '*', ',', ' ']))
    {
        add(
            "auth.domains",
            "takes each realm or domain by its whole name alone; write `domains = [\"EXAMPLE.TEST\"]`",
        );
    }
    found.extend(config.web.conflicts().into_iter().map(|(key, message)| Conflict { key, message }));
    found.extend(config.auth.ldap.iter().flat_map(find_in_ldap));
    found
}

fn find_in_ldap(ldap: &Ldap) -> Vec<Conflict> {
    let mut found = Vec::new();
    let mut add = |key, message| found.push(Conflict { key, message });
    match (&ldap.bind_dn, &ldap.bind_password_file) {
        (Some(_), None) => {
            add("auth.ldap.bind_dn", "needs its password; add `bind_password_file = \"ldap.secret\"`");
        }
        (None, Some(_)) => {
            add("auth.ldap.bind_password_file", "needs an account; add `bind_dn = \"cn=NAME,dc=...\"`");
        }
        _ => {}
    }
    if ldap.starttls && ldap.url.tls {
        add("auth.ldap.starttls", "needs an ldap:// URL; with ldaps://, remove the line");
    }
    if ldap.ca_file.is_some() && !ldap.starttls && !ldap.url.tls {
        add("auth.ldap.ca_file", "has no effect without TLS; use ldaps://, or add `starttls = true`");
    }
    let is_attribute =
        |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    if ldap.key_attribute.as_deref().is_some_and(|name| !is_attribute(name)) {
        add(
            "auth.ldap.key_attribute",
            "is not an attribute's name; write `key_attribute = \"sshPublicKey\"`",
        );
    }
    found
}

/// Whether paths can be added to `url`, and the result shown to anyone.
fn is_site_url(url: &str) -> bool {
    let host = url.split('/').nth(2).unwrap_or_default();
    let is_odd = |c: char| c.is_whitespace() || c.is_control() || "?#\"<>\\".contains(c);
    is_web_url(url) && !host.is_empty() && !host.contains('@') && !url.contains(is_odd)
}

/// Whether `url` is `[USER@]HOST` or `ssh://[USER@]HOST[:PORT]`. People paste it into a shell.
fn is_ssh_site(url: &str) -> bool {
    let has_port = |(_, port): &(&str, &str)| !port.starts_with('+') && port.parse::<NonZeroU16>().is_ok();
    let login = match url.strip_prefix("ssh://").map(|rest| rest.strip_suffix('/').unwrap_or(rest)) {
        Some(rest) => rest.rsplit_once(':').filter(has_port).map_or(rest, |(login, _)| login),
        None => url,
    };
    let is_name = |name: &str| {
        name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c))
    };
    let host = login.split_once('@').filter(|(user, _)| is_name(user)).map_or(login, |(_, host)| host);
    let address = host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    address.map_or(is_name(host), |address| address.parse::<Ipv6Addr>().is_ok())
}

fn is_web_url(url: &str) -> bool {
    url.starts_with("http://") || url.starts_with("https://")
}

fn is_set_only_by_server(name: &str) -> bool {
    let upper = name.to_ascii_uppercase();
    // Apache renames variables on each internal redirect.
    let original = upper.trim_start_matches("REDIRECT_");
    let is_clients = original.starts_with("HTTP_")
        || CLIENT_VARIABLE_PREFIXES.iter().any(|start| original.starts_with(start));
    // `REMOTE_USER_GROUPS` is the name that mod_lookup_identity suggests.
    let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    is_name && (!is_clients || original.starts_with("REMOTE_USER_"))
}
