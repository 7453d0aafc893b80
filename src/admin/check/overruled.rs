//! Statements that other statements keep from doing what they seem to do.

use super::Report;
use super::patterns::ResolvedBlock;
use crate::acl::BuiltInGroup::{self, Anyone, Authenticated};
use crate::acl::Verb;
use crate::acl::outline::{Block, Line};
use crate::base::pattern::Pattern;
use std::collections::HashMap;

/// Of the lines that let a built-in group read a repository, the one that covers the most
/// repositories.
struct OpenGrant {
    place: String,
    repositories: usize,
}

pub fn check(blocks: &[ResolvedBlock], report: &mut Report) {
    let (to_anyone, to_users) = (open_grants(blocks, Anyone), open_grants(blocks, Authenticated));
    for resolved in blocks {
        check_empty(resolved, report);
        check_denials(resolved, open_grant_of(resolved, &to_anyone), report);
        check_protections(resolved, report);
        let open = [(Anyone, &to_anyone), (Authenticated, &to_users)];
        let wider = open.into_iter().find_map(|(group, open_grants)| {
            let grant = open_grant_of(resolved, open_grants)?;
            (grant.repositories > resolved.repositories.len()).then_some((group, grant))
        });
        if let Some((group, grant)) = wider {
            check_readers(resolved, group, grant, report);
        }
    }
}

fn grant_to(block: &Block, group: BuiltInGroup) -> Option<&Line> {
    block.lines.iter().find(|line| line.lets_read() && line.names_built_in(group))
}

/// Returns the widest grant for each repository that `group` may read, by the repository's number.
fn open_grants(blocks: &[ResolvedBlock], group: BuiltInGroup) -> HashMap<usize, OpenGrant> {
    let mut open: Vec<_> =
        blocks.iter().filter_map(|resolved| Some((resolved, grant_to(resolved.block, group)?))).collect();
    open.sort_by_key(|(resolved, _)| std::cmp::Reverse(resolved.repositories.len()));
    let mut open_grants = HashMap::new();
    for (ResolvedBlock { outline, repositories, .. }, line) in open {
        for number in repositories.iter() {
            let grant = || OpenGrant { place: outline.place(line), repositories: repositories.len() };
            open_grants.entry(*number).or_insert_with(grant);
        }
    }
    open_grants
}

/// Returns the grant for the block's first repository, if each of its repositories has one.
fn open_grant_of<'a>(
    resolved: &ResolvedBlock,
    open_grants: &'a HashMap<usize, OpenGrant>,
) -> Option<&'a OpenGrant> {
    let first = open_grants.get(resolved.repositories.first()?)?;
    resolved.repositories.iter().all(|number| open_grants.contains_key(number)).then_some(first)
}

/// Two `repo` lines in a row look as if they shared the statements below.
fn check_empty(ResolvedBlock { outline, block, .. }: &ResolvedBlock, report: &mut Report) {
    if let Some(head) =
        block.repo_line.as_ref().filter(|_| block.lines.is_empty() && outline.mistakes.is_empty())
    {
        report.warn(format_args!(
            "{}: no statement follows this `repo` line; to share the next block's, write all patterns on one \
             line, as in `repo ONE OTHER`",
            outline.place(head)
        ));
    }
}

fn check_denials(
    ResolvedBlock { outline, block, .. }: &ResolvedBlock,
    to_anyone: Option<&OpenGrant>,
    report: &mut Report,
) {
    let is_open = grant_to(block, Anyone).is_some();
    for line in block.all(Verb::Deny) {
        let place = outline.place(line);
        if let Some(group) = [Anyone, Authenticated].into_iter().find(|group| line.names_built_in(*group))
            && block.lines.iter().any(Line::lets_read)
        {
            report.warn(format_args!(
                "{place}: `deny @{group}` shuts out every user, those of this block's grants too; remove it, as \
                 what is not granted is refused anyway"
            ));
        } else if line.names_built_in(Anyone) {
            continue;
        } else if is_open {
            report.warn(format_args!(
                "{place}: whoever is denied here can still read without a login; to stop that, write \
                 `read @authenticated` in place of `read @anyone`"
            ));
        } else if let Some(OpenGrant { place: other, .. }) = to_anyone {
            report.warn(format_args!(
                "{place}: whoever is denied here can still read without a login; to stop that, write \
                 `@authenticated` in place of `@anyone` at {other}"
            ));
        }
    }
}

/// A `read` line for a few looks as if it took the place of a wider block's.
fn check_readers(
    ResolvedBlock { outline, block, .. }: &ResolvedBlock,
    group: BuiltInGroup,
    wider: &OpenGrant,
    report: &mut Report,
) {
    let is_narrower = |line: &&Line| !line.names_built_in(Anyone) && !line.names_built_in(group);
    if let Some(line) = block.all(Verb::Read).find(is_narrower).filter(|_| grant_to(block, group).is_none()) {
        report.warn(format_args!(
            "{}: this keeps nobody out, as grants add up and {} lets `@{group}` read; for a private repository, \
             narrow the `repo` line there",
            outline.place(line),
            wider.place
        ));
    }
}

fn check_protections(ResolvedBlock { outline, block, .. }: &ResolvedBlock, report: &mut Report) {
    let mut protected: HashMap<&Pattern, &Line> = HashMap::new();
    let has_people = |line: &Line| line.who().next().is_some();
    for line in block.all(Verb::Protect) {
        for (name, pattern) in line.patterns() {
            let first = protected.entry(pattern).or_insert(line);
            if !has_people(first) {
                *first = line;
            } else if first.number != line.number && has_people(line) {
                report.warn(format_args!(
                    "{}: only those whom line {} names too can push to `{}`; to let both push, write all names \
                     after one `by`",
                    outline.place(line),
                    first.number,
                    name.text
                ));
            }
        }
    }
    for line in block.all(Verb::Force) {
        for (name, pattern) in line.patterns() {
            if let Some(protection) = protected.get(pattern) {
                report.warn(format_args!(
                    "{}: nobody can rewind or delete `{}`, as line {} protects it; write `write` in place of \
                     `force`, or remove the protection",
                    outline.place(line),
                    name.text,
                    protection.number
                ));
            }
        }
    }
}
