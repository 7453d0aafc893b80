//! Statements that other statements keep from doing what they seem to do.

use super::Report;
use super::patterns::Reach;
use crate::acl::BuiltInGroup::{self, Anyone, Authenticated};
use crate::acl::Verb;
use crate::acl::outline::{Block, Line};
use crate::base::pattern::Pattern;
use std::collections::HashMap;

/// The widest line that lets everybody read a repository.
struct Opening {
    place: String,
    repositories: usize,
}

pub fn check(blocks: &[Reach], report: &mut Report) {
    let (to_anyone, to_users) = (openings(blocks, Anyone), openings(blocks, Authenticated));
    for reach in blocks {
        check_empty(reach, report);
        check_denials(reach, opening_of(reach, &to_anyone), report);
        check_protections(reach, report);
        let open = [(Anyone, &to_anyone), (Authenticated, &to_users)];
        let wider = open.into_iter().find_map(|(group, openings)| {
            let opening = opening_of(reach, openings)?;
            (opening.repositories > reach.repositories.len()).then_some((group, opening))
        });
        if let Some((group, opening)) = wider {
            check_readers(reach, group, opening, report);
        }
    }
}

fn granting(block: &Block, group: BuiltInGroup) -> Option<&Line> {
    block.lines.iter().find(|line| line.lets_read() && line.names_built_in(group))
}

/// By the number of each repository that the built-in `group` may read.
fn openings(blocks: &[Reach], group: BuiltInGroup) -> HashMap<usize, Opening> {
    let mut open: Vec<_> =
        blocks.iter().filter_map(|reach| Some((reach, granting(reach.block, group)?))).collect();
    open.sort_by_key(|(reach, _)| std::cmp::Reverse(reach.repositories.len()));
    let mut openings = HashMap::new();
    for (Reach { outline, repositories, .. }, line) in open {
        for number in repositories.iter() {
            let opening = || Opening { place: outline.place(line), repositories: repositories.len() };
            openings.entry(*number).or_insert_with(opening);
        }
    }
    openings
}

/// That of the block's first repository, if all of them have one.
fn opening_of<'a>(reach: &Reach, openings: &'a HashMap<usize, Opening>) -> Option<&'a Opening> {
    let first = openings.get(reach.repositories.first()?)?;
    reach.repositories.iter().all(|number| openings.contains_key(number)).then_some(first)
}

/// Two `repo` lines in a row look as if they shared the statements below.
fn check_empty(Reach { outline, block, .. }: &Reach, report: &mut Report) {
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

fn check_denials(Reach { outline, block, .. }: &Reach, to_anyone: Option<&Opening>, report: &mut Report) {
    let is_open = granting(block, Anyone).is_some();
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
        } else if let Some(Opening { place: other, .. }) = to_anyone {
            report.warn(format_args!(
                "{place}: whoever is denied here can still read without a login; to stop that, write \
                 `@authenticated` in place of `@anyone` at {other}"
            ));
        }
    }
}

/// A `read` line for a few looks as if it took the place of a wider block's.
fn check_readers(
    Reach { outline, block, .. }: &Reach,
    group: BuiltInGroup,
    wider: &Opening,
    report: &mut Report,
) {
    let is_narrower = |line: &&Line| !line.names_built_in(Anyone) && !line.names_built_in(group);
    if let Some(line) = block.all(Verb::Read).find(is_narrower).filter(|_| granting(block, group).is_none()) {
        report.warn(format_args!(
            "{}: this keeps nobody out, as grants add up and {} lets `@{group}` read; for a private repository, \
             narrow the `repo` line there",
            outline.place(line),
            wider.place
        ));
    }
}

fn check_protections(Reach { outline, block, .. }: &Reach, report: &mut Report) {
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
