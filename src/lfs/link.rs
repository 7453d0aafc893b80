//! The links that send a client on: those of a batch reply, and the detour past a web server's guard.

use crate::identity::Proof;
use crate::job::Job;
use crate::request::client::Head;
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::PUSH_ENDING;
use serde_json::json;

/// A link is repeated for each object of a batch.
const MAX_URL: usize = 8 << 10;

fn unknown_url() -> Failure {
    Failure::fatal(FailureKind::BadRequest, "the request does not show the server's URL")
}

/// That of this request, with the repository spelt as its folder is: without a `.git` that git-lfs added.
fn request_url(job: &Job) -> Result<String, Failure> {
    let url = job.request.url(job.config).ok_or_else(unknown_url)?;
    if url.len() > MAX_URL || url.contains(char::is_control) {
        return Err(unknown_url());
    }
    match url.rsplit_once(".git/info/lfs/") {
        Some((repository, rest)) if job.allowed.case().target.has_added_suffix => {
            Ok(format!("{repository}/info/lfs/{rest}"))
        }
        _ => Ok(url),
    }
}

/// The URL of `info/lfs/objects`, from a request for `info/lfs/objects/batch`.
pub fn objects_url(job: &Job) -> Result<String, Failure> {
    request_url(job)?.strip_suffix("/batch").map(String::from).ok_or_else(unknown_url)
}

/// Whether it may be the web server that knows who can push, and this request has not passed its guard.
/// Such a guard stands only where the path ends as that of a push.
pub fn avoids_guard(job: &Job) -> bool {
    let case = job.allowed.case();
    let gate_decides = match case.caller.name() {
        Some(_) => case.caller.proof == Proof::Checked || case.rules.is_some(),
        None => job.config.auth.has_logins(),
    };
    !gate_decides && !job.request.ends_as_push()
}

/// Has the client repeat its request where a web server takes it for a push.
pub fn send_past_guard(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let head = Head::new(307).uncacheable().with("Location", request_url(job)? + PUSH_ENDING);
    let reply =
        json!({ "message": "this needs the right to push; repeat the request at the given location" });
    exchange.reply(head, LFS_JSON, format!("{reply}\n").as_bytes())
}
