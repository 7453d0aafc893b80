//! What every page is given, and what it leaves for the logs.

use super::frame::Frame;
use crate::base::slots::{Slot, Slots};
use crate::config::{Config, Time};
use crate::identity::{Caller, Logins};
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::request::form::Form;
use crate::request::variables::Variables;
use crate::request::{self, Location};
use crate::verdict::Case;
use crate::verdict::catalog::Catalog;
use bstr::BString;
use std::path::{Path, PathBuf};

/// A request for a page, by a caller who is known.
pub struct Visit<'a> {
    pub id: &'a str,
    pub config: &'a Config,
    pub variables: &'a Variables,
    pub catalog: &'a Catalog<'a>,
    pub logins: &'a Logins,
    pub caller: &'a Caller,
    pub query: Form,
    pub frame: Frame,
    pub slots: &'a Slots,
}

impl Visit<'_> {
    pub fn root(&self) -> Result<PathBuf, Failure> {
        request::root(self.variables, self.config).ok_or_else(request::no_root)
    }

    /// Gathers all that a verdict on the repository at `path` depends on. A relative one starts at the root.
    pub fn with_case<T>(
        &self,
        path: &Path,
        decide: impl FnOnce(Case) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let location = Location::under(&self.root()?, path, self.variables, self.config);
        let (target, files) = self.catalog.locate(&location, self.caller)?;
        self.catalog.with_case(&target, &files, self.caller, decide)
    }

    /// Returns how long a page's programs may run, and the key that says so.
    pub fn time_limit(&self) -> (Time, &'static str) {
        match &self.config.limits {
            limits if limits.run_time.0 < limits.page_time.0 => (limits.run_time, "limits.run_time"),
            limits => (limits.page_time, "limits.page_time"),
        }
    }

    /// Waits for the right to do a page's heavy work. Pages have a queue of their own, so that no crawler
    /// holds up a clone.
    pub fn wait_for_slot(&self, exchange: &mut Exchange) -> Result<Slot, Failure> {
        let limits = &self.config.limits;
        match self.slots.take(limits.bounds(limits.pages), || exchange.is_gone()) {
            Some(slot) => Ok(slot),
            None if exchange.is_gone() => Err(Failure::client_gone()),
            None => Err(Failure::busy("limits.pages")),
        }
    }
}

/// Who asked for which repository, for the logs.
#[derive(Default)]
pub struct PageLogFields {
    pub caller: Option<Caller>,
    pub repository: Option<BString>,
    /// This is set if the verdict kept the caller from a repository that exists.
    pub is_refused: bool,
}
