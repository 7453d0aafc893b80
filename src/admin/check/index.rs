//! The names of repositories or refs, arranged so that a pattern need not be tried on each.

use super::words::{Open, Words};
use crate::base::pattern::Pattern;
use bstr::{BString, ByteSlice};
use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

/// Repositories by their numbers, in ascending order.
pub type Holders = Rc<[usize]>;

pub struct Index {
    /// Sorted, each with the repositories that have it.
    names: Vec<(BString, Vec<usize>)>,
    /// Places in `names`, sorted by the name read backward.
    by_end: OnceCell<Vec<usize>>,
    known: RefCell<HashMap<Pattern, Holders>>,
    words: OnceCell<Words>,
}

impl Index {
    /// From each name with the number of a repository that has it.
    pub fn new<'a>(names: impl Iterator<Item = (&'a BString, usize)>) -> Self {
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (name, holder) in names {
            holders.entry(name).or_default().push(holder);
        }
        let names = holders.into_iter().map(|(name, holders)| (name.clone(), holders)).collect();
        Self { names, by_end: OnceCell::new(), known: RefCell::default(), words: OnceCell::new() }
    }

    /// The repositories that have a name which `pattern` matches.
    pub fn holders(&self, pattern: &Pattern) -> Holders {
        if let Some(known) = self.known.borrow().get(pattern) {
            return Rc::clone(known);
        }
        let candidates = self.candidates(pattern).into_iter().map(|at| &self.names[at]);
        let matching = candidates.filter(|(name, _)| pattern.matches(name));
        let holders = sorted(matching.flat_map(|(_, holders)| holders.iter().copied()));
        self.known.borrow_mut().insert(pattern.clone(), Rc::clone(&holders));
        holders
    }

    /// The names with the pattern's start, or those with its end if they are fewer.
    fn candidates(&self, pattern: &Pattern) -> Vec<usize> {
        let (start, end) = (pattern.start(), pattern.end());
        let first = self.names.partition_point(|(name, _)| name.as_slice() < start);
        let count = self.names[first..].partition_point(|(name, _)| name.starts_with(start));
        if pattern.literal().is_some() {
            return (first..first + count.min(1)).collect();
        }
        let backward = |at: &usize| self.names[*at].0.iter().rev();
        let by_end = self.by_end.get_or_init(|| {
            let mut places: Vec<usize> = (0..self.names.len()).collect();
            places.sort_by(|one, other| backward(one).cmp(backward(other)));
            places
        });
        let from = &by_end[by_end.partition_point(|at| backward(at).lt(end.iter().rev()))..];
        let ending = &from[..from.partition_point(|at| self.names[*at].0.ends_with(end))];
        if ending.len() < count { ending.to_vec() } else { (first..first + count).collect() }
    }

    /// The pattern `written` with one of its words, or all of it, changed to a known one that is like it.
    pub fn respellings(&self, written: &str) -> Vec<String> {
        let words = self.words.get_or_init(|| {
            let names = || self.names.iter().filter_map(|(name, _)| name.to_str().ok());
            let short_names = names().filter_map(|name| name.strip_prefix("refs/heads/"));
            names().flat_map(|name| name.split('/')).chain(names()).chain(short_names).collect()
        });
        let mut respellings = Vec::new();
        if written.contains('/') && !written.contains(['*', '{']) {
            respellings.extend(words.one_slip_from(written).into_iter().map(String::from));
        }
        let mut start = 0;
        for word in written.split(['/', '*']) {
            let (before, after) = (&written[..start], &written[start + word.len()..]);
            start += word.len() + 1;
            let open = Open { before: before.ends_with('*'), after: after.starts_with('*') };
            if !word.is_empty() && word != "{owner}" {
                respellings.extend(words.near(word, open).iter().map(|new| [before, new, after].concat()));
            }
        }
        respellings
    }
}

pub fn sorted(numbers: impl Iterator<Item = usize>) -> Holders {
    let mut numbers: Vec<usize> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers.into()
}

pub fn overlap(one: &[usize], other: &[usize]) -> bool {
    let (few, many) = if one.len() < other.len() { (one, other) } else { (other, one) };
    few.iter().any(|number| many.binary_search(number).is_ok())
}
