//! Keeping the `moved` statements of the central rules right when names change hands.

use crate::acl::outline::Outline;
use crate::acl::{AclKind, Move, parse, quoted};
use anyhow::{Context, Result};
use bstr::{BString, ByteSlice};
use std::collections::BTreeSet;
use std::path::Path;

fn statement(to: &BString) -> String {
    format!("    moved {}", quoted(&to.to_str_lossy()))
}

/// Returns the rules with one more `moved` block, in place of one that an earlier rename left for
/// `old`.
pub fn with_move(text: &[u8], file: &Path, old: &BString, new: &BString) -> Result<Vec<u8>> {
    // The repository that had the new name before keeps its older names.
    let text = &with_moves_past(text, new)[..];
    let read = |text: &[u8]| {
        parse::parse(&text.to_str_lossy(), AclKind::Central).map_err(|mistake| mistake.in_file(file))
    };
    let acl = read(text)?;
    let earlier = acl.move_of(old);
    if earlier.is_some_and(|moved| moved.to == *new) {
        return Ok(text.to_vec());
    }
    let mut lines: Vec<Vec<u8>> = text.lines().map(Into::into).collect();
    let statement = statement(new);
    match earlier.filter(|moved| !moved.is_shared) {
        Some(moved) => lines[moved.line - 1] = statement.into(),
        None => lines.push(format!("\nrepo {}\n{statement}", quoted(&old.to_str_lossy())).into()),
    }
    let text = [bstr::join("\n", lines), b"\n".into()].concat();
    read(&text).context("the rules cannot take the move")?;
    Ok(text)
}

/// Returns the rules without the `moved` statement for `name`, which a repository has again.
fn without_move(text: &[u8], name: &BString) -> Vec<u8> {
    let acl = parse::parse(&text.to_str_lossy(), AclKind::Central).unwrap_or_default();
    let moved = acl.move_of(name).filter(|moved| !moved.is_shared);
    moved.map_or_else(|| text.to_vec(), |moved| without_statement(text, moved))
}

/// Removes its `repo` line too, if nothing else stands under that.
fn without_statement(text: &[u8], moved: &Move) -> Vec<u8> {
    let mut lines: Vec<&[u8]> = text.lines_with_terminator().collect();
    let next = lines[moved.line..].iter().find_map(|line| line.fields().next());
    let is_whole_block = moved.block_line + 1 == moved.line && next.is_none_or(|word| word == b"repo");
    let mut first = if is_whole_block { moved.block_line } else { moved.line };
    if is_whole_block && first > 1 && lines[first - 2].trim().is_empty() {
        first -= 1;
    }
    lines.drain(first - 1..moved.line);
    lines.concat()
}

/// Returns the names from which a `moved` statement leads straight to `name`.
pub fn names_moved_to(text: &[u8], name: &BString) -> Vec<String> {
    let acl = parse::parse(&text.to_str_lossy(), AclKind::Central).unwrap_or_default();
    let outline = Outline::parse("".as_ref(), text, AclKind::Central);
    let all = outline.repo_lines().flat_map(|head| head.patterns()).filter_map(|(_, it)| it.literal());
    let old = all.filter(|old| acl.move_of(old).is_some_and(|moved| moved.to == *name));
    Vec::from_iter(BTreeSet::from_iter(old.map(|old| old.to_str_lossy().into_owned())))
}

/// Returns the rules without the statements that lead to `name`, and without an idle one that leads from it.
/// That one would take the clones of a deleted repository to the one that had the name before.
pub fn without_moves_of(text: &[u8], name: &BString) -> Vec<u8> {
    let mut text = without_move(text, name);
    loop {
        let acl = parse::parse(&text.to_str_lossy(), AclKind::Central).unwrap_or_default();
        let Some(moved) = acl.moves_to(name).next() else { return text };
        text = without_statement(&text, moved);
    }
}

/// Returns the rules with a move to `name` from each of `old_names` that leads nowhere yet.
pub fn with_moves_back(text: &[u8], file: &Path, old_names: &[BString], name: &BString) -> Result<Vec<u8>> {
    let acl = parse::parse(&text.to_str_lossy(), AclKind::Central).unwrap_or_default();
    let mut unused = old_names.iter().filter(|old| acl.move_of(old).is_none());
    unused.try_fold(text.to_vec(), |text, old| with_move(&text, file, old, name))
}

/// Returns the rules as they should be after a rename from `old`. `name` is where the repository is
/// now, which is `old` if the rename failed.
pub fn after_rename(text: &[u8], name: &BString, old: &BString) -> Vec<u8> {
    with_moves_past(&without_move(text, name), old)
}

/// Returns the rules with each move to the former name `name` pointed at where that leads. Another
/// repository can then take `name` without getting the clones of those older names.
pub fn with_moves_past(text: &[u8], name: &BString) -> Vec<u8> {
    let acl = parse::parse(&text.to_str_lossy(), AclKind::Central).unwrap_or_default();
    let Some(onward) = acl.move_of(name) else { return text.to_vec() };
    let replacement = statement(&onward.to) + "\n";
    let mut lines: Vec<&[u8]> = text.lines_with_terminator().collect();
    // No name may lead to itself.
    let is_circle = |line| acl.move_of(&onward.to).is_some_and(|back| back.line == line);
    for moved in acl.moves_to(name).filter(|moved| !is_circle(moved.line)) {
        lines[moved.line - 1] = replacement.as_bytes();
    }
    lines.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rename(text: &[u8], old: &str, new: &str) -> Vec<u8> {
        let (old, new) = (old.into(), new.into());
        after_rename(&with_move(text, "acl".as_ref(), &old, &new).unwrap(), &new, &old)
    }

    #[test]
    fn each_old_name_leads_straight_to_the_newest() {
        let text = rename(&rename(b"# rules\n", "a", "b"), "b", "c");
        assert_eq!(text.as_bstr(), "# rules\n\nrepo a\n    moved c\n\nrepo b\n    moved c\n");
    }

    #[test]
    fn a_deletion_removes_the_moves_to_and_from_the_name_and_no_rule() {
        let text = b"repo a b\n read al\n moved c\nrepo c\n moved d\nrepo e\n moved c\nrepo f\n moved d\n";
        assert_eq!(names_moved_to(text, &"c".into()), ["a", "b", "e"]);
        assert_eq!(without_moves_of(text, &"c".into()).as_bstr(), "repo a b\n read al\nrepo f\n moved d\n");
    }

    #[test]
    fn renaming_back_removes_the_first_move() {
        let text = rename(&rename(b"# rules\n", "a", "b"), "b", "a");
        assert_eq!(text.as_bstr(), "# rules\n\nrepo b\n    moved a\n");
    }
}
