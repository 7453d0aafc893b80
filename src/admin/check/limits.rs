//! `limit` lines that do not bound what they seem to.

use super::Report;
use super::name_index::overlap;
use super::patterns::ResolvedBlock;
use crate::acl::outline::{Line, Name, Outline};
use crate::base::pattern::Pattern;
use crate::config::Size;

/// Whoever writes a smaller number without a unit hardly means bytes.
const SMALLEST_BARE_NUMBER: u64 = 10_000;

pub fn check_unit(outline: &Outline, line: &Line, report: &mut Report) {
    let Some((number, (kind, _))) = line.bare_number().zip(line.limit) else { return };
    let advice = match number {
        0 => "for no limit, remove the line".into(),
        1..SMALLEST_BARE_NUMBER => format!("give it a unit, as in `limit {} {number}MiB`", kind.name()),
        _ => return,
    };
    report.warn(format_args!("{}: this is only {number} bytes; {advice}", outline.place(line)));
}

/// The largest limit applies, so a block can raise a wider one's limit but not lower it.
pub fn check_overruled(blocks: &[ResolvedBlock], report: &mut Report) {
    let lines =
        blocks.iter().flat_map(|resolved| resolved.block.lines.iter().map(move |line| (resolved, line)));
    let limits: Vec<_> = lines.filter_map(|(resolved, line)| Some((resolved, line, line.limit?))).collect();
    for &(resolved, line, (kind, Size(bytes))) in &limits {
        let larger = limits.iter().filter(|(.., (other_kind, size))| *other_kind == kind && size.0 > bytes);
        let wider = larger.filter(|(other, ..)| includes(other, resolved));
        if let Some((other, other_line, (_, size))) = wider.max_by_key(|(.., (_, size))| size.0) {
            report.warn(format_args!(
                "{}: the largest limit applies, and {} allows {size}; write the smaller limit there, and the \
                 larger one for the repositories that need it",
                resolved.outline.place(line),
                other.outline.place(other_line)
            ));
        }
    }
}

/// Whether `wider` is about all that one of `block`'s patterns could ever match. Going by today's repositories
/// would take a default for useless while only its exceptions exist.
fn includes(wider: &ResolvedBlock, block: &ResolvedBlock) -> bool {
    let (Some(wider_head), Some(head)) = (&wider.block.repo_line, &block.block.repo_line) else {
        return block.block.repo_line.is_none() && overlap(&wider.repositories, &block.repositories);
    };
    head.patterns().map(example).any(|name| wider_head.patterns().any(|(_, pattern)| pattern.matches(&name)))
}

/// Returns a name for the pattern in which only a wildcard of the same reach can match each wildcard.
fn example((name, pattern): (&Name, &Pattern)) -> Vec<u8> {
    let filled = || name.text.trim_end_matches(".git").replace("**", "\0/\0").replace('*', "\0").into();
    pattern.literal().map_or_else(filled, |literal| literal.to_vec())
}
