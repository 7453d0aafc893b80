//! The batch API, which tells the client where to get or put each object.
//!
//! A link carries no credentials. The header that reached us may be a proxy's and not the client's,
//! and a client that has it in `http.extraHeader` would send it twice.

use super::objects::ObjectAccess;
use super::store::{Oid, UnsyncedFolders};
use super::urls;
use super::{MAX_BATCH_OBJECTS, batch_is_too_large, check_hash_algorithm, read_json, reply_json};
use crate::job::Job;
use crate::repository::usage::Amount;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::{Action, Direction, Lfs, PUSH_ENDING, Service};
use crate::verdict;
use serde::Deserialize;
use serde_json::json;

#[derive(Deserialize)]
struct BatchRequest {
    operation: Direction,
    transfers: Option<Vec<String>>,
    hash_algo: Option<String>,
    objects: Vec<BatchObject>,
}

#[derive(Deserialize)]
struct BatchObject {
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
    let base = urls::objects_url(job)?;

    let objects = ObjectAccess::of(job)?;
    objects.refresh_early_uploads();
    let (mut entries, mut incoming) = (Vec::new(), Amount::default());
    let mut unsynced = UnsyncedFolders::default();
    for object in &batch.objects {
        let mut entry = json!({ "oid": object.oid, "size": object.size });
        match link_suffix(&objects, direction, object, &mut unsynced) {
            Ok(None) => {}
            Ok(Some(suffix)) => {
                incoming = incoming.plus(Amount::of_file(object.size.unsigned_abs()));
                entry["actions"][direction.name()]["href"] = format!("{base}/{suffix}").into();
            }
            Err(failure) if failure.kind.is_server_fault() => return Err(failure),
            Err(failure) => {
                entry["error"] = json!({ "code": failure.kind.status(), "message": failure.text })
            }
        }
        entries.push(entry);
    }
    if direction == Direction::Upload {
        objects.check_space(incoming)?;
        objects.sync(unsynced)?;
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

fn read(job: &Job, exchange: &mut Exchange) -> Result<BatchRequest, Failure> {
    let batch: BatchRequest = read_json(job, "batch", exchange)?;
    if batch.objects.len() > MAX_BATCH_OBJECTS {
        return Err(batch_is_too_large());
    }
    check_hash_algorithm(batch.hash_algo.as_deref().unwrap_or_default().as_bytes())?;
    let offered = batch.transfers.as_deref().unwrap_or_default();
    if !offered.is_empty() && !offered.iter().any(|name| name == "basic") {
        return Err(Failure::fatal(FailureKind::Unprocessable, "only basic LFS transfers are supported"));
    }
    Ok(batch)
}

/// Returns what follows `info/lfs/objects/` in the object's link, or `None` if there is nothing to
/// transfer.
fn link_suffix(
    objects: &ObjectAccess,
    direction: Direction,
    object: &BatchObject,
    unsynced: &mut UnsyncedFolders,
) -> Result<Option<String>, Failure> {
    let (Some(oid), Ok(size)) = (Oid::parse(object.oid.as_bytes()), u64::try_from(object.size)) else {
        return Err(Failure::new(
            FailureKind::Unprocessable,
            "an object needs a SHA-256 in lower case and a size of 0 or more",
        ));
    };
    match direction {
        Direction::Download => match objects.size_of(&oid)? {
            None => Err(Failure::new(FailureKind::NotFound, "no such object")),
            Some(stored) if stored == size => Ok(Some(oid.to_string())),
            Some(_) => Err(Failure::new(FailureKind::Unprocessable, "the object has another size")),
        },
        Direction::Upload if objects.keep_for_push(&oid, size, unsynced)? => Ok(None),
        Direction::Upload => {
            objects.check_size(size)?;
            Ok(Some(format!("{oid}/{size}{PUSH_ENDING}")))
        }
    }
}
