//! Finds the entry for a name as somebody typed it.

use super::account_status;
use super::connection::{ANY_OBJECT, Connection, LdapEntry, missing_base_message};
use super::dn::Dn;
use crate::base::text::ldap_normalized;
use crate::config::Ldap;
use anyhow::{Context, Result};
use ldap3::{Scope, ldap_escape};
use std::collections::HashSet;

/// Active Directory has two names for an account: `alice`, and something like `alice@corp.test`.
const SHORT_NAME: &str = "sAMAccountName";
const PRINCIPAL_NAME: &str = "userPrincipalName";
/// A server gives an entry one of these ids for life, and never reuses it. The first is from RFC
/// 4530, the second from 389 Directory Server.
const TEXT_IDS: [&str; 2] = ["entryUUID", "nsUniqueId"];
/// Active Directory and eDirectory have binary ids instead.
const BINARY_IDS: [&str; 2] = ["objectGUID", "GUID"];
/// These attributes of a user lead to their groups.
const GROUP_ATTRIBUTES: [&str; 5] = ["uid", "memberOf", "gidNumber", "primaryGroupID", "objectSid"];

pub fn is_active_directory(ldap: &Ldap) -> bool {
    [SHORT_NAME, PRINCIPAL_NAME].iter().any(|name| name.eq_ignore_ascii_case(&ldap.url.attribute))
}

/// Returns `alice` for `CORP\alice` and `alice@corp.test`.
pub fn without_domain(name: &str) -> &str {
    match (name.split_once('\\'), name.rsplit_once('@')) {
        (Some((_, short)), _) | (None, Some((short, _))) => short,
        (None, None) => name,
    }
}

/// Returns the entries that the URL admits and `filter` matches.
pub async fn matching(connection: &mut Connection<'_>, filter: &str) -> Result<Vec<LdapEntry>> {
    let Ldap { url, key_attribute, .. } = connection.settings.ldap;
    let names = [url.attribute.as_str(), SHORT_NAME, PRINCIPAL_NAME];
    let mut attributes =
        [&names[..], &TEXT_IDS, &BINARY_IDS, &GROUP_ATTRIBUTES, &account_status::attributes()].concat();
    attributes.extend(key_attribute.as_deref());
    let found = connection.search_users(filter, &attributes, None).await?;
    let mut entries = found.with_context(|| missing_base_message(&url.base))?;
    // An entry comes twice if an alias of it is under the base too.
    let mut seen = HashSet::new();
    entries.retain(|entry| seen.insert(Dn::new(entry.dn())));
    Ok(entries)
}

/// Returns the entries that `name` could log in as.
pub async fn named(connection: &mut Connection<'_>, name: &str) -> Result<Vec<LdapEntry>> {
    let ldap = connection.settings.ldap;
    let equals = |attribute: &str, value: &str| format!("({attribute}={})", ldap_escape(value));
    let found = matching(connection, &equals(&ldap.url.attribute, name)).await?;
    let short = without_domain(name.trim());
    if !found.is_empty() || !is_active_directory(ldap) || short.is_empty() {
        return Ok(found);
    }
    // As in a Windows login, a principal name that is set wins over one that follows from the domain.
    let found = matching(connection, &equals(PRINCIPAL_NAME, name.trim())).await?;
    if !found.is_empty() {
        return Ok(found);
    }
    let mut found = Vec::new();
    for entry in matching(connection, &equals(SHORT_NAME, short)).await? {
        if aliases(connection, &entry).await?.contains(&ldap_normalized(name.as_bytes())) {
            found.push(entry);
        }
    }
    Ok(found)
}

/// Returns the attribute's first value, whichever was typed: one person must have one name in the
/// rules.
pub fn name_of(entry: &LdapEntry, ldap: &Ldap) -> Result<String> {
    let attribute = &ldap.url.attribute;
    entry.values(attribute).first().cloned().with_context(|| {
        format!(
            "the {attribute} of {:?} cannot be read; in `url`, write the attribute by the name that the server \
             gives it, and let the searching account read it",
            entry.dn()
        )
    })
}

/// Returns every id of the entry, since a server can gain a second kind in an upgrade.
pub fn ids_of(entry: &LdapEntry) -> Vec<String> {
    let texts =
        TEXT_IDS.iter().flat_map(|attribute| entry.values(attribute)).map(|id| id.to_ascii_lowercase());
    texts.chain(BINARY_IDS.iter().filter_map(|attribute| entry.bytes(attribute)).map(hex::encode)).collect()
}

/// Returns every name with which the entry's owner can log in, each [`ldap_normalized`].
pub async fn aliases(connection: &mut Connection<'_>, entry: &LdapEntry) -> Result<Vec<String>> {
    let ldap = connection.settings.ldap;
    let mut names = entry.values(&ldap.url.attribute).to_vec();
    if let Some(short) = entry.values(SHORT_NAME).first().filter(|_| is_active_directory(ldap)) {
        let domain = Dn::new(entry.dn()).dns_domain();
        names.extend_from_slice(entry.values(PRINCIPAL_NAME));
        names.extend([short.clone(), format!("{short}@{domain}"), format!("{domain}\\{short}")]);
        names.extend(netbios_name(connection, &domain).await?.map(|domain| format!("{domain}\\{short}")));
    }
    Ok(names.iter().map(|name| ldap_normalized(name.as_bytes())).collect())
}

/// Returns `CORP` for `corp.test`. The two need not be alike, so the forest's list of domains is
/// asked.
async fn netbios_name(connection: &mut Connection<'_>, domain: &str) -> Result<Option<String>> {
    let attribute = "configurationNamingContext";
    let server = connection.search("", Scope::Base, ANY_OBJECT, &[attribute]).await?.unwrap_or_default();
    let Some(configuration) = server.first().and_then(|server| server.values(attribute).first()) else {
        return Ok(None);
    };
    let filter = format!("(&(nETBIOSName=*)(dnsRoot={}))", ldap_escape(domain));
    let base = format!("CN=Partitions,{configuration}");
    let found =
        connection.search(&base, Scope::OneLevel, &filter, &["nETBIOSName"]).await?.unwrap_or_default();
    Ok(found.first().and_then(|domain| domain.values("nETBIOSName").first().cloned()))
}
