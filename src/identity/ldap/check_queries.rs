//! The searches with which the `check` command compares the rules with a directory.

use super::connection::{ANY_OBJECT, Connection, LdapEntry, missing_base_message};
use super::dn::Dn;
use super::users;
use crate::base::text::{case_folded, ldap_normalized, nearest};
use anyhow::{Context, Result};
use ldap3::{Scope, ldap_escape};
use std::collections::HashMap;

/// One filter asks about this many names.
const NAMES_PER_FILTER: usize = 50;
/// Only this many unknown names get a suggestion, and each is chosen from a bounded number of
/// entries.
const MAX_SUGGESTIONS: usize = 100;
const MAX_CANDIDATES: i32 = 500;
/// This matches entries that can have members. People, roles, netgroups and sudo's rules have a
/// `cn` too.
const IS_GROUP: &str = "(|(objectClass=group)(objectClass=posixGroup)(objectClass=groupOfNames)\
                        (objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)(objectClass=groupOfEntries)\
                        (objectClass=groupOfURLs)(member=*)(uniqueMember=*)(memberUid=*))";

/// What the directory has under a name from the rules.
#[derive(Debug, PartialEq, Eq)]
pub enum NameLookup {
    /// One entry matches. A user is given by the name that the gate knows them by, and a group by
    /// its DN.
    One(String),
    /// The entries with these DNs all match.
    Several(Vec<String>),
    /// No entry matches. The text is the name that was probably meant.
    Nothing(Option<String>),
    /// The name is a DN that is not under `group_base`.
    OutsideBase,
}

#[derive(Default)]
pub struct NameLookups {
    pub users: HashMap<String, NameLookup>,
    /// Maps each name that is one user's to the ids of their entry.
    pub ids: HashMap<String, Vec<String>>,
    pub groups: HashMap<String, NameLookup>,
}

/// Fails unless the configured entries exist. Returns whether anybody can log in.
pub async fn probe(connection: &mut Connection<'_>) -> Result<bool> {
    let ldap = connection.settings.ldap;
    for dn in ldap.group_base.iter().chain(&ldap.default_policy) {
        connection
            .search(dn, Scope::Base, ANY_OBJECT, &["1.1"])
            .await?
            .with_context(|| missing_base_message(dn))?;
    }
    let attribute = &ldap.url.attribute;
    let found = connection.search_users(&format!("({attribute}=*)"), &[attribute], Some(1)).await?;
    match found.with_context(|| missing_base_message(&ldap.url.base))?.first() {
        Some(user) => users::name_of(user, ldap).map(|_| true),
        None => Ok(false),
    }
}

pub async fn look_up(
    connection: &mut Connection<'_>,
    users: &[&str],
    groups: &[&str],
) -> Result<NameLookups> {
    let mut answers = NameLookups::default();
    let mut guesses = 0..MAX_SUGGESTIONS;
    for batch in users.chunks(NAMES_PER_FILTER) {
        let attribute = &connection.settings.ldap.url.attribute;
        let found = users::matching(connection, &any_of_filter(attribute, batch)).await?;
        for name in batch {
            let key = ldap_normalized(name.as_bytes());
            let has_name = |entry: &&LdapEntry| {
                entry.values(attribute).iter().any(|value| ldap_normalized(value.as_bytes()) == key)
            };
            let mut entries: Vec<LdapEntry> = found.iter().filter(has_name).cloned().collect();
            if entries.is_empty() {
                entries = users::named(connection, name).await?;
            }
            if let [entry] = &entries[..] {
                answers.ids.insert(name.to_string(), users::ids_of(entry));
            }
            let answer = match &entries[..] {
                [] if guesses.next().is_some() => NameLookup::Nothing(likely_user(connection, name).await),
                [entry] => NameLookup::One(users::name_of(entry, connection.settings.ldap)?),
                entries => by_dn(entries.iter()),
            };
            answers.users.insert(name.to_string(), answer);
        }
    }
    if let Some(base) = &connection.settings.ldap.group_base {
        // A name that is no user's may be a group's without its `@`.
        let unknown_users =
            users.iter().filter(|name| matches!(answers.users[**name], NameLookup::Nothing(_)));
        let unknown_users: Vec<String> = unknown_users.map(|name| case_folded(name)).collect();
        let names: Vec<&str> =
            groups.iter().copied().chain(unknown_users.iter().map(String::as_str)).collect();
        answers.groups = look_up_groups(connection, base, &names).await?;
    }
    Ok(answers)
}

