//! The statements that bear on one caller and one repository.

use super::{Acl, Files, Limit, Measure, Statement, Verb, Who};
use crate::identity::Caller;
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

        let (mut rules, mut limits, mut seen) = (Vec::new(), Vec::new(), Vec::new());
        // A repository's groups count in its own block alone, so the central file goes first.
        for acl in self.all() {
            seen.push(acl);
            add_groups(&mut identities, &seen);
            for block in &acl.blocks {
                let patterns = &block.repositories;
                if !patterns.is_empty() && !patterns.iter().any(|pattern| pattern.matches(repository)) {
                    continue;
                }
                let owns = |user: &[u8]| patterns.iter().any(|pattern| pattern.is_owned_by(repository, user));
                let is_owner = user.as_deref().is_some_and(owns);
                let is_caller = |who| identities.contains(who) || (*who == Who::Owner && is_owner);
                rules.extend(block.statements.iter().map(|statement| Rule {
                    file: &acl.file,
                    statement,
                    names_caller: statement.who.is_empty() || statement.who.iter().any(is_caller),
                }));
                limits.extend(block.limits.iter().map(|limit| limit.in_file(&acl.file)));
            }
        }
        (!self.is_empty()).then_some(Rules { rules, limits })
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
