//! The statements that bear on one caller and one repository.

use super::{Acl, Files, Limit, Measure, Statement, Verb, Who};
use crate::base::text::loose;
use crate::identity::Caller;
use bstr::ByteSlice;
use std::collections::HashSet;
use std::fmt;
use std::path::Path;

#[derive(Debug)]
pub struct Rules<'a> {
    rules: Vec<Rule<'a>>,
    limits: Vec<Limit<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Rule<'a> {
    file: &'a Path,
    statement: &'a Statement,
    /// Whether the caller is one of those it names. True if it names nobody.
    pub names_caller: bool,
}

impl Files {
    /// `None` if no file applies.
    pub fn rules(&self, repository: &[u8], caller: &Caller) -> Option<Rules<'_>> {
        let user = caller.composed_name();
        let mut identities = HashSet::from([Who::Anyone]);
        identities.extend(user.iter().flat_map(|user| [Who::Authenticated, Who::User(user.to_vec())]));
        identities.extend(caller.groups.of_caller().map(|group| Who::Group(group.into())));
        // Grants are exact, but `deny` holds under every spelling that could be the caller's.
        let mut lookalikes = self.lookalikes(caller);

        let (mut rules, mut limits, mut seen) = (Vec::new(), Vec::new(), Vec::new());
        // A repository's groups count in its own block alone, so the central file goes first.
        for acl in self.all() {
            seen.push(acl);
            add_groups(&mut identities, &seen);
            add_groups(&mut lookalikes, &seen);
            for block in &acl.blocks {
                let patterns = &block.repositories;
                if !patterns.is_empty() && !patterns.iter().any(|pattern| pattern.matches(repository)) {
                    continue;
                }
                let owns = |user: &[u8]| patterns.iter().any(|pattern| pattern.is_owned_by(repository, user));
                let is_caller = |who: &Who| match who {
                    Who::Owner => user.as_deref().is_some_and(owns),
                    _ => identities.contains(who),
                };
                let may_be_caller = |who: &Who| match who {
                    Who::Owner => repository
                        .split_str("/")
                        .any(|segment| caller.aliases.contains(&loose(segment)) && owns(segment)),
                    _ => lookalikes.contains(who),
                };
                for statement in &block.statements {
                    let names_caller = statement.who.is_empty()
                        || statement.who.iter().any(is_caller)
                        || (statement.verb == Verb::Deny && statement.who.iter().any(may_be_caller));
                    rules.push(Rule { file: &acl.file, statement, names_caller });
                }
                limits.extend(block.limits.iter().map(|limit| limit.in_file(&acl.file)));
            }
        }
        (!self.is_empty()).then_some(Rules { rules, limits })
    }

    /// The users that are spelt like one of the caller's aliases, and their groups in the group file.
    fn lookalikes(&self, caller: &Caller) -> HashSet<Who> {
        let mut found = HashSet::new();
        for alias in &caller.aliases {
            found.insert(Who::User(alias.clone().into_bytes()));
            let spellings = self.all().filter_map(|acl| acl.spellings.get(alias)).flatten();
            found.extend(spellings.cloned().map(Who::User));
            found.extend(caller.groups.of_any_spelling(alias).map(|group| Who::Group(group.into())));
        }
        found
    }
}

/// Adds the groups that list any of `identities`, and the groups that list those.
fn add_groups(identities: &mut HashSet<Who>, acls: &[&Acl]) {
    let mut unvisited: Vec<Who> = identities.iter().cloned().collect();
    while let Some(member) = unvisited.pop() {
        for group in acls.iter().filter_map(|acl| acl.memberships.get(&member)).flatten() {
            if identities.insert(Who::Group(group.clone())) {
                unvisited.push(Who::Group(group.clone()));
            }
        }
    }
}

impl<'a> Rules<'a> {
    /// The rules with one of these verbs, whoever they name.
    pub fn all(&self, verbs: &'static [Verb]) -> impl Iterator<Item = Rule<'a>> {
        self.rules.iter().copied().filter(|rule| verbs.contains(&rule.statement.verb))
    }

    /// The rules with one of these verbs that name the caller.
    pub fn callers(&self, verbs: &'static [Verb]) -> impl Iterator<Item = Rule<'a>> {
        self.all(verbs).filter(|rule| rule.names_caller)
    }

    /// The largest limit of its kind, so that a default can be raised for one repository.
    pub fn limit(&self, measure: Measure) -> Option<Limit<'a>> {
        self.limits.iter().copied().filter(|limit| limit.measure == measure).max_by_key(|limit| limit.size.0)
    }
}

impl Rule<'_> {
    pub fn covers_all_refs(&self) -> bool {
        self.statement.refs.is_empty()
    }

    pub fn covers(&self, reference: &[u8]) -> bool {
        self.covers_all_refs() || self.statement.refs.iter().any(|pattern| pattern.matches(reference))
    }
}

/// `FILE:LINE`
impl fmt::Display for Rule<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.statement.line)
    }
}
