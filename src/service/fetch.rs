//! The smart protocol's reading half: ref listings, packs and archives.

use super::{archive, fetch_entry};
use crate::base::log::to_stderr;
use crate::base::spool::Spool;
use crate::cache::listings::{Depends, Listings, Question};
use crate::cache::packs::PackCache;
use crate::git::pktline::{self, FLUSH, Packet};
use crate::git::process::{CHUNK, Exit};
use crate::job::Job;
use crate::job::run::{Run, Work, break_off, cannot_run, conclude};
use crate::repository::Repository;
use crate::request::body::Body;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Service;
use bstr::ByteSlice;
use sha2::{Digest, Sha256};
use std::io::{ErrorKind, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// Enough of a request to hold its command and capabilities.
const OPENING: usize = 2048;

/// Starts a reply to `info/refs`. Only HTTP below protocol v2 names the service first.
pub fn prepare_advertisement(job: &Job, service: Service, exchange: &mut Exchange) {
    let name = pktline::packet(&[b"# service=git-", service.name().as_bytes(), b"\n"]);
    let is_bare = job.request.speaks_v2() || job.request.is_ssh();
    exchange
        .prepare(service.head("advertisement"), if is_bare { Vec::new() } else { [&name, FLUSH].concat() });
}

pub fn advertise(
    job: &Job,
    at: &Repository,
    service: Service,
    listings: Option<&Listings>,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    if service == Service::UploadArchive {
        return Err(Failure::fatal(
            FailureKind::BadRequest,
            "upload-archive has no advertisement; ask for git-upload-pack",
        ));
    }
    prepare_advertisement(job, service, exchange);
    let command = || {
        let mut command = job.git_in(at).stateless_rpc(service);
        command.arg("--advertise-refs").arg(&at.dir).stdin(Stdio::null());
        command
    };
    let is_capabilities = service == Service::UploadPack && job.request.speaks_v2();
    // Nothing is left that could make git fail, so no status remains to be chosen. But Apache pauses for
    // 47 ms if its child has not ended when the output has, which befalls git ten times as often as the gate.
    let may_become_git = !job.allowed.settings.has_extensions && !job.request.variables.are_from_apache();
    if is_capabilities && exchange.is_stdout() && may_become_git {
        exchange.flush()?;
        return Err(cannot_run(command().exec()));
    }
    let depends = if is_capabilities { Depends::OnSettings } else { Depends::OnContents };
    let question = (service == Service::UploadPack).then_some(Question { depends, body: None });
    let exit = answer(job, at, Work::Listing, listings.zip(question), || Ok(command()), exchange)?;
    conclude(&exit, exchange)
}

pub fn call(
    job: &Job,
    at: &Repository,
    service: Service,
    listings: Option<&Listings>,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    job.request.expect_content_type(&service.content_type("request"))?;
    let Negotiation { bytes, opening, digest } = Negotiation::read(job, exchange)?;
    at.check_in_place()?;
    let is_fetch = service == Service::UploadPack;
    let work =
        if is_fetch && job.request.speaks_v2() && lists_refs(&opening) { Work::Listing } else { Work::Pack };
    let command = || {
        let mut command = job.git_in(at).stateless_rpc(service);
        command.arg(&at.dir).stdin(bytes.into_file().map_err(cannot_run)?);
        if service == Service::UploadArchive {
            archive::restrict(&mut command, job, at)?;
        }
        Ok(command)
    };

    exchange.prepare(service.head("result"), Vec::new());
    let packs = if is_fetch && work == Work::Pack { PackCache::of(job, at, exchange) } else { None };
    let exit = if let Some(packs) = packs {
        packs.answer(command()?, exchange)
    } else if exchange.is_stdout() {
        let run = Run::new(job, work, command()?);
        exchange.flush()?;
        run.stream_to(exchange)
    } else {
        let question =
            (work == Work::Listing).then_some(Question { depends: Depends::OnContents, body: Some(digest) });
        answer(job, at, work, listings.zip(question), command, exchange)
    };
    let exit = exit.map_err(|failure| break_off(failure, exchange))?;
    match conclude(&exit, exchange) {
        Ok(()) => return Ok(()),
        Err(failure) if exit.status.code().is_none() => return Err(break_off(failure, exchange)),
        Err(_) => {}
    }
    // Git drops the body of a failed POST, but prints an error packet.
    if is_reported(&exit) || (!is_fetch && exchange.has_started()) {
        return Ok(());
    }
    let cause = job.public_cause(at, &exit);
    exchange.write(&pktline::packet(&[b"ERR ", cause.as_bytes(), advice(&opening).as_bytes(), b"\n"]))
}

/// Git reads the connection itself. Unless packs are cached or audited, it replaces the gate altogether.
pub fn session(job: &Job, at: &Repository, service: Service, exchange: &mut Exchange) -> Result<(), Failure> {
    let mut command = job.git_in(at).subcommand([service.name(), "."]);
    if service == Service::UploadArchive {
        archive::restrict(&mut command, job, at)?;
    }
    let packs = if service == Service::UploadPack { PackCache::of(job, at, exchange) } else { None };
    let packs = match packs {
        Some(packs) => packs,
        None if exchange.watcher.is_some() => return fetch_entry::session(job, command, service, exchange),
        None => return Err(cannot_run(command.exec())),
    };

    exchange.prepare(Head::new(200), Vec::new());
    let exit = packs.answer(command, exchange)?;
    if !exit.status.success() {
        exchange.log(&exit.stderr);
        return Err(Failure::new(FailureKind::Internal, job.public_cause(at, &exit)));
    }
    for warning in exit.stderr.lines() {
        to_stderr(&warning.to_str_lossy());
    }
    Ok(())
}

/// Git's reply, from the cache if `question` says what it depends on.
fn answer(
    job: &Job,
    at: &Repository,
    work: Work,
    cached: Option<(&Listings, Question)>,
    command: impl FnOnce() -> Result<Command, Failure>,
    exchange: &mut Exchange,
) -> Result<Exit, Failure> {
    let run = || {
        let mut command = command()?;
        command.stdout(Stdio::piped());
        Ok(Run::new(job, work, command))
    };
    match cached.and_then(|(cache, question)| Some((cache, cache.key(job, at, question)?))) {
        Some((cache, key)) => cache.answer(key, run, exchange),
        None => run()?.stream_to(exchange),
    }
}

/// A request's whole body. Git answers while it still reads, and a web server does not read while it
/// still writes, so the body has to wait somewhere.
struct Negotiation {
    bytes: Spool,
    opening: Vec<u8>,
    digest: [u8; 32],
}

impl Negotiation {
    fn read(job: &Job, exchange: &mut Exchange) -> Result<Self, Failure> {
        let (limit, declared) = (job.allowed.settings.max_request, exchange.unread());
        let too_large = |size: String| {
            let advice = "try setting GIT_HTTP_MAX_REQUEST_BUFFER";
            Failure::fatal(
                FailureKind::TooLarge,
                format_args!("request was larger than our maximum size ({limit}){size}; {advice}"),
            )
        };
        if let Some(size) = declared.filter(|size| *size > limit) {
            return Err(too_large(format!(": {size}")));
        }
        let unreadable = |error: std::io::Error| match error.kind() {
            ErrorKind::FileTooLarge => too_large(String::new()),
            _ => Failure::unreadable_body(&error),
        };
        // Git's limit is on what is sent. Its requests inflate about twofold.
        let gzipped = job.request.is_gzipped();
        let inflated = if gzipped { limit.saturating_mul(4) } else { limit };
        let mut body = Body::new(exchange, gzipped, inflated).map_err(unreadable)?;
        let (mut bytes, mut opening, mut hash) = (Spool::default(), Vec::new(), Sha256::new());
        let mut buffer =
            vec![0; declared.map_or(CHUNK / 4, |size| size.clamp(1024, CHUNK as u64 / 4) as usize)];
        loop {
            let count = body.read(&mut buffer).map_err(unreadable)?;
            if count == 0 {
                return Ok(Self { bytes, opening, digest: hash.finalize().into() });
            }
            bytes.add(&buffer[..count]);
            hash.update(&buffer[..count]);
            opening.extend(&buffer[..count.min(OPENING - opening.len())]);
        }
    }
}

/// The lines before a request's first flush or delimiter.
fn first_lines(mut request: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (Packet::Data(line), rest) = pktline::split(request).ok()?? else { return None };
        request = rest;
        Some(line.strip_suffix(b"\n").unwrap_or(line))
    })
}

fn lists_refs(opening: &[u8]) -> bool {
    first_lines(opening).any(|line| line == b"command=ls-refs")
}

/// Whether git has told the client by itself.
fn is_reported(exit: &Exit) -> bool {
    ["not our ref", "unknown ref", "not supported", "aborting due to"]
        .iter()
        .any(|s| exit.stderr.contains_str(s))
}

/// For the usual mistakes in requests that people write by hand.
fn advice(opening: &[u8]) -> &'static str {
    if opening.contains_str("\r\n") {
        " (lines must end with LF, not CRLF)"
    } else if first_lines(opening).any(|line| line == b"done") {
        " (`done` must come after the flush packet that ends the wants)"
    } else {
        ""
    }
}
