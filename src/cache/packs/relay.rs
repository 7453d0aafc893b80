//! Passes upload-pack's output on to the client, with a pack in place of each request that the hook
//! printed.

use super::hook::{Framing, PackHook, Piece};
use super::request::PackObjectsRequest;
use super::{PackCache, log_bypass};
use crate::git::process::Exit;
use crate::job::run::{QueuedGit, Sink, Work};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// What precedes a pack is held back, so that a request which then finds the queue full can still
/// get an HTTP status. It is sent anyway once it is this long or this old.
const MAX_HELD_BYTES: usize = 16 << 10;
const MAX_HOLD_TIME: Duration = Duration::from_secs(4);

struct Relay<'a, 'e> {
    cache: &'a PackCache<'a>,
    exchange: &'a mut Exchange<'e>,
    hook: PackHook,
    held: Vec<u8>,
    first_output_at: Option<Instant>,
    /// Over HTTP, the request waits here until upload-pack has ended and given up its place in the
    /// queue.
    request: Option<(PackObjectsRequest, Framing)>,
    /// This is the exit of a git that could not build its pack, which ends an SSH session.
    failed: Option<Exit>,
}

/// Runs `upload_pack`, whose stdin is set. Returns its exit, or that of `git pack-objects` if that
/// failed.
pub fn run(cache: &PackCache, mut upload_pack: Command, exchange: &mut Exchange) -> Result<Exit, Failure> {
    let hook = PackHook::new();
    hook.install(upload_pack.stdout(Stdio::piped()));
    let mut relay =
        Relay { cache, exchange, hook, held: Vec::new(), first_output_at: None, request: None, failed: None };
    let exit = QueuedGit::new(cache.job, Work::Negotiation, upload_pack).stream_to(&mut relay);

    if let Some(reason) = &relay.hook.bypass_reason {
        log_bypass(&cache.store, reason, relay.exchange);
    }
    let Relay { hook, mut held, request, failed, .. } = relay;
    if let Some(failed) = failed {
        return Ok(failed);
    }
    let exit = exit?;
    held.extend(hook.into_rest());
    match request {
        Some((request, framing)) if exit.status.success() => {
            Ok(cache.send(&request, held, framing, exchange)?.unwrap_or(exit))
        }
        _ if held.is_empty() => Ok(exit),
        _ => exchange.write(&held).map(|()| exit),
    }
}

impl Relay<'_, '_> {
    fn is_ssh(&self) -> bool {
        self.cache.job.request.is_ssh()
    }

    fn release_if_due(&mut self) -> Result<(), Failure> {
        let may_wait = !self.is_ssh() && !self.exchange.has_started() && !self.hook.is_opaque();
        let is_within_bounds = self.held.len() < MAX_HELD_BYTES
            && self.first_output_at.is_none_or(|time| time.elapsed() < MAX_HOLD_TIME);
        if self.held.is_empty() || (may_wait && is_within_bounds) {
            return Ok(());
        }
        self.exchange.accept(&std::mem::take(&mut self.held))
    }

    fn handle_request(&mut self, text: &[u8], framing: Framing) -> Result<(), Failure> {
        let garbled = || Failure::internal("git failed", "upload-pack's request for a pack is garbled");
        let request = PackObjectsRequest::parse(text).ok_or_else(garbled)?;
        if !self.is_ssh() {
            self.request = Some((request, framing));
            return Ok(());
        }
        self.failed = self.cache.send(&request, std::mem::take(&mut self.held), framing, self.exchange)?;
        match &self.failed {
            Some(exit) => Err(Failure::internal("git failed", exit.cause())),
            None => self.exchange.flush(),
        }
    }
}

impl Sink for Relay<'_, '_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.first_output_at.get_or_insert_with(Instant::now);
        let too_large = |_| Failure::fatal(FailureKind::Internal, "the request names too many objects");
        for piece in self.hook.feed(bytes).map_err(too_large)? {
            match piece {
                Piece::Reply(bytes) => self.held.extend(bytes),
                Piece::Request(text, framing) => self.handle_request(&text, framing)?,
            }
        }
        self.release_if_due()
    }

    fn is_gone(&mut self) -> bool {
        self.release_if_due().is_err() || self.exchange.is_gone()
    }
}
