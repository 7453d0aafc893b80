//! The batch API: for each object, where to get it or where to put it.
//!
//! A link carries no credentials. The header that reached us may be a proxy's and not the client's, and a
//! client that has it in `http.extraHeader` would send it twice.

use super::link;
use super::objects::Objects;
use super::store::Oid;
use super::{MAX_BATCH, batch_is_too_large, check_hash, read_json, reply_json};
use crate::job::Job;
use crate::repository::usage::Amount;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Direction, Lfs, PUSH_ENDING, Service};
use crate::verdict;
use serde::Deserialize;
use serde_json::json;

#[derive(Deserialize)]
struct Batch {
    operation: Direction,
    transfers: Option<Vec<String>>,
    hash_algo: Option<String>,
    objects: Vec<Object>,
}

#[derive(Deserialize)]
struct Object {
    oid: String,
    size: i64,
}

pub fn answer(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let batch = read(job, exchange)?;
    let direction = batch.operation;
    match direction {
        Direction::Upload => may_offer_uploads(job)?,
        Direction::Download => drop(job.existing_repository()?),
    }
    let base = link::objects_url(job)?;

    let objects = Objects::of(job)?;
    objects.tend_waiting();
    let (mut entries, mut coming) = (Vec::new(), Amount::default());
    for object in &batch.objects {
        let mut entry = json!({ "oid": object.oid, "size": object.size });
        match link_ending(&objects, direction, object) {
            Ok(None) => {}
            Ok(Some(ending)) => {
                coming = coming.plus(Amount::of_file(object.size.unsigned_abs()));
                entry["actions"][direction.name()]["href"] = format!("{base}/{ending}").into();
            }
            Err(failure) if failure.kind.is_server_fault() => return Err(failure),
            Err(failure) => {
                entry["error"] = json!({ "code": failure.kind.status(), "message": failure.text })
            }
        }
        entries.push(entry);
    }
    if direction == Direction::Upload {
        objects.check_room(coming)?;
    }
    reply_json(200, &json!({ "transfer": "basic", "hash_algo": "sha256", "objects": entries }), exchange)
}

/// A web server that asks only pushers for a login names nobody in a batch request. The caller then gets
/// the links, and the verdict when they use them.
fn may_offer_uploads(job: &Job) -> Result<(), Failure> {
    let case = job.allowed.case();
    let may_log_in_later = case.caller.name().is_none() && !job.config.auth.has_logins();
    if may_log_in_later && job.allowed.settings.enables(Some(Service::ReceivePack)) != Some(false) {
        return Ok(());
    }
    verdict::judge(case, &Action::Lfs(Lfs::Upload))?;
    Ok(())
}

fn read(job: &Job, exchange: &mut Exchange) -> Result<Batch, Failure> {
    let batch: Batch = read_json(job, "batch", exchange)?;
    if batch.objects.len() > MAX_BATCH {
        return Err(batch_is_too_large());
    }
    check_hash(batch.hash_algo.as_deref().unwrap_or_default().as_bytes())?;
    let offered = batch.transfers.as_deref().unwrap_or_default();
    if !offered.is_empty() && !offered.iter().any(|name| name == "basic") {
        return Err(Failure::fatal(FailureKind::Unprocessable, "only basic LFS transfers are supported"));
    }
    Ok(batch)
}

/// `None` if nothing needs doing.
fn link_ending(objects: &Objects, direction: Direction, object: &Object) -> Result<Option<String>, Failure> {
    let (Some(oid), Ok(size)) = (Oid::parse(object.oid.as_bytes()), u64::try_from(object.size)) else {
        return Err(Failure::new(
            FailureKind::Unprocessable,
            "an object needs a SHA-256 in lower case and a size of 0 or more",
        ));
    };
    match (direction, objects.size_of(&oid)?.map(|stored| stored == size)) {
        (Direction::Download, None) => Err(Failure::new(FailureKind::NotFound, "no such object")),
        (Direction::Download, Some(false)) => {
            Err(Failure::new(FailureKind::Unprocessable, "the object has another size"))
        }
        (Direction::Download, Some(true)) => Ok(Some(oid.to_string())),
        (Direction::Upload, Some(true)) => Ok(None),
        (Direction::Upload, _) => {
            objects.check_size(size)?;
            Ok(Some(format!("{oid}/{size}{PUSH_ENDING}")))
        }
    }
}
