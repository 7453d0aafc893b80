//! Git LFS: large objects and file locks, over HTTP and over SSH.
//!
//! Start at [`serve`]. Over HTTP, a client asks [`batch`] for links, which [`urls`] makes, and then
//! moves each object through [`basic`]. Over SSH, [`transfer`] does both. Either way, [`objects`]
//! applies the limits, and [`store`] reads and writes the files. Uploads for a repository that does
//! not exist yet wait in [`early_uploads`].
//!
//! [`locks`] serves `git lfs lock`, and [`smudge`] puts LFS files into archives. [`purge`] removes the
//! objects that no [`pointer`](mod@pointer) names, or has them [`set_aside`] if a push may still be on its way.

mod basic;
mod batch;
mod early_uploads;
pub mod locks;
mod objects;
pub mod pointer;
pub mod purge;
mod set_aside;
pub mod smudge;
mod store;
pub mod transfer;
mod urls;

pub use early_uploads::{EarlyUploads, discard_early_uploads};
pub use set_aside::SetAside;
pub use store::{ObjectStore, UnsyncedFolders};

use crate::base::log::sanitize_line;
use crate::job::Job;
use crate::request::body::Body;
use crate::request::client::Head;
use crate::request::exchange::{Exchange, LFS_JSON};
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Lfs;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::io::Read;

/// git-lfs asks for 100 objects at a time, at about 100 bytes each.
const MAX_BATCH_OBJECTS: usize = 1000;
const MAX_JSON_BYTES: u64 = 256 << 10;

pub fn serve(job: &Job, kind: Lfs, exchange: &mut Exchange) -> Result<(), Failure> {
    if !job.config.lfs.enabled {
        return Err(Failure::new(FailureKind::NotFound, "Git LFS is not enabled here"));
    }
    match kind {
        Lfs::Batch => batch::answer(job, exchange),
        Lfs::Download => basic::download(job, exchange),
        Lfs::Upload => basic::upload(job, exchange),
        Lfs::Locks => locks::http::answer(job, exchange),
        Lfs::Transfer(direction) => transfer::serve(job, direction, exchange),
        Lfs::Authenticate(_) => Err(Failure::new(
            FailureKind::BadRequest,
            "over SSH, Git LFS is served by git-lfs-transfer, which needs git-lfs 3.0 or later; \
             with an older one, set lfs.url to the repository's HTTP URL and /info/lfs",
        )),
    }
}

fn batch_is_too_large() -> Failure {
    Failure::fatal(
        FailureKind::TooLarge,
        format_args!("a batch may name at most {MAX_BATCH_OBJECTS} objects"),
    )
}

fn check_hash_algorithm(name: &[u8]) -> Result<(), Failure> {
    match name {
        b"" | b"sha256" => Ok(()),
        _ => Err(Failure::fatal(FailureKind::Conflict, "only sha256 is supported for LFS objects")),
    }
}

/// Reads the request's body as JSON. `kind` names the request in a refusal.
fn read_json<T: DeserializeOwned>(job: &Job, kind: &str, exchange: &mut Exchange) -> Result<T, Failure> {
    let mut text = Vec::new();
    Body::new(exchange, job.request.is_gzipped(), MAX_JSON_BYTES)
        .and_then(|mut body| body.read_to_end(&mut text))
        .map_err(|error| Failure::unreadable_body(&error))?;
    serde_json::from_slice(&text).map_err(|error| {
        Failure::fatal(
            FailureKind::Unprocessable,
            format_args!("not an LFS {kind} request: {}", sanitize_line(error.to_string())),
        )
    })
}

fn reply_json(status: u16, reply: &Value, exchange: &mut Exchange) -> Result<(), Failure> {
    exchange.reply(Head::new(status).uncacheable(), LFS_JSON, format!("{reply}\n").as_bytes())
}
