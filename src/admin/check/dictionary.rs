//! Finds the known word that a wrong one was meant to be, at a cost that does not grow with the
//! square of the site.

use crate::base::text::{ldap_normalized, typo_distance};
use std::cell::{Cell, OnceCell};
use std::collections::{BTreeSet, HashMap};

/// Only this many searches compare a word with every known one. After that, only single typos are
/// found.
const MAX_SCANS: usize = 200;
const MAX_CANDIDATES: usize = 20;
/// A typo further into a word than this is found only by a scan.
const MAX_INDEXED_LETTERS: usize = 64;

/// The sides on which a wildcard touches a word.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct WildcardSides {
    pub before: bool,
    pub after: bool,
}

pub struct Dictionary {
    all: Vec<String>,
    /// Two words that are one typo apart have one of their [`shortenings`] in common.
    by_shortening: OnceCell<HashMap<String, Vec<usize>>>,
    scans_left: Cell<usize>,
}

impl<T: Into<String>> FromIterator<T> for Dictionary {
    fn from_iter<I: IntoIterator<Item = T>>(words: I) -> Self {
        let all: BTreeSet<String> = words.into_iter().map(Into::into).collect();
        Self { all: all.into_iter().collect(), by_shortening: OnceCell::new(), scans_left: MAX_SCANS.into() }
    }
}

/// Returns the word in its normalized spelling, both whole and without each one of its letters.
fn shortenings(word: &str) -> Vec<String> {
    let word = ldap_normalized(word.as_bytes());
    let letters = word.char_indices().take(MAX_INDEXED_LETTERS);
    let mut all: Vec<String> =
        letters.map(|(at, letter)| [&word[..at], &word[at + letter.len_utf8()..]].concat()).collect();
    all.push(word);
    all
}

/// Returns those of `candidates` that may be meant by `word`, the likeliest first.
fn ranked<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let spelling = ldap_normalized(word.as_bytes());
    let with_slips = |candidate: &'a str| {
        Some((typo_distance(&spelling, &ldap_normalized(candidate.as_bytes()))?, candidate))
    };
    let close: BTreeSet<_> =
        candidates.filter(|candidate| *candidate != word).filter_map(with_slips).collect();
    close.into_iter().take(MAX_CANDIDATES).map(|(_, candidate)| candidate).collect()
}

impl Dictionary {
    pub fn has(&self, word: &str) -> bool {
        self.all.binary_search_by(|known| known.as_str().cmp(word)).is_ok()
    }

    pub fn nearest(&self, word: &str) -> Option<&str> {
        self.near(word, WildcardSides::default()).first().copied()
    }

    /// Returns other words that are like `word`. Where a wildcard touches it, parts of words count.
    pub fn near(&self, word: &str, wildcards: WildcardSides) -> Vec<&str> {
        if wildcards != WildcardSides::default() {
            return ranked(word, self.scan().flat_map(|known| parts(known, word.len(), wildcards)));
        }
        let found = self.one_typo_from(word);
        if found.is_empty() { ranked(word, self.scan()) } else { found }
    }

    /// Returns other words that differ from `word` by little more than case and one typo.
    pub fn one_typo_from(&self, word: &str) -> Vec<&str> {
        let index = self.by_shortening.get_or_init(|| {
            let mut index = HashMap::<_, Vec<_>>::new();
            for (at, known) in self.all.iter().enumerate() {
                for shortening in shortenings(known) {
                    index.entry(shortening).or_default().push(at);
                }
            }
            index
        });
        let shortenings = shortenings(word);
        let found = shortenings.iter().filter_map(|shortening| index.get(shortening)).flatten();
        ranked(word, found.map(|at| self.all[*at].as_str()))
    }

    /// Returns all words, or none once [`MAX_SCANS`] is reached.
    fn scan(&self) -> impl Iterator<Item = &str> {
        let left = self.scans_left.get();
        self.scans_left.set(left.saturating_sub(1));
        self.all.iter().take(if left > 0 { usize::MAX } else { 0 }).map(String::as_str)
    }
}

/// Returns the parts of `known` that are about `length` bytes long. On a side without a wildcard, a
/// part reaches the end of `known`.
fn parts(known: &str, length: usize, wildcards: WildcardSides) -> Vec<&str> {
    let mut parts = Vec::new();
    for length in (length.saturating_sub(1).max(1)..=length + 1).filter(|length| *length <= known.len()) {
        let last = known.len() - length;
        let starts = if wildcards.after { 0 } else { last }..=if wildcards.before { last } else { 0 };
        parts.extend(starts.filter_map(|start| known.get(start..start + length)));
    }
    parts
}

/// Whether two names are probably both meant, as `team-1` and `team-2` are.
pub fn differ_in_numbers(one: &str, other: &str) -> bool {
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    letters(one) == letters(other)
}
