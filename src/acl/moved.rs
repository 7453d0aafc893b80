//! `moved NAME`: where a repository is now.

use super::{Acl, AclFiles, Block};
use crate::base::pattern::Pattern;
use bstr::{BStr, BString};

#[derive(Debug)]
pub struct Move {
    pub line: usize,
    /// The number of the `repo` line above it.
    pub block_line: usize,
    /// Whether the block is about other repositories too.
    pub is_shared: bool,
    pub to: BString,
}

impl Acl {
    /// Records that the repositories of the last block are now at `to`, which the line spells `name`.
    pub(super) fn add_move(&mut self, line: usize, name: &str, to: &Pattern) -> Result<(), String> {
        let (Some(Block { line: block_line, repositories, .. }), Some(to)) =
            (self.blocks.last(), to.literal())
        else {
            return Err("`moved` needs a `repo` line above it, and one name".into());
        };
        for pattern in repositories {
            let from = pattern.literal().ok_or("the `repo` line above `moved` must have no wildcard")?;
            if from == to {
                return Err(format!("`{name}` cannot have moved to itself; write its new name"));
            }
            let this =
                Move { line, block_line: *block_line, is_shared: repositories.len() > 1, to: to.into() };
            if let Some(other) = self.moves.insert(from.into(), this).filter(|other| other.to != to) {
                return Err(format!(
                    "line {} says that `{from}` has moved elsewhere; remove one",
                    other.line
                ));
            }
        }
        Ok(())
    }

    pub fn move_of(&self, name: &[u8]) -> Option<&Move> {
        self.moves.get(BStr::new(name))
    }

    pub fn moves_to(&self, name: &[u8]) -> impl Iterator<Item = &Move> {
        self.moves.values().filter(move |moved| moved.to == name)
    }
}

impl AclFiles {
    pub fn move_of(&self, name: &[u8]) -> Option<&Move> {
        self.all().find_map(|acl| acl.move_of(name))
    }
}
