//! The names of repositories or refs, arranged so that a pattern need not be tried on each.

use super::dictionary::{Dictionary, WildcardSides};
use crate::base::pattern::Pattern;
use bstr::{BString, ByteSlice};
use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

/// Repositories by their numbers, in ascending order.
pub type RepositorySet = Rc<[usize]>;

pub struct NameIndex {
    /// Each name with the repositories that have it, sorted by name.
    names: Vec<(BString, Vec<usize>)>,
    /// Indices into `names`, sorted by the name read backward.
    by_end: OnceCell<Vec<usize>>,
    cache: RefCell<HashMap<Pattern, RepositorySet>>,
    words: OnceCell<Dictionary>,
}

impl NameIndex {
    /// Takes each name with the number of a repository that has it.
    pub fn new<'a>(names: impl Iterator<Item = (&'a BString, usize)>) -> Self {
        let mut repositories = BTreeMap::<_, Vec<_>>::new();
        for (name, holder) in names {
            repositories.entry(name).or_default().push(holder);
        }
        let names =
            repositories.into_iter().map(|(name, repositories)| (name.clone(), repositories)).collect();
        Self { names, by_end: OnceCell::new(), cache: RefCell::default(), words: OnceCell::new() }
    }

    /// Returns the repositories that have a name which `pattern` matches.
    pub fn repositories_matching(&self, pattern: &Pattern) -> RepositorySet {
        if let Some(cached) = self.cache.borrow().get(pattern) {
            return Rc::clone(cached);
        }
        let candidates = self.candidates(pattern).into_iter().map(|at| &self.names[at]);
        let matching = candidates.filter(|(name, _)| pattern.matches(name));
        let repositories =
            repository_set(matching.flat_map(|(_, repositories)| repositories.iter().copied()));
        self.cache.borrow_mut().insert(pattern.clone(), Rc::clone(&repositories));
        repositories
    }

    /// Returns the indices of the names that start as the pattern does, or of those that end as it
    /// does if they are fewer.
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

    /// Returns variants of the pattern `written` in which one word, or all of it, is changed to a
    /// similar one that exists.
    pub fn respellings(&self, written: &str) -> Vec<String> {
        let words = self.words.get_or_init(|| {
            let names = || self.names.iter().filter_map(|(name, _)| name.to_str().ok());
            let short_names = names().filter_map(|name| name.strip_prefix("refs/heads/"));
            names().flat_map(|name| name.split('/')).chain(names()).chain(short_names).collect()
        });
        let mut respellings = Vec::new();
        if written.contains('/') && !written.contains(['*', '{']) {
            respellings.extend(words.one_typo_from(written).into_iter().map(String::from));
        }
        let mut start = 0;
        for word in written.split(['/', '*']) {
            let (before, after) = (&written[..start], &written[start + word.len()..]);
            start += word.len() + 1;
            let wildcards = WildcardSides { before: before.ends_with('*'), after: after.starts_with('*') };
            if !word.is_empty() && !word.starts_with('{') {
                respellings
                    .extend(words.near(word, wildcards).iter().map(|new| [before, new, after].concat()));
            }
        }
        respellings
    }
}

pub fn repository_set(numbers: impl Iterator<Item = usize>) -> RepositorySet {
    let mut numbers: Vec<usize> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers.into()
}

pub fn overlap(one: &[usize], other: &[usize]) -> bool {
    let (few, many) = if one.len() < other.len() { (one, other) } else { (other, one) };
    few.iter().any(|number| many.binary_search(number).is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 6] = ["app", "app2", "team/app", "team/lib", "team/x/app", "webapp"];

    fn index() -> NameIndex {
        NameIndex::new(NAMES.map(BString::from).iter().zip(0..))
    }

    #[test]
    fn the_index_finds_what_trying_each_name_would() {
        for text in ["app", "ap", "app*", "*app", "**/app", "team/*", "team/**", "t*/l*b", "**"] {
            let pattern = Pattern::repository(text).unwrap();
            let expected = (0..NAMES.len()).filter(|at| pattern.matches(NAMES[*at].as_bytes()));
            assert_eq!(*index().repositories_matching(&pattern), Vec::from_iter(expected), "{text}");
        }
    }

    #[test]
    fn a_typo_in_one_segment_is_respelt_with_the_wildcard_kept() {
        assert_eq!(index().respellings("taem/*"), ["team/*"]);
    }
}
