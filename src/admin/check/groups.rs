//! Groups that nobody defines, that two entries define, or that no rule uses.

use super::Report;
use super::dictionary::{Dictionary, differ_in_numbers};
use super::logins::LoginSources;
use super::outlines::Outlines;
use super::report::join_first_few;
use crate::acl::outline::Outline;
use crate::acl::{self, BuiltInGroup, Verb};
use crate::config::Config;
use crate::identity::groups::GroupFile;
use crate::identity::ldap::{NameLookup, NameLookups};
use std::collections::{BTreeSet, HashSet};

/// Returns the key of each group that a rule or another group names.
pub fn used<'a>(outlines: &Outlines<'a>) -> BTreeSet<&'a str> {
    outlines.all().flat_map(Outline::group_uses).map(|(.., key)| key).collect()
}

/// `answers` are the directory's, if it could be asked.
pub fn check(
    outlines: &Outlines,
    config: &Config,
    logins: &LoginSources,
    answers: Option<&NameLookups>,
    report: &mut Report,
) {
    let in_file = || logins.groups.iter().flat_map(GroupFile::names);
    let central = outlines.central.into_iter().flat_map(Outline::group_definitions).map(|(.., key)| key);
    let shared: Dictionary = central.chain(in_file()).chain(BuiltInGroup::names()).collect();
    let group_base = config.auth.ldap.as_ref().and_then(|ldap| ldap.group_base.as_deref());
    let can_tell = (config.auth.groups.is_none() || logins.groups.is_some())
        && (group_base.is_none() || answers.is_some());
    let (mut left_to_web_server, mut shared_names) = (BTreeSet::new(), HashSet::new());

    for outline in outlines.all() {
        let own: Dictionary = outline.group_definitions().map(|(.., key)| key).collect();
        for (line, name, key) in outline.group_uses() {
            let place = outline.place(line);
            let answer = answers.and_then(|answers| answers.groups.get(key));
            let directory_guess = match answer {
                Some(NameLookup::One(_)) => continue,
                Some(NameLookup::Several(entries)) => {
                    if shared_names.insert(key) {
                        report.problem(format_args!(
                            "{place}: the directory has {} groups called `{}`, and the members of each count: \
                             \"{}\"; to name one, {}",
                            entries.len(),
                            name.text,
                            entries.join("\" and \""),
                            line.advice_as_typed(name, &format!("@\"{}\"", entries[0]))
                        ));
                    }
                    continue;
                }
                _ if own.has(key) || shared.has(key) || !can_tell => continue,
                Some(NameLookup::OutsideBase) => {
                    let base = group_base.unwrap_or_default();
                    report.problem(format_args!(
                        "{place}: `{}` has no members, as it is not under \"{base}\"; write a `group_base` that \
                         holds it under [auth.ldap]",
                        name.text
                    ));
                    continue;
                }
                Some(NameLookup::Nothing(likely)) => likely.as_deref(),
                None => None,
            };
            let likely = own.nearest(key).or_else(|| shared.nearest(key)).or(directory_guess);
            let advice = |likely: &str| {
                format!("if `@{likely}` is meant, {}", line.advice(name, &format!("@{likely}")))
            };
            let advice = BuiltInGroup::from_synonym(key).map(BuiltInGroup::name).or(likely).map(advice);
            match advice {
                Some(advice) if config.auth.groups_variable.is_some() => {
                    report.warn(format_args!(
                        "{place}: only the web server can have the group `@{key}`; {advice}"
                    ));
                }
                None if config.auth.groups_variable.is_some() => {
                    if line.is(Verb::Deny) && (config.auth.tokens.is_some() || config.ssh.keys.is_some()) {
                        report.warn(format_args!(
                            "{place}: only the web server knows who is in `@{key}`, so `deny` misses a token or key \
                             that was made without that group; add a line `group {} USER...`",
                            acl::quoted(key)
                        ));
                    }
                    left_to_web_server.extend([format!("@{key}")])
                }
                advice => {
                    let advice = advice.unwrap_or_else(|| how_to_define(key, config));
                    let finding = match group_base {
                        Some(_) => format!("neither a file nor the directory has the group `@{key}`"),
                        None => format!("the group `@{key}` is not defined"),
                    };
                    report.problem(format_args!("{place}: {finding}; {advice}"));
                }
            }
        }
    }
    if !left_to_web_server.is_empty() {
        let groups: Vec<String> = left_to_web_server.into_iter().collect();
        report.note(format_args!("only the web server can tell whether it has {}", join_first_few(&groups)));
    }
    check_unused(outlines, config, logins, report);
    if !crate::identity::groups::has_external_groups(&config.auth) {
        check_empty(outlines, logins, report);
    }
}

fn how_to_define(key: &str, config: &Config) -> String {
    let line = format!("add a line `group {} USER...`", acl::quoted(key));
    match &config.auth.ldap {
        Some(ldap) if ldap.group_base.is_none() => {
            format!("{line}, or for the directory's groups `group_base = \"DN\"` under [auth.ldap]")
        }
        _ => line,
    }
}

/// A typo in one of a group's several lines makes a new group, which nothing uses.
fn check_unused(outlines: &Outlines, config: &Config, logins: &LoginSources, report: &mut Report) {
    let used: Dictionary = used(outlines).into_iter().collect();
    let likely = |key: &str| {
        let near = if used.has(key) { Vec::new() } else { used.one_typo_from(key) };
        near.into_iter().find(|near| !differ_in_numbers(key, near))
    };
    for outline in outlines.all() {
        for (line, name, key) in outline.group_definitions() {
            if let Some(likely) = likely(key) {
                let (place, advice) = (outline.place(line), line.advice(name, likely));
                report.warn(format_args!(
                    "{place}: no rule uses the group `{key}`; if `{likely}` is meant, {advice}"
                ));
            }
        }
    }
    let Some((file, groups)) = config.auth.groups.as_ref().zip(logins.groups.as_ref()) else { return };
    let lines: BTreeSet<_> = groups.names().filter_map(|key| Some((groups.line_of(key)?, key))).collect();
    for (line, key) in lines {
        if let Some(likely) = likely(key) {
            report.warn(format_args!(
                "{}:{line}: no rule uses the group `{key}`; if `{likely}` is meant, start the line with `{likely}:`",
                file.display()
            ));
        }
    }
}

fn check_empty(outlines: &Outlines, logins: &LoginSources, report: &mut Report) {
    let in_file =
        logins.groups.iter().flat_map(GroupFile::memberships).map(|(_, member)| member.group.as_str());
    let defined = || outlines.all().flat_map(Outline::group_definitions);
    let non_empty: HashSet<&str> =
        defined().filter(|(line, ..)| line.names.len() > 1).map(|(.., key)| key).chain(in_file).collect();
    let all = defined().map(|(.., key)| key).chain(logins.groups.iter().flat_map(GroupFile::names));
    let mut empty: HashSet<&str> = all.filter(|key| !non_empty.contains(key)).collect();
    for outline in outlines.all() {
        for (line, _, key) in outline.group_uses().filter(|(.., key)| empty.remove(key)) {
            let (place, name) = (outline.place(line), acl::quoted(key));
            report.warn(format_args!(
                "{place}: the group `@{key}` has no members; add a line `group {name} USER...`"
            ));
        }
    }
}
