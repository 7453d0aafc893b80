//! Git LFS: the batch API and basic transfers.

mod batch;
mod link;
mod store;

use super::job::Job;
use super::stream::{Queue, Work};
use crate::repository::Repository;
use crate::request::body::{Body, is_gzipped};
use crate::request::client::Head;
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::Failure;
use crate::request::route::{Lfs, PUSH_ENDING};
use bstr::ByteSlice;
use store::{Oid, Store};

pub fn serve(job: &Job, at: &Repository, kind: Lfs, exchange: &mut Exchange) -> Result<(), Failure> {
    if !job.config.lfs.enabled {
        return Err(Failure::new(404, "Git LFS is not enabled here"));
    }
    let store = Store::of(at);
    // The route is `info/lfs/objects/OID`, and `/SIZE` for an upload.
    let mut segments =
        job.request.resource.split_str("/").skip(3).filter_map(|segment| segment.to_str().ok());
    let oid = segments.next().and_then(Oid::parse).ok_or_else(|| Failure::new(404, "no such object"));
    match kind {
        // On this status git-lfs stops asking, and carries on without locks.
        Lfs::Locks => Err(Failure::new(404, "file locking is not supported here")),
        Lfs::Batch => batch::answer(job, &store, exchange),
        Lfs::Download => {
            let (file, size) = store.open(&oid?)?.ok_or_else(|| Failure::new(404, "no such object"))?;
            let head = Head::new(200).uncacheable().with("Content-Length", size);
            let head = head
                .with("Content-Type", "application/octet-stream")
                .with("X-Content-Type-Options", "nosniff");
            exchange.reply_from(head, file, size)
        }
        Lfs::Upload => {
            let size =
                check_size(job, segments.next().and_then(|size| size.parse().ok()).unwrap_or(u64::MAX))?;
            check_guarded(job)?;
            let _slot = Queue::of(job, Work::Push).wait(exchange)?;
            let body = Body::new(&mut *exchange, is_gzipped(job.request.variables), size);
            store.put(&oid?, size, body.map_err(|error| Failure::unreadable_body(&error))?)?;
            exchange.reply(Head::new(200).uncacheable(), LFS_JSON, b"{}\n")
        }
    }
}

/// `http.receivepack` lets in whoever gets past the web server, and that may ask for a login only where
/// the path ends as that of a push.
fn check_guarded(job: &Job) -> Result<(), Failure> {
    let case = job.allowed.case();
    if case.caller.name().is_some() || case.rules.is_some() || job.request.resource.ends_with_str(PUSH_ENDING)
    {
        return Ok(());
    }
    Err(Failure::forbidden("without a login, upload to the link that the batch request gives"))
}

fn check_size(job: &Job, size: u64) -> Result<u64, Failure> {
    let limit = job.config.limits.push_size;
    if size > limit.0 {
        return Err(Failure::fatal(
            413,
            format_args!("the object is larger than the limit of {limit} (limits.push_size)"),
        ));
    }
    Ok(size)
}
