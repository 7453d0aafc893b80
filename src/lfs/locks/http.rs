//! The locking API of git-lfs.

use super::{LfsLock, LockAttempt, LockPage, LockQuery};
use crate::job::Job;
use crate::lfs::{read_json, reply_json, urls};
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::Failure;
use crate::request::route::PUSH_ENDING;
use bstr::ByteSlice;
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
struct LockRequest {
    path: String,
}

#[derive(Deserialize)]
struct VerifyRequest {
    cursor: Option<String>,
    limit: Option<i64>,
}

#[derive(Deserialize)]
struct UnlockRequest {
    force: Option<bool>,
}

pub fn answer(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let resource = &job.request.resource;
    let resource = resource.strip_suffix(PUSH_ENDING.as_bytes()).unwrap_or(resource);
    // These are the segments after `info/lfs/locks`.
    let segments: Vec<_> = resource.split_str("/").skip(3).collect();
    let content_type = job.request.variables.get("CONTENT_TYPE").unwrap_or_default();
    let (status, reply) = match (job.request.method(), &segments[..]) {
        (b"GET" | b"HEAD", []) => (200, list(job)?),
        (b"POST", _) if !is_json(content_type) => {
            return Err(Failure::wrong_content_type(LFS_JSON, content_type));
        }
        (b"POST", _) if urls::needs_web_server_check(job) => {
            return urls::redirect_to_push_url(job, exchange);
        }
        (b"POST", []) => lock(job, exchange)?,
        (b"POST", [_verify]) => (200, verify(job, exchange)?),
        (b"POST", [id, ..]) => (200, unlock(job, id, exchange)?),
        (_, []) => return Err(Failure::wrong_method("GET, HEAD, POST")),
        _ => return Err(Failure::wrong_method("POST")),
    };
    reply_json(status, &reply, exchange)
}

/// Any site can have a browser send the other types here, with the login that the browser remembers.
fn is_json(content_type: &[u8]) -> bool {
    let media_type = content_type.split_str(";").next().unwrap_or_default().trim_ascii();
    [LFS_JSON, "application/json"].iter().any(|json| media_type.eq_ignore_ascii_case(json.as_bytes()))
}

fn list(job: &Job) -> Result<Value, Failure> {
    job.existing_repository()?;
    let mut query = LockQuery::default();
    for (name, value) in job.request.query().fields() {
        query.set(name, value);
    }
    let page = super::search(job, &query)?;
    Ok(with_cursor(json!({ "locks": page.locks.iter().map(to_json).collect::<Value>() }), page))
}

fn verify(job: &Job, exchange: &mut Exchange) -> Result<Value, Failure> {
    super::check_pusher(job)?;
    let VerifyRequest { cursor, limit } = read_json(job, "lock verification", exchange)?;
    let query = LockQuery {
        cursor: cursor.unwrap_or_default().into(),
        limit: limit.unwrap_or_default().to_string().into(),
        ..LockQuery::default()
    };
    let page = super::search(job, &query)?;
    let caller = job.allowed.case().caller.composed_name();
    let those = |are_ours: bool| -> Value {
        page.locks.iter().filter(|lock| lock.belongs_to(caller.as_deref()) == are_ours).map(to_json).collect()
    };
    Ok(with_cursor(json!({ "ours": those(true), "theirs": those(false) }), page))
}

fn lock(job: &Job, exchange: &mut Exchange) -> Result<(u16, Value), Failure> {
    let LockRequest { path } = read_json(job, "lock", exchange)?;
    Ok(match super::lock(job, path.as_bytes(), exchange)? {
        LockAttempt::Locked(lock) => (201, json!({ "lock": to_json(&lock) })),
        LockAttempt::AlreadyLocked(lock) => {
            (409, json!({ "lock": to_json(&lock), "message": lock.locked_by_message() }))
        }
    })
}

fn unlock(job: &Job, id: &[u8], exchange: &mut Exchange) -> Result<Value, Failure> {
    let UnlockRequest { force } = read_json(job, "unlock", exchange)?;
    Ok(json!({ "lock": to_json(&super::unlock(job, id, force == Some(true), exchange)?) }))
}

fn to_json(lock: &LfsLock) -> Value {
    json!({ "id": lock.id, "path": lock.path, "locked_at": lock.locked_at, "owner": { "name": lock.owner_name() } })
}

fn with_cursor(mut reply: Value, page: LockPage) -> Value {
    if let Some(cursor) = page.next_cursor {
        reply["next_cursor"] = cursor.into();
    }
    reply
}
