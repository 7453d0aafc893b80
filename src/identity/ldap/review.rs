//! What `check` asks a directory.

use super::connection::{ANYTHING, Connection, Entry, missing};
use super::dn::Dn;
use super::users;
use crate::base::text::{folded, loose, nearest};
use anyhow::{Context, Result};
use ldap3::{Scope, ldap_escape};
use std::collections::HashMap;

/// Names asked about in one filter.
const BATCH: usize = 50;
/// Unknown names for which a likely one is looked for, and the entries that are fetched for each.
const MAX_GUESSES: usize = 100;
const CANDIDATES: i32 = 500;
/// Entries that can have members. People, roles, netgroups and sudo's rules have a `cn` too.
const IS_GROUP: &str = "(|(objectClass=group)(objectClass=posixGroup)(objectClass=groupOfNames)\
                        (objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)(objectClass=groupOfEntries)\
                        (objectClass=groupOfURLs)(member=*)(uniqueMember=*)(memberUid=*))";

/// What the directory has under a name from the rules.
#[derive(Debug, PartialEq, Eq)]
pub enum Answer {
    /// One user, by the name that the gate knows them by; or one group, by its DN.
    One(String),
    /// Their DNs.
    Several(Vec<String>),
    /// With the name that was probably meant.
    Nothing(Option<String>),
    /// A DN that is not under `group_base`.
    OutsideBase,
}

#[derive(Default)]
pub struct Answers {
    pub users: HashMap<String, Answer>,
    /// For each name that is one user's, the ids of their entry.
    pub ids: HashMap<String, Vec<String>>,
    pub groups: HashMap<String, Answer>,
}

/// Fails unless the configured entries exist. Returns whether anybody can log in.
pub async fn probe(connection: &mut Connection<'_>) -> Result<bool> {
    let ldap = connection.access.ldap;
    for dn in ldap.group_base.iter().chain(&ldap.default_policy) {
        connection.search(dn, Scope::Base, ANYTHING, &["1.1"]).await?.with_context(|| missing(dn))?;
    }
    let attribute = &ldap.url.attribute;
    let found = connection.search_users(&format!("({attribute}=*)"), &[attribute], Some(1)).await?;
    match found.with_context(|| missing(&ldap.url.base))?.first() {
        Some(user) => users::name_of(user, ldap).map(|_| true),
        None => Ok(false),
    }
}

pub async fn look_up(connection: &mut Connection<'_>, users: &[&str], groups: &[&str]) -> Result<Answers> {
    let mut answers = Answers::default();
    let mut guesses = 0..MAX_GUESSES;
    for batch in users.chunks(BATCH) {
        let attribute = &connection.access.ldap.url.attribute;
        let found = users::matching(connection, &any_of(attribute, batch)).await?;
        for name in batch {
            let key = loose(name.as_bytes());
            let has_name =
                |entry: &&Entry| entry.values(attribute).iter().any(|value| loose(value.as_bytes()) == key);
            let mut entries: Vec<Entry> = found.iter().filter(has_name).cloned().collect();
            if entries.is_empty() {
                entries = users::named(connection, name).await?;
            }
            if let [entry] = &entries[..] {
                answers.ids.insert(name.to_string(), users::ids_of(entry));
            }
            let answer = match &entries[..] {
                [] if guesses.next().is_some() => Answer::Nothing(likely_user(connection, name).await),
                [entry] => Answer::One(users::name_of(entry, connection.access.ldap)?),
                entries => by_dn(entries.iter()),
            };
            answers.users.insert(name.to_string(), answer);
        }
    }
    if let Some(base) = &connection.access.ldap.group_base {
        // A name that is no user's may be a group's without its `@`.
        let strangers = users.iter().filter(|name| matches!(answers.users[**name], Answer::Nothing(_)));
        let strangers: Vec<String> = strangers.map(|name| folded(name)).collect();
        let names: Vec<&str> = groups.iter().copied().chain(strangers.iter().map(String::as_str)).collect();
        answers.groups = look_up_groups(connection, base, &names).await?;
    }
    Ok(answers)
}

async fn look_up_groups(
    connection: &mut Connection<'_>,
    base: &str,
    names: &[&str],
) -> Result<HashMap<String, Answer>> {
    let (mut answers, mut guesses) = (HashMap::new(), 0..MAX_GUESSES);
    for batch in names.chunks(BATCH) {
        let filter = format!("(&{}{IS_GROUP})", any_of("cn", batch));
        let found = connection.search(base, Scope::Subtree, &filter, &["cn"]).await?;
        let found = found.with_context(|| missing(base))?;
        for name in batch {
            let has_name = |group: &&Entry| group.values("cn").iter().any(|cn| folded(cn) == *name);
            let mut answer = match Dn::of_group(name) {
                None => by_dn(found.iter().filter(has_name)),
                Some(dn) if !dn.is_under(&Dn::new(base)) => Answer::OutsideBase,
                Some(_) => {
                    let found = connection.search(name, Scope::Base, IS_GROUP, &["1.1"]).await?;
                    by_dn(found.iter().flatten())
                }
            };
            if answer == Answer::Nothing(None) && guesses.next().is_some() {
                answer = Answer::Nothing(likely_group(connection, base, name).await);
            }
            answers.insert(name.to_string(), answer);
        }
    }
    Ok(answers)
}

fn by_dn<'a>(entries: impl Iterator<Item = &'a Entry>) -> Answer {
    let mut dns: Vec<String> = entries.map(|entry| entry.dn().into()).collect();
    match dns.len() {
        0 => Answer::Nothing(None),
        1 => Answer::One(dns.remove(0)),
        _ => Answer::Several(dns),
    }
}

fn any_of(attribute: &str, names: &[&str]) -> String {
    let filters: String = names.iter().map(|name| format!("({attribute}={})", ldap_escape(*name))).collect();
    format!("(|{filters})")
}

/// One slip leaves either the start or the end of a name as it was.
fn resembling(attribute: &str, name: &str) -> String {
    let letters: Vec<char> = name.chars().collect();
    let length = (letters.len().saturating_sub(1) / 2).max(1).min(letters.len());
    let [start, end] = [&letters[..length], &letters[letters.len() - length..]].map(String::from_iter);
    format!("(|({attribute}={}*)({attribute}=*{}))", ldap_escape(start), ldap_escape(end))
}

/// A server may refuse to search for part of a name, and then there is no suggestion.
async fn likely_user(connection: &mut Connection<'_>, name: &str) -> Option<String> {
    let attribute = &connection.access.ldap.url.attribute;
    let found = connection
        .search_users(&resembling(attribute, name), &[attribute], Some(CANDIDATES))
        .await
        .ok()??;
    let names = found.iter().filter_map(|user| user.values(attribute).first());
    nearest(name, names.map(String::as_str)).map(Into::into)
}

async fn likely_group(connection: &mut Connection<'_>, base: &str, name: &str) -> Option<String> {
    let dn = Dn::of_group(name);
    let cn = dn.as_ref().map_or(name.into(), Dn::own_name);
    let filter = format!("(&{}{IS_GROUP})", resembling("cn", &cn));
    let groups = connection.sample(base, &filter, &["cn"], CANDIDATES).await.ok()??;
    let cn = nearest(&cn, groups.iter().flat_map(|group| group.values("cn")).map(String::as_str))?;
    let group = groups.iter().find(|group| group.values("cn").iter().any(|value| value == cn))?;
    Some(if dn.is_some() { group.dn() } else { cn }.into())
}
