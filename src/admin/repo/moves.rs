//! Keeping the `moved` statements of the central rules right when names change hands.

use crate::acl::{AclKind, parse, quoted};
use anyhow::{Context, Result};
use bstr::{BString, ByteSlice};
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
    let Some(moved) = acl.move_of(name).filter(|moved| !moved.is_shared) else { return text.to_vec() };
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
    fn renaming_back_removes_the_first_move() {
        let text = rename(&rename(b"# rules\n", "a", "b"), "b", "a");
        assert_eq!(text.as_bstr(), "# rules\n\nrepo b\n    moved a\n");
    }
}
