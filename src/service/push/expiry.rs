//! The end of `push.keep`. The gate has no clock of its own, so each push clears away what has expired nearby.

use crate::audit::{AuditLog, Event};
use crate::job::Job;
use crate::repository::kept::KeptTips;
use crate::repository::trash;
use crate::request::exchange::Exchange;
use anyhow::Result;
use std::time::Duration;

/// Whatever cannot be removed now is tried again by the next push.
pub fn run(job: &Job, exchange: &mut Exchange) {
    let Some(keep) = job.config.push.keep else { return };
    // The pusher need not wait for the result of the push. If they have left, this is still worth doing.
    let _ = exchange.flush();
    let tips = job.repository().map(|it| KeptTips::new(it, &|| job.git_in(it)).expire(keep.0));
    for error in tips.into_iter().chain([empty_trash(job, keep.0)]).filter_map(Result::err) {
        exchange.log(format!("warning: cannot remove what has outlived push.keep: {error:#}"));
    }
}

fn empty_trash(job: &Job, keep: Duration) -> Result<()> {
    let (request, target) = (job.request, job.allowed.case().target);
    let Some(root) = request.location.root.as_ref().filter(|_| target.is_under_root) else { return Ok(()) };
    for trashed in trash::expired(root, &target.name, keep)? {
        trashed.remove()?;
        let audit_log = AuditLog::of_request(job.config, request.variables, &request.id);
        audit_log
            .about(trashed.record.name.as_bytes())
            .record(Event::new("repository").with("action", "expire"))?;
    }
    Ok(())
}
