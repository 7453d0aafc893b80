//! Groups from outside the ACL: Apache's `AuthGroupFile`, the directory and the web server.
//!
//! [`Groups`] combines the three for one caller. `file` parses the group file, and `list` parses
//! the web server's variable.

mod file;
mod list;

pub use file::GroupFile;

use super::ldap::{Dn, Person};
use crate::base::memo::Loaded;
use crate::base::text::{case_folded, composed};
use crate::config::Auth;
use bstr::ByteSlice;
use std::sync::Arc;

/// Returns the one spelling under which a group is known, whether `name` is a plain name or a DN.
pub fn key(name: &str) -> String {
    Dn::of_group(name).map_or_else(|| case_folded(name), |dn| dn.to_string())
}

/// Whether groups also come from a directory or the web server, so that the gate cannot list them
/// all.
pub fn has_external_groups(auth: &Auth) -> bool {
    auth.groups_variable.is_some() || auth.ldap.as_ref().is_some_and(|ldap| ldap.group_base.is_some())
}

/// The groups that exist at a site, and those that one caller is in.
#[derive(Clone)]
pub struct Groups {
    user: Option<Vec<u8>>,
    file: Option<Arc<Loaded<GroupFile>>>,
    person: Option<Arc<Person>>,
    /// This is the directory's entry for the caller's name without its domain.
    namesake: Option<Arc<Person>>,
    from_web_server: Vec<String>,
    has_external_groups: bool,
}

impl Groups {
    pub(super) fn new(
        user: Option<&[u8]>,
        file: Option<Arc<Loaded<GroupFile>>>,
        person: Option<Arc<Person>>,
        auth: &Auth,
    ) -> Self {
        let user = user.map(|user| composed(user).into_owned());
        Self {
            user,
            file,
            person,
            namesake: None,
            from_web_server: Vec::new(),
            has_external_groups: has_external_groups(auth),
        }
    }

    /// Adds the groups of a comma-separated list.
    pub(super) fn add_from_web_server(&mut self, list: &[u8]) {
        self.from_web_server.extend(list::names(&list.to_str_lossy()).map(case_folded));
    }

    pub(super) fn add_namesake(&mut self, person: Arc<Person>) {
        self.namesake = Some(person);
    }

    /// Returns those of `groups`, which are [`key`]s, that the caller may be in besides
    /// [`Self::of_caller`]. That is enough for `deny`, but not for a grant.
    pub fn possible_among<'a>(&self, groups: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
        if self.namesake.is_none() && self.from_web_server.is_empty() {
            return Vec::new();
        }
        let list = list::ListParts::of(&self.from_web_server);
        let has_namesake =
            |group: &str| self.namesake.iter().flat_map(|person| &person.groups).any(|g| g == group);
        // What looks like an escaped comma may follow a name that ends in a backslash.
        let pieces = self.from_web_server.iter().flat_map(|name| name.split(',')).map(str::trim);
        let is_piece = |group: &str| pieces.clone().any(|piece| piece == group);
        groups.filter(|group| has_namesake(group) || list.may_name(group) || is_piece(group)).collect()
    }

    pub fn web_server_groups(&self) -> &[String] {
        &self.from_web_server
    }

    /// Makes the caller stand for any member of `group`, which is a [`key`].
    pub(super) fn add(&mut self, group: &str) {
        self.from_web_server.push(group.into());
    }

    pub(super) fn person(&self) -> Option<&Person> {
        self.person.as_deref()
    }

    pub fn file(&self) -> Option<&GroupFile> {
        self.file.as_ref().map(|file| &***file)
    }

    pub fn of_caller(&self) -> impl Iterator<Item = &str> {
        let in_file = self.file.iter().zip(&self.user).flat_map(|(file, user)| file.groups_of(user));
        let in_directory = self.person.iter().flat_map(|person| &person.groups);
        in_file.chain(in_directory.chain(&self.from_web_server).map(String::as_str))
    }

    /// Returns the groups of the group file that list any spelling of a
    /// [`ldap_normalized`](crate::base::text::ldap_normalized) name.
    pub fn of_any_spelling<'a>(&'a self, normalized: &'a str) -> impl Iterator<Item = &'a str> {
        self.file.iter().flat_map(move |file| file.groups_of_any_spelling(normalized))
    }

    /// Returns the groups that the group file defines.
    pub fn defined(&self) -> impl Iterator<Item = &str> {
        self.file.iter().flat_map(|file| file.names())
    }

    pub fn could_exist(&self, group: &str) -> bool {
        self.has_external_groups || self.file.as_ref().is_some_and(|file| file.line_of(group).is_some())
    }
}
