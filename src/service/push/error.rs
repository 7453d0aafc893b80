//! The ways in which a push can end without git's own report.

use super::report::Rejection;
use crate::request::failure::Failure;

/// The variants differ in what is known of the refs, which decides what the pusher and the audit log are told.
pub enum PushError {
    /// A rule or a check said no, and no ref has moved. The pusher gets a status report with the reasons.
    Rejected(Rejection),
    /// Something failed before git could move a ref.
    Failed(Failure),
    /// The request failed while git was reading it. Git may have moved refs all the same, if what was
    /// missing came after the pack.
    RequestBroke(Failure),
    /// Git had all of the push, and ended without saying what became of it.
    OutcomeUnknown(Failure),
}

impl From<Failure> for PushError {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}
