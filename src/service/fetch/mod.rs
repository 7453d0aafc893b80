//! The smart protocol's reading half: ref listings, packs and archives.
//!
//! Over HTTP a fetch is a GET that [`advertise`] answers, and then POSTs that [`answer_post`] answers. Over
//! SSH it is one [`ssh_session`]. Each runs `git upload-pack` or `git upload-archive`, unless the cache has
//! the listing. With the pack cache on, upload-pack still checks the request, and the cache sends the pack.

mod archive;
pub mod audit;
mod body;

use crate::base::log::to_stderr;
use crate::cache::listings::{Depends, ListingRequest, Listings};
use crate::cache::packs::PackCache;
use crate::git::pktline::{self, FLUSH};
use crate::git::process::Exit;
use crate::job::Job;
use crate::job::run::{QueuedGit, Work, cannot_run, check_exit, report_on_side_band};
use crate::repository::Repository;
use crate::request::client::Head;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use crate::request::route::Service;
use body::FetchBody;
use bstr::ByteSlice;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

/// Starts a reply to `info/refs`. Only HTTP below protocol v2 names the service first.
pub fn prepare_advertisement(job: &Job, service: Service, exchange: &mut Exchange) {
    let name = pktline::packet(&[b"# service=git-", service.name().as_bytes(), b"\n"]);
    let lacks_name = job.request.speaks_v2() || job.request.is_ssh();
    exchange.prepare(
        service.head("advertisement"),
        if lacks_name { Vec::new() } else { [&name, FLUSH].concat() },
    );
}

pub fn advertise(
    job: &Job,
    repository: &Repository,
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
        let mut command = job.git_in(repository).stateless_rpc(service);
        command.arg("--advertise-refs").arg(&repository.dir).stdin(Stdio::null());
        command
    };
    let is_capabilities = service == Service::UploadPack && job.request.speaks_v2();
    // Under CGI, git can replace this process, since nothing is left that could make it fail. Apache is
    // the exception: it pauses for 47 ms if its child outlasts the output. Git does that ten times as
    // often as the gate.
    let may_become_git = !job.allowed.settings.has_extensions && !job.request.variables.are_from_apache();
    if is_capabilities && exchange.writes_to_stdout() && may_become_git {
        exchange.flush()?;
        return Err(cannot_run(command().exec()));
    }
    let depends =
        if is_capabilities { Depends::OnSettings } else { Depends::OnContents { ref_prefixes: &[] } };
    let listing_request = (service == Service::UploadPack).then_some(ListingRequest { depends, body: None });
    let exit = send_reply(
        job,
        repository,
        Work::Listing,
        listings.zip(listing_request),
        || Ok(command()),
        exchange,
    )?;
    check_exit(&exit, exchange)
}

