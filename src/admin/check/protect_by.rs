//! Names after `protect ... by` that have no grant to push with. `by` itself grants nothing.

use super::Report;
use super::logins::LoginSources;
use super::outlines::Outlines;
use super::patterns::ResolvedBlock;
use crate::acl::outline::{Line, Name};
use crate::acl::{Meaning, Verb, Who};
use crate::base::pattern::Pattern;
use crate::identity::groups::{self, GroupFile};
use std::collections::{HashMap, HashSet};

#[derive(Clone, PartialEq, Eq, Hash)]
enum Member {
    User(Vec<u8>),
    Group(String),
    /// This stands for any built-in group, since anybody may be in one.
    Everybody,
}

impl Member {
    fn of(name: &Name) -> Option<Self> {
        match &name.meaning {
            Meaning::Who(Who::User(user)) => Some(Self::User(user.clone())),
            Meaning::Who(Who::Group(key)) | Meaning::NewGroup(key) => Some(Self::Group(key.clone())),
            Meaning::Who(Who::BuiltIn(_)) => Some(Self::Everybody),
            Meaning::Repository(_) | Meaning::Ref(_) => None,
        }
    }
}

type Links = HashMap<Member, Vec<Member>>;

/// Who is in which group. The groups of all files count as one set, which can hide a finding but
/// never make a false one.
#[derive(Default)]
struct Memberships {
    members: Links,
    groups: Links,
}

impl Memberships {
    fn new(outlines: &Outlines, file: Option<&GroupFile>) -> Self {
        let mut memberships = Self::default();
        for line in outlines.all().flat_map(|outline| &outline.group_lines) {
            let mut names = line.names.iter().filter_map(Member::of);
            let Some(group) = names.next() else { continue };
            for member in names {
                memberships.add(group.clone(), member);
            }
        }
        for (user, membership) in file.into_iter().flat_map(GroupFile::memberships) {
            memberships.add(Member::Group(membership.group.clone()), Member::User(user.into()));
        }
        memberships
    }

    fn add(&mut self, group: Member, member: Member) {
        self.groups.entry(member.clone()).or_default().push(group.clone());
        self.members.entry(group).or_default().push(member);
    }

    /// Returns every name under which a grant reaches `member`, or somebody in it. Returns `None`
    /// if it holds everybody.
    fn names_for(&self, member: Member) -> Option<HashSet<Member>> {
        let mut inside = reachable(HashSet::from([member]), &self.members);
        inside.insert(Member::Everybody).then(|| reachable(inside, &self.groups))
    }
}

/// Returns `found`, with all that `links` lead to from there.
fn reachable(mut found: HashSet<Member>, links: &Links) -> HashSet<Member> {
    let mut unvisited: Vec<Member> = found.iter().cloned().collect();
    while let Some(member) = unvisited.pop() {
        for next in links.get(&member).into_iter().flatten() {
            if found.insert(next.clone()) {
                unvisited.push(next.clone());
            }
        }
    }
    found
}

/// Warns only where it is sure: of a name with which nobody can write to any of the line's refs, in any
/// of its block's repositories.
pub fn check(outlines: &Outlines, blocks: &[ResolvedBlock], logins: &LoginSources, report: &mut Report) {
    let memberships = Memberships::new(outlines, logins.groups.as_ref());
    let has_external_groups = groups::has_external_groups(logins.auth);
    let mut blocks_of: HashMap<usize, Vec<&ResolvedBlock>> = HashMap::new();
    for resolved in blocks.iter().filter(|resolved| resolved.block.lines.iter().any(Line::lets_push)) {
        for number in resolved.repositories.iter() {
            blocks_of.entry(*number).or_default().push(resolved);
        }
    }
    // A misspelt name has its warning, and must not be given a grant.
    let already_reported = report.places();
    let mut known_names = HashMap::new();

    for ResolvedBlock { outline, block, repositories } in
        blocks.iter().filter(|resolved| !resolved.repositories.is_empty())
    {
        for line in block.all(Verb::Protect).filter(|line| !already_reported.contains(&outline.place(line))) {
            let writers = || {
                let blocks = repositories.iter().filter_map(|number| blocks_of.get(number)).flatten();
                let lines = blocks.flat_map(|resolved| &resolved.block.lines);
                let grants = lines.filter(|grant| grant.lets_push() && may_share_a_ref(grant, line));
                grants.flat_map(|grant| &grant.names).filter_map(Member::of)
            };
            for (name, member) in line.names.iter().filter_map(|name| Some((name, Member::of(name)?))) {
                let names =
                    known_names.entry(member.clone()).or_insert_with(|| memberships.names_for(member));
                let Some(names) = names else { continue };
                // Anybody may be in a group of the directory or the web server.
                let may_have = |writer: &Member| {
                    has_external_groups
                        && (matches!(writer, Member::Group(_))
                            || !matches!(name.meaning, Meaning::Who(Who::User(_))))
                };
                if !writers().any(|writer| names.contains(&writer) || may_have(&writer)) {
                    let refs: Vec<&str> = line.patterns().map(|(name, _)| line.as_typed(name)).collect();
                    report.warn(format_args!(
                        "{}: `by` grants nothing, and no rule lets `{1}` write there; add the line `write {1} on {2}`",
                        outline.place(line),
                        line.as_typed(name),
                        refs.join(" ")
                    ));
                }
            }
        }
    }
}

fn may_share_a_ref(grant: &Line, protection: &Line) -> bool {
    // Protection holds inside every namespace.
    let covers = |granted: &Pattern| {
        granted.starts_with("refs/namespaces/")
            || protection.patterns().any(|(_, protected)| protected.may_overlap(granted))
    };
    grant.patterns().next().is_none() || grant.patterns().any(|(_, granted)| covers(granted))
}
