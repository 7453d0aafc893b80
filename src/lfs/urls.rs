//! The URLs that a client is sent to: the links in a batch reply, and the redirect to a path that
//! the web server protects like a push.

use crate::identity::Proof;
use crate::job::Job;
use crate::request::client::Head;
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::PUSH_ENDING;
use serde_json::json;

/// This is bounded because a batch reply repeats the URL for each object.
const MAX_URL_BYTES: usize = 8 << 10;

fn unknown_url() -> Failure {
    Failure::fatal(FailureKind::BadRequest, "the request does not show the server's URL")
}

/// Returns this request's URL, without a `.git` that git-lfs added to the repository's name.
fn request_url(job: &Job) -> Result<String, Failure> {
    let url = job.request.url(job.config).ok_or_else(unknown_url)?;
    if url.len() > MAX_URL_BYTES || url.contains(char::is_control) {
        return Err(unknown_url());
    }
    match url.rsplit_once(".git/info/lfs/") {
        Some((repository, rest)) if job.allowed.case().target.has_added_suffix => {
            Ok(format!("{repository}/info/lfs/{rest}"))
        }
        _ => Ok(url),
    }
}

/// Returns the URL of `info/lfs/objects`, from a request for `info/lfs/objects/batch`.
pub fn objects_url(job: &Job) -> Result<String, Failure> {
    request_url(job)?.strip_suffix("/batch").map(String::from).ok_or_else(unknown_url)
}

/// Returns whether the web server may be the one that decides who can push, and has not checked
/// this request. A web server makes that check only where the path ends like that of a push.
pub fn needs_web_server_check(job: &Job) -> bool {
    let case = job.allowed.case();
    let gate_decides = match case.caller.name() {
        Some(_) => case.caller.proof == Proof::Checked || case.rules.is_some(),
        None => job.config.auth.has_logins(),
    };
    !gate_decides && !job.request.ends_as_push()
}

/// Has the client repeat its request at a path that the web server takes for a push.
pub fn redirect_to_push_url(job: &Job, exchange: &mut Exchange) -> Result<(), Failure> {
    let head = Head::new(307).uncacheable().with("Location", request_url(job)? + PUSH_ENDING);
    let reply =
        json!({ "message": "this needs the right to push; repeat the request at the given location" });
    exchange.reply(head, LFS_JSON, format!("{reply}\n").as_bytes())
}