pub fn answer_post(
    job: &Job,
    repository: &Repository,
    service: Service,
    listings: Option<&Listings>,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    job.request.expect_content_type(&service.content_type("request"))?;
    let FetchBody { bytes, prefix, digest } = FetchBody::read(job, exchange)?;
    repository.ensure_not_renamed()?;
    let is_fetch = service == Service::UploadPack;
    let work = if is_fetch && job.request.speaks_v2() && body::is_ls_refs(&prefix) {
        Work::Listing
    } else {
        Work::Pack
    };
    let command = || {
        let mut command = job.git_in(repository).stateless_rpc(service);
        command.arg(&repository.dir).stdin(bytes.into_file().map_err(cannot_run)?);
        if service == Service::UploadArchive {
            archive::restrict(&mut command, job, repository)?;
        }
        Ok(command)
    };

    exchange.prepare(service.head("result"), Vec::new());
    let packs = if is_fetch && work == Work::Pack { PackCache::of(job, repository, exchange) } else { None };
    let exit = if let Some(packs) = packs {
        packs.answer(command()?, exchange)
    } else if exchange.writes_to_stdout() {
        // Under CGI, git writes straight to the web server.
        let run = QueuedGit::new(job, work, command()?);
        exchange.flush()?;
        run.stream_to(exchange)
    } else {
        let ref_prefixes = body::ref_prefixes(&prefix).filter(|_| work == Work::Listing);
        let depends = ref_prefixes.as_deref().map(|ref_prefixes| Depends::OnContents { ref_prefixes });
        let listing_request = depends.map(|depends| ListingRequest { depends, body: Some(digest) });
        send_reply(job, repository, work, listings.zip(listing_request), command, exchange)
    };
    let exit = exit.map_err(|failure| report_on_side_band(failure, exchange))?;
    match check_exit(&exit, exchange) {
        Ok(()) => return Ok(()),
        Err(failure) if exit.status.code().is_none() => return Err(report_on_side_band(failure, exchange)),
        Err(_) => {}
    }
    // Git drops the body of a failed POST, but prints an error packet.
    if has_told_client(&exit) || (!is_fetch && exchange.has_started()) {
        return Ok(());
    }
    let cause = job.public_cause(repository, &exit);
    exchange.write(&pktline::packet(&[
        b"ERR ",
        cause.as_bytes(),
        body::hint_for_mistake(&prefix).as_bytes(),
        b"\n",
    ]))
}

/// Git reads the connection itself. Unless packs are cached or audited, it replaces the gate altogether.
pub fn ssh_session(
    job: &Job,
    repository: &Repository,
    service: Service,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    let mut command = job.git_in(repository).subcommand([service.name(), "."]);
    if service == Service::UploadArchive {
        archive::restrict(&mut command, job, repository)?;
    }
    let packs = if service == Service::UploadPack { PackCache::of(job, repository, exchange) } else { None };
    let packs = match packs {
        Some(packs) => packs,
        None if exchange.watcher.is_some() => return relay_session(job, command, service, exchange),
        None => return Err(cannot_run(command.exec())),
    };

    exchange.prepare(Head::new(200), Vec::new());
    let exit = packs.answer(command, exchange)?;
    if !exit.status.success() {
        exchange.log(&exit.stderr);
        return Err(Failure::new(FailureKind::Internal, job.public_cause(repository, &exit)));
    }
    for warning in exit.stderr.lines() {
        to_stderr(&warning.to_str_lossy());
    }
    Ok(())
}

/// Passes git's output through the gate, so that the audit log can see whether a pack is sent.
fn relay_session(
    job: &Job,
    mut command: Command,
    service: Service,
    exchange: &mut Exchange,
) -> Result<(), Failure> {
    command.stdin(Stdio::inherit()).stdout(Stdio::piped());
    exchange.prepare(service.head("result"), Vec::new());
    let exit = QueuedGit::new(job, Work::Pack, command).stream_to(exchange)?;
    let _ = std::io::stderr().write_all(&exit.stderr);
    check_exit(&exit, exchange)
}

/// Sends git's reply. With `cached`, it comes from the listing cache where that is possible.
fn send_reply(
    job: &Job,
    repository: &Repository,
    work: Work,
    cached: Option<(&Listings, ListingRequest)>,
    command: impl FnOnce() -> Result<Command, Failure>,
    exchange: &mut Exchange,
) -> Result<Exit, Failure> {
    let run = || {
        let mut command = command()?;
        command.stdout(Stdio::piped());
        Ok(QueuedGit::new(job, work, command))
    };
    match cached
        .and_then(|(cache, listing_request)| Some((cache, cache.key(job, repository, listing_request)?)))
    {
        Some((cache, key)) => cache.answer(key, run, exchange),
        None => run()?.stream_to(exchange),
    }
}

/// These are the errors for which git itself sends the client an error packet.
fn has_told_client(exit: &Exit) -> bool {
    ["not our ref", "unknown ref", "not supported", "aborting due to"]
        .iter()
        .any(|s| exit.stderr.contains_str(s))
}
