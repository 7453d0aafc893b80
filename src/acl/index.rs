//! One caller's rules for many repositories, at a cost that does not grow with the number of blocks.

use super::rules::CallerNames;
use super::{Acl, AclFiles, Rules};
use crate::identity::Caller;
use bstr::ByteSlice;
use std::collections::HashMap;

/// Gives what [`AclFiles::rules`] gives, for repositories that have no file of their own.
pub struct Index<'a> {
    acl: &'a Acl,
    names: CallerNames<'a>,
    /// The numbers of the blocks, by the [fixed start](crate::base::pattern::Pattern::fixed_start) of each
    /// of their patterns.
    blocks: HashMap<&'a [u8], Vec<usize>>,
}

impl AclFiles {
    /// Indexes the central file, if there is one.
    pub fn index<'a>(&'a self, caller: &'a Caller) -> Option<Index<'a>> {
        let acl = self.central.as_ref()?.as_ref().as_ref()?;
        let mut names = CallerNames::of(caller, self);
        names.add_groups(&[acl]);
        let mut blocks: HashMap<_, Vec<_>> = HashMap::new();
        for (number, block) in acl.blocks.iter().enumerate() {
            for pattern in &block.repositories {
                blocks.entry(pattern.fixed_start()).or_default().push(number);
            }
        }
        Some(Index { acl, names, blocks })
    }
}

impl<'a> Index<'a> {
    pub fn rules(&self, repository: &[u8]) -> Rules<'a> {
        let folders = repository.find_iter("/").map(|slash| &repository[..=slash]);
        let starts = folders.chain([b"", repository]);
        let mut numbers: Vec<usize> =
            starts.filter_map(|start| self.blocks.get(start)).flatten().copied().collect();
        numbers.sort_unstable();
        numbers.dedup();
        let mut rules = Rules::default();
        for number in numbers {
            rules.add_block(self.acl, &self.acl.blocks[number], repository, &self.names);
        }
        rules
    }
}
