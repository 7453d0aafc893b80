//! Groups from outside the ACL: Apache's `AuthGroupFile` and the directory.

use super::ldap::Person;
use crate::base::memo::Loaded;
use crate::base::text::{self, Mistake, composed};
use bstr::ByteSlice;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

pub use crate::base::text::folded;

#[derive(Debug, Default)]
pub struct GroupFile {
    names: HashSet<String>,
    memberships: HashMap<Vec<u8>, Vec<String>>,
}

impl GroupFile {
    /// Lines of `name: user user "two words"`, which a backslash continues.
    pub fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        let (mut file, mut joined) = (Self::default(), Vec::new());
        let mut lines = (1..).zip(bytes.lines().map(<[u8]>::trim_ascii_end)).peekable();
        while let Some((line, text)) = lines.next() {
            // A name in an unknown code page would quietly match nobody. In a comment it does no harm.
            if !text.trim_ascii_start().starts_with(b"#") {
                text::utf8(text).map_err(|mistake| Mistake { line, ..mistake })?;
            }
            joined.extend(text.strip_suffix(b"\\").unwrap_or(text));
            if !text.ends_with(b"\\") || lines.peek().is_none() {
                file.add(joined.trim_ascii()).map_err(|message| Mistake { line, message: message.into() })?;
                joined.clear();
            }
        }
        Ok(file)
    }

    fn add(&mut self, line: &[u8]) -> Result<(), &'static str> {
        if line.is_empty() || line.starts_with(b"#") {
            return Ok(());
        }
        let (name, mut rest) =
            line.split_once_str(":").ok_or("write `group: user user`; the colon is missing")?;
        let name = folded(&name.trim_ascii().to_str_lossy());
        while let [first, after @ ..] = rest.trim_ascii_start() {
            let member;
            (member, rest) = match first {
                b'"' | b'\'' => after.split_once_str(&[*first]).ok_or("a quote is not closed")?,
                _ => {
                    let word = rest.trim_ascii_start();
                    word.split_at(word.find_byteset(" \t").unwrap_or(word.len()))
                }
            };
            self.memberships.entry(composed(member).into_owned()).or_default().push(name.clone());
        }
        self.names.insert(name);
        Ok(())
    }
}

/// The groups that exist at a site, and those that one caller is in.
pub struct Groups {
    user: Option<Vec<u8>>,
    file: Option<Arc<Loaded<GroupFile>>>,
    person: Option<Arc<Person>>,
    has_directory: bool,
}

impl Groups {
    pub(super) fn new(
        user: Option<&[u8]>,
        file: Option<Arc<Loaded<GroupFile>>>,
        person: Option<Arc<Person>>,
        has_directory: bool,
    ) -> Self {
        Self { user: user.map(|user| composed(user).into_owned()), file, person, has_directory }
    }

    pub fn of_caller(&self) -> impl Iterator<Item = &str> {
        let in_file = self.file.iter().zip(&self.user).filter_map(|(file, user)| file.memberships.get(user));
        in_file.chain(self.person.iter().map(|person| &person.groups)).flatten().map(String::as_str)
    }

    /// Those of the group file.
    pub fn defined(&self) -> impl Iterator<Item = &str> {
        self.file.iter().flat_map(|file| &file.names).map(String::as_str)
    }

    /// The directory is not asked for all of its groups, so with one any name could be right.
    pub fn could_exist(&self, group: &str) -> bool {
        self.has_directory || self.file.as_ref().is_some_and(|file| file.names.contains(group))
    }
}
