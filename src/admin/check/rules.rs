//! Checks the access rules: their mistakes, and what they leave open or shut.

use super::logins::LoginSources;
use super::outlines::Outlines;
use super::report::join_first_few;
use super::repositories::ServedRepository;
use super::{CheckedSite, Report, groups, limits, overruled, patterns, prepositions, protect_by, users};
use crate::acl::outline::{Block, Line, Outline};
use crate::acl::{AclKind, BuiltInGroup, LimitKind, Verb, Who};
use crate::base::pattern::Pattern;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::Config;
use std::collections::HashSet;

/// `draft` takes the place of the central file's text.
pub fn check(
    site: CheckedSite,
    draft: Option<&[u8]>,
    logins: &LoginSources,
    served: Option<&[ServedRepository]>,
    report: &mut Report,
) {
    let config = site.config;
    let central = read_central(config, draft, report);
    let local = served.into_iter().flatten().filter_map(|one| one.local_rules.as_ref()).collect();
    let outlines = Outlines { central: central.as_ref(), local };
    for outline in outlines.all() {
        report.mistakes(&outline.file, &outline.mistakes);
        prepositions::check(outline, logins, report);
    }
    // Without the central file, each use of its groups would look wrong.
    let has_central = config.acl.is_none() || central.is_some();
    let knows_groups = has_central && (config.auth.groups.is_none() || logins.groups.is_some());
    if has_central {
        let answers = logins.directory.as_ref().and_then(|directory| {
            directory.ask(&users::not_in_htpasswd(&outlines, logins), &groups::used(&outlines), report)
        });
        groups::check(&outlines, config, logins, answers.as_ref(), report);
        users::check(&outlines, config, logins, answers.as_ref(), report);
    }
    if let Some(served) = served {
        let blocks = patterns::check(outlines.central, served, logins.tokens.as_ref(), report);
        if knows_groups {
            protect_by::check(&outlines, &blocks, logins, report);
        }
        overruled::check(&blocks, report);
        limits::check_overruled(&blocks, report);
    }
    for outline in outlines.all() {
        check_blocks(outline, config, report);
    }
    check_logins_without_rules(config, served, report);
    check_rules_without_logins(&outlines, config, report);
}

fn read_central(config: &Config, draft: Option<&[u8]>, report: &mut Report) -> Option<Outline> {
    let file = config.acl.as_deref()?;
    let bytes = draft.map_or_else(|| text::read(file, &mut SourceFiles::default()), |draft| Ok(draft.into()));
    let remedy =
        if file.exists() { "the gate's user must be able to read it" } else { "`edit acl` makes it" };
    let bytes = bytes.map_err(|error| report.problem(format_args!("{error:#}; {remedy}"))).ok()?;
    let outline = Outline::parse(file, &bytes, AclKind::Central);
    if outline.mistakes.is_empty() {
        report.ok(format_args!("access rules {}", file.display()));
    }
    Some(outline)
}

/// Warns of statements that need another line to have an effect.
fn check_blocks(outline: &Outline, config: &Config, report: &mut Report) {
    let writes = |block: &&Block| block.lines.iter().any(Line::lets_push);
    let heads = outline.blocks.iter().filter(writes).flat_map(|block| &block.repo_line);
    let writable: HashSet<&Pattern> = heads.flat_map(Line::patterns).map(|(_, pattern)| pattern).collect();
    let wide: Vec<&Pattern> =
        writable.iter().copied().filter(|pattern| pattern.literal().is_none()).collect();
    for block in &outline.blocks {
        for line in block.all(Verb::Create) {
            let is_writable = |pattern: &Pattern| {
                writable.contains(pattern) || wide.iter().any(|other| pattern.may_overlap(other))
            };
            if block
                .repo_line
                .as_ref()
                .is_some_and(|head| !head.patterns().any(|(_, pattern)| is_writable(pattern)))
            {
                let who: Vec<&str> = line.names.iter().map(|name| line.as_typed(name)).collect();
                report.warn(format_args!(
                    "{}: `create` lets nobody push by itself; add the line `write {}`",
                    outline.place(line),
                    who.join(" ")
                ));
            }
        }
        for line in &block.lines {
            limits::check_unit(outline, line, report);
            let most = config.limits.push_size;
            if let Some((LimitKind::Push, size)) = line.limit.filter(|(_, size)| size.0 > most.0) {
                report.warn(format_args!(
                    "{}: limits.push_size stops a push at {most} all the same; write `push_size = \"{size}\"` \
                     under [limits]",
                    outline.place(line)
                ));
            }
        }
    }
}

/// Warns of logins without rules, which keep nobody from reading.
fn check_logins_without_rules(config: &Config, served: Option<&[ServedRepository]>, report: &mut Report) {
    if !config.auth.has_logins() || config.acl.is_some() {
        return;
    }
    let served = served.unwrap_or_default();
    let open: Vec<String> =
        served.iter().filter(|one| one.local_rules.is_none()).map(|one| one.name.to_string()).collect();
    let which = match open.len() {
        count if count == served.len() => "every exported repository".into(),
        0 => return,
        _ => join_first_few(&open),
    };
    report.warn(format_args!(
        "there are logins but no access rules, so anyone can read {which} without a login; write \
         `acl = \"acl\"` in the configuration, and in that file `repo **` and `write @authenticated`"
    ));
}

fn check_rules_without_logins(outlines: &Outlines, config: &Config, report: &mut Report) {
    let auth = &config.auth;
    if auth.has_logins()
        || auth.trust_remote_user
        || auth.groups_variable.is_some()
        || config.ssh.keys.is_some()
    {
        return;
    }
    let mut named = outlines.all().flat_map(Outline::lines).flat_map(Line::who);
    if named.any(|(_, who)| *who != Who::BuiltIn(BuiltInGroup::Anyone)) {
        report.warn(
            "the rules need users, but the gate has no way to log in; unless the web server or sshd does that, \
             write `htpasswd = \"htpasswd\"` under [auth], and run `user add`",
        );
    }
}
