//! The `basic` transfer adapter, which moves one object in the body of one HTTP request or reply.

use super::objects::ObjectAccess;
use super::store::{Oid, wrong_size};
use super::{reply_json, urls};
use crate::job::Job;
use crate::job::run::{Queue, Work};
use crate::request::body::Body;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::file_part::FilePart;
use bstr::ByteSlice;

fn no_such_object() -> Failure {
    Failure::new(FailureKind::NotFound, "no such object")
}

/// Returns the object's id and size from the route, which is `info/lfs/objects/OID`, with `/SIZE`
/// added for an upload.
fn object_in_route(job: &Job) -> Result<(Oid, Option<u64>), Failure> {
    let mut segments = job.request.resource.split_str("/").skip(3);
    let oid = segments.next().and_then(Oid::parse).ok_or_else(no_such_object)?;
    Ok((oid, segments.next().and_then(|size| size.to_str().ok()?.parse().ok())))
}

pub fn download(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let (oid, _) = object_in_route(job)?;
    let (file, size) = ObjectAccess::of(job)?.open(&oid)?.ok_or_else(no_such_object)?;
    let tag = format!("\"{oid}\"");
    let (head, part) = match job.request.wanted_range(&tag, size) {
        None => (Head::new(200), 0..size),
        Some(part) if part.is_empty() => {
            let failure = Failure::new(
                FailureKind::RangeNotSatisfiable,
                format!("the range lies outside the object's {size} bytes"),
            );
            return Err(Failure { header: Some(("Content-Range", format!("bytes */{size}"))), ..failure });
        }
        Some(part) => {
            let range = format!("bytes {}-{}/{size}", part.start, part.end - 1);
            (Head::new(206).with("Content-Range", range), part)
        }
    };
    let head = head
        .uncacheable()
        .with("Content-Length", part.end - part.start)
        .with("Content-Type", "application/octet-stream")
        .with("X-Content-Type-Options", "nosniff")
        .with("Accept-Ranges", "bytes")
        .with("ETag", tag);
    let is_head = job.request.method() == b"HEAD";
    exchange.reply_from(head, FilePart::new(&file, if is_head { 0..0 } else { part }))
}

pub fn upload(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let (oid, size) = object_in_route(job)?;
    let size = size.unwrap_or(u64::MAX);
    let objects = ObjectAccess::of(job)?;
    objects.check_size(size)?;
    let case = job.allowed.case();
    // `http.receivepack` lets in whoever gets past the web server.
    if case.caller.name().is_none() && case.rules.is_none() && !job.request.ends_as_push() {
        return Err(Failure::forbidden("without a login, upload to the link that the batch request gives"));
    }
    if case.caller.name().is_some() && urls::needs_web_server_check(job) {
        return urls::redirect_to_push_url(job, exchange);
    }
    let is_gzipped = job.request.is_gzipped();
    if !is_gzipped && exchange.unread().is_some_and(|declared| declared != size) {
        return Err(wrong_size(size));
    }
    let _slot = Queue::of(job, Work::Push).wait(exchange)?;
    let body = Body::new(&mut *exchange, is_gzipped, size);
    objects.put(&oid, size, body.map_err(|error| Failure::unreadable_body(&error))?)?;
    reply_json(200, &serde_json::json!({}), exchange)
}
