//! The statements that bear on one caller and one repository.

use super::{Acl, AclFiles, Block, BuiltInGroup, Limit, LimitKind, RuleLine, Verb, Who};
use crate::base::text::ldap_normalized;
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
    /// Whether the caller is one of those it names. This is also true if it names nobody.
    pub names_caller: bool,
    /// Whether it names a caller who has not logged in.
    pub names_anyone: bool,
}

/// Every name by which a rule may refer to one caller.
pub(super) struct CallerNames<'a> {
    caller: &'a Caller,
    user: Option<Cow<'a, [u8]>>,
    exact: HashSet<Who>,
    /// Grants are exact, but `deny` holds under every spelling that could be the caller's.
    lookalikes: HashSet<Who>,
    /// What is left of `exact` without a login.
    anonymous: HashSet<Who>,
}

impl<'a> CallerNames<'a> {
    /// The groups that `files` define are left for [`Self::add_groups`].
    pub(super) fn of(caller: &'a Caller, files: &AclFiles) -> Self {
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

impl AclFiles {
    /// Returns `None` if no file applies.
    pub fn rules(&self, repository: &[u8], caller: &Caller) -> Option<Rules<'_>> {
        let mut names = CallerNames::of(caller, self);
        let (mut rules, mut seen) = (Rules::default(), Vec::new());
        // A repository's groups count in its own block alone, so the central file goes first.
        for acl in self.all() {
            seen.push(acl);
            names.add_groups(&seen);
            for block in &acl.blocks {
                rules.add_block(acl, block, repository, &names);
            }
        }
        (!self.is_empty()).then_some(rules)
    }

    /// Returns the users that are spelt like one of the caller's names, their groups in the group file, and
    /// the groups that the caller may be in.
    fn lookalikes(&self, caller: &Caller) -> HashSet<Who> {
        let named =
            self.all().flat_map(|acl| acl.undefined_groups.iter().map(|(_, group)| group).chain(&acl.groups));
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

/// Adds the groups that list any of `names`, and the groups that list those.
fn add_groups(names: &mut HashSet<Who>, acls: &[&Acl]) {
    let mut unvisited: Vec<Who> = names.iter().cloned().collect();
    while let Some(member) = unvisited.pop() {
        for group in acls.iter().filter_map(|acl| acl.memberships.get(&member)).flatten() {
            if names.insert(Who::Group(group.clone())) {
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
        names: &CallerNames,
    ) {
        let patterns = &block.repositories;
        if !patterns.is_empty() && !patterns.iter().any(|pattern| pattern.matches(repository)) {
            return;
        }
        let CallerNames { caller, user, exact, lookalikes, anonymous } = names;
        let owns = |user: &[u8]| patterns.iter().any(|pattern| pattern.is_owned_by(repository, user));
        let is_caller = |who: &Who| match who {
            Who::BuiltIn(BuiltInGroup::Owner) => user.as_deref().is_some_and(owns),
            _ => exact.contains(who),
        };
        let may_be_caller = |who: &Who| match who {
            Who::BuiltIn(BuiltInGroup::Owner) => repository.split_str("/").any(|segment| {
                owns(segment) && caller.names_for_deny().any(|name| *name == ldap_normalized(segment))
            }),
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

    /// Returns the rules with one of these verbs, whoever they name.
    pub fn all(&self, verbs: &'static [Verb]) -> impl Iterator<Item = Rule<'a>> {
        self.rules.iter().copied().filter(|rule| verbs.contains(&rule.statement.verb))
    }

    /// Returns the rules with one of these verbs that name the caller.
    pub fn naming_caller(&self, verbs: &'static [Verb]) -> impl Iterator<Item = Rule<'a>> {
        self.all(verbs).filter(|rule| rule.names_caller)
    }

    pub fn is_archived(&self) -> bool {
        self.all(&[Verb::Archived]).next().is_some()
    }

    /// Returns the largest limit of its kind, so that a default can be raised for one repository.
    pub fn limit(&self, limit_kind: LimitKind) -> Option<Limit<'a>> {
        self.limits
            .iter()
            .copied()
            .filter(|limit| limit.limit_kind == limit_kind)
            .max_by_key(|limit| limit.size.0)
    }
}

impl Rule<'_> {
    pub fn covers_all_refs(&self) -> bool {
        self.statement.refs.is_empty()
    }

    /// `user` is the caller's [composed name](Caller::composed_name).
    pub fn covers(&self, reference: &[u8], user: Option<&[u8]>) -> bool {
        self.covers_all_refs()
            || self.statement.refs.iter().any(|pattern| pattern.matches_for(reference, user))
    }

    /// This is false if each of its patterns has a `{user}` that `user` cannot fill.
    pub fn covers_any_ref(&self, user: Option<&[u8]>) -> bool {
        self.covers_all_refs() || self.statement.refs.iter().any(|pattern| pattern.applies_to(user))
    }
}

/// Writes `FILE:LINE`.
impl fmt::Display for Rule<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.statement.line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::acl::{AclCache, AclKind};
    use crate::base::Lifetime;
    use crate::config::Config;
    use crate::identity::Logins;
    use crate::request::variables::Variables;

    fn caller(user: Option<&str>) -> Caller {
        let mut variables = Variables::default();
        if let Some(user) = user {
            variables = variables.with_user(user.as_bytes(), "test");
        }
        Logins::new(Lifetime::OneRequest).identify(&variables, &Config::default()).unwrap()
    }

    fn files(central: &str, local: &str) -> AclFiles {
        let folder = tempfile::tempdir().unwrap();
        let load = |name: &str, text: &str, place| {
            std::fs::write(folder.path().join(name), text).unwrap();
            Some(AclCache::default().get(folder.path().join(name), place).unwrap())
        };
        AclFiles {
            central: load("central", central, AclKind::Central),
            local: load("local", local, AclKind::InRepository),
        }
    }

    /// Returns the verb of each rule about `repository` that names `user`.
    fn verbs(files: &AclFiles, repository: &str, user: Option<&str>) -> Vec<Verb> {
        let rules = files.rules(repository.as_bytes(), &caller(user)).unwrap().rules;
        rules.iter().filter(|rule| rule.names_caller).map(|rule| rule.statement.verb).collect()
    }

    #[test]
    fn every_block_that_matches_the_repository_applies() {
        let files =
            files("repo **\nread @anyone\nrepo team/*\nwrite @authenticated\nrepo other\ndeny bob", "");
        assert_eq!(verbs(&files, "team/app", Some("bob")), [Verb::Read, Verb::Write]);
        assert_eq!(verbs(&files, "team/app/deeper", Some("bob")), [Verb::Read]);
        assert_eq!(verbs(&files, "team/app", None), [Verb::Read]);
    }

    #[test]
    fn groups_nest_even_in_a_circle() {
        let files = files("group a bob @b\ngroup b @a\nrepo app\nwrite @b", "");
        assert_eq!(verbs(&files, "app", Some("bob")), [Verb::Write]);
        assert_eq!(verbs(&files, "app", Some("eve")), []);
    }

    #[test]
    fn a_repository_cannot_add_members_to_a_group_of_the_central_rules() {
        let files = files("group admins alice\nrepo app\nforce @admins", "group admins eve\nread @admins");
        assert_eq!(verbs(&files, "app", Some("eve")), [Verb::Read]);
        assert_eq!(verbs(&files, "app", Some("alice")), [Verb::Force, Verb::Read]);
    }

    #[test]
    fn the_owner_is_the_user_whom_the_segment_names() {
        let files = files("repo users/{owner}/*\nforce @owner", "");
        assert_eq!(verbs(&files, "users/bob/eve", Some("bob")), [Verb::Force]);
        assert_eq!(verbs(&files, "users/bob/eve", Some("eve")), []);
    }

    #[test]
    fn another_spelling_of_a_name_is_denied_but_gets_no_grant() {
        let files = files("repo app\nwrite Bob\ndeny Bob", "");
        assert_eq!(verbs(&files, "app", Some("BOB")), [Verb::Deny]);
    }

    #[test]
    fn the_largest_limit_applies_wherever_it_stands() {
        let files = files("repo app\nlimit file 2KiB\nrepo **\nlimit file 1KiB", "");
        let rules = files.rules(b"app", &caller(None)).unwrap();
        assert_eq!(rules.limit(LimitKind::File).unwrap().size.0, 2048);
        assert!(rules.limit(LimitKind::Push).is_none());
    }

    #[test]
    fn the_index_finds_the_same_rules_in_the_same_order() {
        let files = files("repo a/b\nread bob\nrepo ** a/*\nwrite bob\nrepo a/b*/** c\ndeny bob", "");
        let bob = caller(Some("bob"));
        let lines = |rules: Rules| Vec::from_iter(rules.rules.iter().map(|rule| rule.statement.line));
        for name in ["a", "a/b", "a/bc/d", "c", "d"].map(str::as_bytes) {
            assert_eq!(
                lines(files.index(&bob).unwrap().rules(name)),
                lines(files.rules(name, &bob).unwrap())
            );
        }
    }
}
