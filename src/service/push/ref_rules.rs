//! Applying the access rules to each ref of a push, before git sees any of it.
//!
//! Without the objects, every update passes for a `FastForward` here. The guard checks that later.

use super::commands::{Commands, RefusedUpdate};
use super::error::PushError;
use super::report::Rejection;
use super::symrefs::Symrefs;
use crate::job::Job;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;
use crate::verdict::{Change, RefNames};

/// An update that the pusher may make only if it is a fast-forward, which shows once its objects are here.
pub struct MustFastForward {
    pub if_rewound: RefusedUpdate,
}

/// Rejects the whole push if the rules refuse any of its updates.
pub fn apply(
    job: &Job,
    commands: &Commands,
    exchange: &mut Exchange,
) -> Result<Vec<MustFastForward>, PushError> {
    // Where only git will read the names, it may refuse a bad one itself, as under git-http-backend.
    let gate_reads_names = job.allowed.has_ref_rules()
        || job.config.push.policy.is_some()
        || job.config.push.keep.is_some()
        || job.repository().is_none();
    let mut refused = if gate_reads_names { commands.invalid_updates() } else { Vec::new() };
    let mut must_fast_forward = Vec::new();
    if refused.is_empty() && job.allowed.has_ref_rules() {
        let symrefs = Symrefs::of(job)?;
        for (index, update) in commands.updates.iter().enumerate() {
            let names = symrefs.names(job, &update.name, update.change() == Change::Create)?;
            let refusal_of = |change| {
                let refusal = job.allowed.judge_ref(&names, change).err()?;
                Some(RefusedUpdate { index, failure: refusal.into() })
            };
            if let Some(refusal) = refusal_of(update.change()) {
                refused.push(refusal);
            } else if update.change() == Change::FastForward
                && let Some(if_rewound) = refusal_of(Change::Rewind)
            {
                must_fast_forward.push(MustFastForward { if_rewound });
            }
        }
    }
    if refused.is_empty() {
        Ok(must_fast_forward)
    } else {
        Err(PushError::Rejected(Rejection::of_some(commands, refused, exchange)))
    }
}

/// Returns all names of the ref that a client would call `name`.
pub fn ref_names(job: &Job, name: &[u8]) -> Result<RefNames, Failure> {
    Symrefs::of(job)?.names(job, name, true)
}
