//! The batch API: for each object, where to get it or where to put it.

use super::store::{Oid, Store};
use super::{check_size, link};
use crate::base::log::plain;
use crate::request::body::{Body, is_gzipped};
use crate::request::client::Head;
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::Failure;
use crate::request::route::{Action, Lfs, PUSH_ENDING, Service};
use crate::service::job::Job;
use crate::verdict;
use bstr::ByteSlice;
use serde::Deserialize;
use serde_json::{Value, json};
use std::io::Read;

/// git-lfs asks for 100 objects at a time, at about 100 bytes each.
const MAX_OBJECTS: usize = 1000;
const MAX_REQUEST: u64 = 256 << 10;
/// The link and the credentials are repeated for each object.
const MAX_REPEATED: usize = 8 << 10;

#[derive(Deserialize)]
struct Batch {
    operation: Operation,
    transfers: Option<Vec<String>>,
    hash_algo: Option<String>,
    objects: Vec<Object>,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
enum Operation {
    Download,
    Upload,
}

#[derive(Deserialize)]
struct Object {
    oid: String,
    size: i64,
}

pub fn answer(job: &Job, store: &Store, exchange: &mut Exchange) -> Result<(), Failure> {
    let batch = read(job, exchange)?;
    if batch.operation == Operation::Upload {
        may_offer_uploads(job)?;
    }
    let has_added_suffix = job.allowed.case().target.has_added_suffix;
    let base = link::objects_url(job.request.variables, job.config)
        .map(|url| if has_added_suffix { link::without_added_suffix(url) } else { url })
        .filter(|url| url.len() <= MAX_REPEATED)
        .ok_or_else(|| Failure::fatal(400, "the request does not show the server's URL"))?;
    // Without these, git-lfs would send each object once to learn that it must log in.
    let is_reusable = |header: &&str| {
        link::may_carry_credentials(&base, job.config)
            && header.len() <= MAX_REPEATED
            && (header.starts_with("Basic ") || header.starts_with("Bearer "))
    };
    let credentials =
        job.request.variables.authorization().and_then(|header| header.to_str().ok()).filter(is_reusable);

    let mut objects = Vec::new();
    for object in &batch.objects {
        let mut entry = json!({ "oid": object.oid, "size": object.size });
        match transfer(job, store, batch.operation, object) {
            Ok(None) => {}
            Ok(Some((verb, path))) => {
                entry["actions"][verb]["href"] = format!("{base}/{path}").into();
                if let Some(credentials) = credentials {
                    entry["actions"][verb]["header"]["Authorization"] = credentials.into();
                    entry["authenticated"] = true.into();
                }
            }
            Err(failure) if failure.status >= 500 => return Err(failure),
            Err(failure) => entry["error"] = json!({ "code": failure.status, "message": failure.text }),
        }
        objects.push(entry);
    }
    let reply: Value = json!({ "transfer": "basic", "hash_algo": "sha256", "objects": objects });
    exchange.reply(Head::new(200).uncacheable(), LFS_JSON, reply.to_string().as_bytes())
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
    let mut text = Vec::new();
    Body::new(exchange, is_gzipped(job.request.variables), MAX_REQUEST)
        .and_then(|mut body| body.read_to_end(&mut text))
        .map_err(|error| Failure::unreadable_body(&error))?;
    let batch: Batch = serde_json::from_slice(&text).map_err(|error| {
        Failure::fatal(422, format_args!("not an LFS batch request: {}", plain(error.to_string())))
    })?;
    if batch.objects.len() > MAX_OBJECTS {
        return Err(Failure::fatal(413, format_args!("a batch may name at most {MAX_OBJECTS} objects")));
    }
    if batch.hash_algo.as_ref().is_some_and(|name| !name.is_empty() && name != "sha256") {
        return Err(Failure::fatal(409, "only sha256 is supported for LFS objects"));
    }
    if batch
        .transfers
        .as_ref()
        .is_some_and(|names| !names.is_empty() && !names.iter().any(|name| name == "basic"))
    {
        return Err(Failure::fatal(422, "only basic LFS transfers are supported"));
    }
    Ok(batch)
}

/// The action's name and the end of its link; `None` if nothing needs doing.
fn transfer(
    job: &Job,
    store: &Store,
    operation: Operation,
    object: &Object,
) -> Result<Option<(&'static str, String)>, Failure> {
    let (Some(oid), Ok(size)) = (Oid::parse(&object.oid), u64::try_from(object.size)) else {
        return Err(Failure::new(422, "an object needs a SHA-256 in lower case and a size of 0 or more"));
    };
    match (operation, store.open(&oid)?.map(|(_, stored)| stored == size)) {
        (Operation::Download, None) => Err(Failure::new(404, "no such object")),
        (Operation::Download, Some(false)) => Err(Failure::new(422, "the object has another size")),
        (Operation::Download, Some(true)) => Ok(Some(("download", object.oid.clone()))),
        (Operation::Upload, Some(true)) => Ok(None),
        (Operation::Upload, _) => {
            Ok(Some(("upload", format!("{}/{}{PUSH_ENDING}", object.oid, check_size(job, size)?))))
        }
    }
}
