//! The outlines of all of a site's ACL files.

use crate::acl::outline::Outline;

pub struct Outlines<'a> {
    pub central: Option<&'a Outline>,
    pub local: Vec<&'a Outline>,
}

impl<'a> Outlines<'a> {
    pub fn all(&self) -> impl Iterator<Item = &'a Outline> {
        self.central.into_iter().chain(self.local.iter().copied())
    }
}