async fn look_up_groups(
    connection: &mut Connection<'_>,
    base: &str,
    names: &[&str],
) -> Result<HashMap<String, NameLookup>> {
    let (mut answers, mut guesses) = (HashMap::new(), 0..MAX_SUGGESTIONS);
    for batch in names.chunks(NAMES_PER_FILTER) {
        let filter = format!("(&{}{IS_GROUP})", any_of_filter("cn", batch));
        let found = connection.search(base, Scope::Subtree, &filter, &["cn"]).await?;
        let found = found.with_context(|| missing_base_message(base))?;
        for name in batch {
            let has_name = |group: &&LdapEntry| group.values("cn").iter().any(|cn| case_folded(cn) == *name);
            let mut answer = match Dn::of_group(name) {
                None => by_dn(found.iter().filter(has_name)),
                Some(dn) if !dn.is_under(&Dn::new(base)) => NameLookup::OutsideBase,
                Some(_) => {
                    let found = connection.search(name, Scope::Base, IS_GROUP, &["1.1"]).await?;
                    by_dn(found.iter().flatten())
                }
            };
            if answer == NameLookup::Nothing(None) && guesses.next().is_some() {
                answer = NameLookup::Nothing(likely_group(connection, base, name).await);
            }
            answers.insert(name.to_string(), answer);
        }
    }
    Ok(answers)
}

fn by_dn<'a>(entries: impl Iterator<Item = &'a LdapEntry>) -> NameLookup {
    let mut dns: Vec<String> = entries.map(|entry| entry.dn().into()).collect();
    match dns.len() {
        0 => NameLookup::Nothing(None),
        1 => NameLookup::One(dns.remove(0)),
        _ => NameLookup::Several(dns),
    }
}

fn any_of_filter(attribute: &str, names: &[&str]) -> String {
    let filters: String = names.iter().map(|name| format!("({attribute}={})", ldap_escape(*name))).collect();
    format!("(|{filters})")
}

/// Builds a filter for similar names. One typo leaves either the start or the end of a name as it
/// was.
fn similar_name_filter(attribute: &str, name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let length = (letters.len().saturating_sub(1) / 2).max(1).min(letters.len());
    let [start, end] = [&letters[..length], &letters[letters.len() - length..]].map(String::from_iter);
    format!("(|({attribute}={}*)({attribute}=*{}))", ldap_escape(start), ldap_escape(end))
}

/// A server may refuse to search for part of a name, and then there is no suggestion.
async fn likely_user(connection: &mut Connection<'_>, name: &str) -> Option<String> {
    let attribute = &connection.settings.ldap.url.attribute;
    let found = connection
        .search_users(&similar_name_filter(attribute, name), &[attribute], Some(MAX_CANDIDATES))
        .await
        .ok()??;
    let names = found.iter().filter_map(|user| user.values(attribute).first());
    nearest(name, names.map(String::as_str)).map(Into::into)
}

async fn likely_group(connection: &mut Connection<'_>, base: &str, name: &str) -> Option<String> {
    let dn = Dn::of_group(name);
    let cn = dn.as_ref().map_or(name.into(), Dn::first_value);
    let filter = format!("(&{}{IS_GROUP})", similar_name_filter("cn", &cn));
    let groups = connection.search_limited(base, &filter, &["cn"], MAX_CANDIDATES).await.ok()??;
    let cn = nearest(&cn, groups.iter().flat_map(|group| group.values("cn")).map(String::as_str))?;
    let group = groups.iter().find(|group| group.values("cn").iter().any(|value| value == cn))?;
    Some(if dn.is_some() { group.dn() } else { cn }.into())
}
