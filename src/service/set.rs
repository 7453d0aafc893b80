//! `repo set`, for a caller over SSH.

use super::push;
use crate::job::Job;
use crate::repository::Repository;
use crate::repository::properties::{self, Properties};
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::Failure;

pub fn answer(job: &Job, properties: &Properties, exchange: &mut Exchange) -> Result<(), Failure> {
    let repository = job.existing_repository()?;
    check_rights(job, repository, properties.default_branch.is_some())?;
    let mut audit_log = job.audit_log();
    audit_log.reserve(0).map_err(|error| Failure::internal("the audit log cannot be written", error))?;

    let (git, mut done) = (|| job.allowed.settings.make_durable(job.git_in(repository)), Vec::new());
    let applied = properties.apply(repository, &git, job.config, &mut done);
    done.into_iter().try_for_each(|event| audit_log.record(event)).map_err(|error| {
        Failure::internal("the change is made, but the audit log cannot be written", error)
    })?;
    applied?;
    exchange.reply(Head::new(200), "text/plain", b"")
}

/// Gathers what the verdict needs beyond that on a push.
pub fn check_rights(job: &Job, repository: &Repository, moves_head: bool) -> Result<(), Failure> {
    // The description and `HEAD` are those of all namespaces.
    if !job.request.namespace().is_empty() {
        return Err(Failure::forbidden("`repo set` does not work inside a namespace"));
    }
    let head = if moves_head { properties::head(&|| job.git_in(repository)) } else { Ok(None) };
    let head = head.map_err(|error| Failure::internal("the repository's refs cannot be read", error))?;
    let names = head.map(|head| push::ref_names(job, &head)).transpose()?;
    Ok(job.allowed.judge_set(names.as_ref())?)
}
