//! The entries for requests that were turned away.

use super::{AuditLog, Event};
use crate::identity::{self, Via};
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::Variables;
use anyhow::Result;

impl AuditLog<'_> {
    /// Records `failure` if it is a failed login or a refusal. Git first asks without credentials,
    /// so a bare challenge is neither. A 404 counts only if the verdict gave it, and not for a
    /// missing file.
    pub fn record_failure(self, failure: &Failure, is_verdict: bool, variables: &Variables) -> Result<()> {
        let event = |name, result| event(name, result, failure);
        match failure.kind {
            FailureKind::Unauthorized if failure.log.is_none() => Ok(()),
            FailureKind::Unauthorized | FailureKind::TooManyRequests => {
                match identity::attempted_login(variables, self.config) {
                    Some((name, via)) => {
                        self.by_name(name.as_deref(), Some(&via)).record(event("login", "failed"))
                    }
                    None => Ok(()),
                }
            }
            FailureKind::Forbidden if self.user.is_null() && variables.key().is_some() => {
                let via = variables.key().map(|key| Via::Key(key.into()));
                self.by_name(variables.non_empty("REMOTE_USER"), via.as_ref())
                    .record(event("login", "failed"))
            }
            FailureKind::Forbidden | FailureKind::Conflict | FailureKind::Gone => {
                self.record(event("refusal", "refused"))
            }
            FailureKind::NotFound if is_verdict => self.record(event("refusal", "refused")),
            _ => Ok(()),
        }
    }

    /// Records a key that sshd was offered, and that lets nobody in. `user` is the key's owner.
    pub fn record_refused_key(self, user: Option<&[u8]>, fingerprint: &str, failure: &Failure) -> Result<()> {
        self.by_name(user, Some(&Via::Key(fingerprint.into()))).record(event("login", "failed", failure))
    }
}

fn event(name: &'static str, result: &'static str, failure: &Failure) -> Event {
    let reason = failure.log.as_ref().unwrap_or(&failure.text);
    Event::routine(name).result(result).with_json("status", failure.kind.status()).with("reason", reason)
}
