//! Names for what is kept for a while. Their age shows without opening them, and nobody can guess one.

use crate::base::folder::entries;
use crate::base::os;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, io};

const RANDOM_LETTERS: usize = 28;
/// This is the end of the year 9999, the last that can be printed.
const MAX_MILLISECONDS: u64 = 253_402_300_799_000;

/// It is written as `MILLISECONDS-LETTERS`. Older ones sort first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DatedName {
    milliseconds: u64,
    /// These are capitals, since git allows no digit in the name of a root ref.
    letters: String,
}

impl DatedName {
    pub fn now() -> Self {
        let letters = os::random::<RANDOM_LETTERS>().map(|byte| char::from(b'A' + byte % 26));
        let milliseconds = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        Self { milliseconds, letters: letters.iter().collect() }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let (number, letters) = text.split_once('-')?;
        let name = Self { milliseconds: number.parse().ok()?, letters: letters.into() };
        let are_letters = letters.len() == RANDOM_LETTERS && letters.bytes().all(|c| c.is_ascii_uppercase());
        (are_letters && name.milliseconds <= MAX_MILLISECONDS).then_some(name)
    }

    /// Lists the names of this kind in `folder`, the oldest first.
    pub fn all_in(folder: &Path) -> io::Result<Vec<Self>> {
        let mut names = Vec::new();
        for entry in entries(folder)? {
            names.extend(entry?.file_name().to_str().and_then(Self::parse));
        }
        names.sort();
        Ok(names)
    }

    pub fn time(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_millis(self.milliseconds)
    }

    pub fn letters(&self) -> &str {
        &self.letters
    }

    pub fn is_older_than(&self, age: Duration) -> bool {
        self.time().elapsed().is_ok_and(|elapsed| elapsed > age)
    }
}

impl fmt::Display for DatedName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.milliseconds, self.letters)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_was_written_as_a_dated_name_is_read_as_one() {
        let name = DatedName::now();
        assert_eq!(DatedName::parse(&name.to_string()).as_ref(), Some(&name));
        for other in ["notes", "1-ABC", &format!("{}-{}", u64::MAX, name.letters), &format!("{name}.old")] {
            assert_eq!(DatedName::parse(other), None, "{other}");
        }
    }
}
