//! The statements that bear on one caller and one repository.

use super::{Acl, Block, BuiltInGroup, Files, Limit, Measure, RuleLine, Verb, Who};
use crate::base::text::loose;
use crate::identity::Caller;
use bstr::ByteSlice;
use std::borrow::Cow;
use std::collections::HashSet;
use std::fmt;
use std::path::Path;

#[derive(Debug, Default)]
pub struct Rules<'a> {
    rules: Vec<Rule<'a>>,
    limits: Vec<Limit<'a>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Rule<'a> {
    file: &'a Path,
    statement: &'a RuleLine,
    /// Whether the caller is one of those it names. True if it names nobody.
    pub names_caller: bool,
    /// Whether it names a caller who has not logged in.
    pub names_anyone: bool,
}

/// All that a rule may call one caller.
pub(super) struct Identities<'a> {
    caller: &'a Caller,
    user: Option<Cow<'a, [u8]>>,
    exact: HashSet<Who>,
    /// Grants are exact, but `deny` holds under every spelling that could be the caller's.
    lookalikes: HashSet<Who>,
    /// What is left of `exact` without a login.
    anonymous: HashSet<Who>,
}

impl<'a> Identities<'a> {
    /// Without the groups that `files` define.
    pub(super) fn of(caller: &'a Caller, files: &Files) -> Self {
        let user = caller.composed_name();
        let anonymous = HashSet::from([Who::BuiltIn(BuiltInGroup::Anyone)]);
        let mut exact = anonymous.clone();
        exact.extend(
            user.iter()
                .flat_map(|user| [Who::BuiltIn(BuiltInGroup::Authenticated), Who::User(user.to_vec())]),
        );
        exact.extend(caller.groups.of_caller().map(|group| Who::Group(group.into())));
        Self { caller, user, exact, lookalikes: files.lookalikes(caller), anonymous }
    }

    pub(super) fn add_groups(&mut self, acls: &[&Acl]) {
        add_groups(&mut self.exact, acls);
        add_groups(&mut self.lookalikes, acls);
        add_groups(&mut self.anonymous, acls);
    }
}

impl Files {
    /// `None` if no file applies.
    pub fn rules(&self, repository: &[u8], caller: &Caller) -> Option<Rules<'_>> {
        let mut identities = Identities::of(caller, self);
        let (mut rules, mut seen) = (Rules::default(), Vec::new());
        // A repository's groups count in its own block alone, so the central file goes first.
        for acl in self.all() {
            seen.push(acl);
            identities.add_groups(&seen);
            for block in &acl.blocks {
                rules.add_block(acl, block, repository, &identities);
            }
        }
        (!self.is_empty()).then_some(rules)
    }

    /// The users that are spelt like one of the caller's names, their groups in the group file, and the
    /// groups that the caller may be in.
    fn lookalikes(&self, caller: &Caller) -> HashSet<Who> {
        let named =
            self.all().flat_map(|acl| acl.outside_groups.iter().map(|(_, group)| group).chain(&acl.groups));
        let possible = caller.groups.possible_among(named.map(String::as_str));
        let mut found: HashSet<Who> = possible.into_iter().map(|group| Who::Group(group.into())).collect();
        for alias in caller.names_for_deny() {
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
    /// Adds nothing unless `block` is about `repository`.
    pub(super) fn add_block(
        &mut self,
        acl: &'a Acl,
        block: &'a Block,
        repository: &[u8],
        identities: &Identities,
    ) {
        let patterns = &block.repositories;
        if !patterns.is_empty() && !patterns.iter().any(|pattern| pattern.matches(repository)) {
            return;
        }
        let Identities { caller, user, exact, lookalikes, anonymous } = identities;
        let owns = |user: &[u8]| patterns.iter().any(|pattern| pattern.is_owned_by(repository, user));
        let is_caller = |who: &Who| match who {
            Who::BuiltIn(BuiltInGroup::Owner) => user.as_deref().is_some_and(owns),
            _ => exact.contains(who),
        };
        let may_be_caller = |who: &Who| match who {
            Who::BuiltIn(BuiltInGroup::Owner) => repository
                .split_str("/")
                .any(|segment| owns(segment) && caller.names_for_deny().any(|name| *name == loose(segment))),
            _ => lookalikes.contains(who),
        };
        for statement in &block.rules {
            let names_caller = statement.who.is_empty()
                || statement.who.iter().any(is_caller)
                || (statement.verb == Verb::Deny && statement.who.iter().any(may_be_caller));
            let names_anyone = statement.who.iter().any(|who| anonymous.contains(who));
            self.rules.push(Rule { file: &acl.file, statement, names_caller, names_anyone });
        }
        self.limits.extend(block.limits.iter().map(|limit| limit.in_file(&acl.file)));
    }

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
