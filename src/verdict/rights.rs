//! What a caller may do in a repository, summed up from the verdicts that their requests would get.

use super::{Case, WRITES, judge};
use crate::acl::{Rules, Verb};
use crate::request::route::{Action, Service};
use std::fmt;

/// The rights of a caller who may at least read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rights {
    pub write: RefCoverage,
    pub force: RefCoverage,
    /// Whether `archived` keeps everyone from pushing.
    pub is_archived: bool,
}

/// The refs that a right is granted on. `protect` holds on top of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum RefCoverage {
    None,
    Some,
    All,
}

impl Rights {
    /// Returns `None` if the caller may not fetch.
    pub fn of(case: Case) -> Option<Self> {
        judge(case, &Action::Rpc(Service::UploadPack)).ok()?;
        let is_archived = case.rules.is_some_and(Rules::is_archived);
        if judge(case, &Action::Rpc(Service::ReceivePack)).is_err() {
            return Some(Self { write: RefCoverage::None, force: RefCoverage::None, is_archived });
        }
        let granted = |verbs| match case.rules {
            None => RefCoverage::All,
            Some(rules) => {
                let each = rules
                    .naming_caller(verbs)
                    .filter(|rule| rule.covers_any_ref(case.caller.name()))
                    .map(|rule| if rule.covers_all_refs() { RefCoverage::All } else { RefCoverage::Some });
                each.max().unwrap_or(RefCoverage::None)
            }
        };
        Some(Self { write: granted(WRITES), force: granted(&[Verb::Force]), is_archived })
    }

    pub fn may_push(self) -> bool {
        self.write != RefCoverage::None
    }

    /// Returns an object such as `{"read": "all", "write": "some"}`.
    pub fn as_json(self) -> serde_json::Value {
        self.held()
            .map(|(name, refs)| (name, if refs == RefCoverage::All { "all" } else { "some" }))
            .collect()
    }

    /// Lists each right that is held, under the keyword that grants it in the ACL.
    pub fn held(self) -> impl Iterator<Item = (&'static str, RefCoverage)> {
        let all = [("read", RefCoverage::All), ("write", self.write), ("force", self.force)];
        all.into_iter().filter(|(_, refs)| *refs != RefCoverage::None)
    }
}

/// Writes a line such as `read write force(some refs)`.
impl fmt::Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |(name, refs): (&str, RefCoverage)| {
            if refs == RefCoverage::Some { format!("{name}(some refs)") } else { name.to_owned() }
        };
        f.write_str(&self.held().map(word).collect::<Vec<_>>().join(" "))
    }
}
