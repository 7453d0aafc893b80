//! Upload-pack's output on its way to the client, with a pack in place of each order.

use super::order::Order;
use super::tap::{Framing, Piece, Tap};
use super::{PackCache, log_bypass};
use crate::git::process::Exit;
use crate::job::run::{Run, Sink, Work};
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// What precedes a pack is held back, so that a request which then finds no place in the queue can still
/// get a status. These bound that.
const MAX_HELD: usize = 16 << 10;
const HOLD_TIME: Duration = Duration::from_secs(4);

struct Relay<'a, 'e> {
    cache: &'a PackCache<'a>,
    exchange: &'a mut Exchange<'e>,
    tap: Tap,
    held: Vec<u8>,
    /// When upload-pack first said anything.
    first_heard: Option<Instant>,
    /// Over HTTP it waits here until upload-pack has ended, and given up its place.
    order: Option<(Order, Framing)>,
    /// Of a git that could not make its pack, which ends a session.
    failed: Option<Exit>,
}

/// Runs `upload_pack`, whose stdin is set. The ending is that of the git which failed, if one did.
pub fn run(cache: &PackCache, mut upload_pack: Command, exchange: &mut Exchange) -> Result<Exit, Failure> {
    let tap = Tap::new();
    tap.install(upload_pack.stdout(Stdio::piped()));
    let mut relay =
        Relay { cache, exchange, tap, held: Vec::new(), first_heard: None, order: None, failed: None };
    let exit = Run::new(cache.job, Work::Negotiation, upload_pack).stream_to(&mut relay);

    if let Some(reason) = &relay.tap.bypass_reason {
        log_bypass(&cache.store, reason, relay.exchange);
    }
    let Relay { tap, mut held, order, failed, .. } = relay;
    if let Some(failed) = failed {
        return Ok(failed);
    }
    let exit = exit?;
    held.extend(tap.into_rest());
    match order {
        Some((order, framing)) if exit.status.success() => {
            Ok(cache.send(&order, held, framing, exchange)?.unwrap_or(exit))
        }
        _ if held.is_empty() => Ok(exit),
        _ => exchange.write(&held).map(|()| exit),
    }
}

impl Relay<'_, '_> {
    fn is_session(&self) -> bool {
        self.cache.job.request.is_ssh()
    }

    fn release_if_due(&mut self) -> Result<(), Failure> {
        let may_wait = !self.is_session() && !self.exchange.has_started() && !self.tap.is_opaque();
        let is_within_bounds =
            self.held.len() < MAX_HELD && self.first_heard.is_none_or(|time| time.elapsed() < HOLD_TIME);
        if self.held.is_empty() || (may_wait && is_within_bounds) {
            return Ok(());
        }
        self.exchange.accept(&std::mem::take(&mut self.held))
    }

    fn take_order(&mut self, text: &[u8], framing: Framing) -> Result<(), Failure> {
        let garbled = || Failure::internal("git failed", "upload-pack's order for a pack is garbled");
        let order = Order::parse(text).ok_or_else(garbled)?;
        if !self.is_session() {
            self.order = Some((order, framing));
            return Ok(());
        }
        self.failed = self.cache.send(&order, std::mem::take(&mut self.held), framing, self.exchange)?;
        match &self.failed {
            Some(exit) => Err(Failure::internal("git failed", exit.cause())),
            None => self.exchange.flush(),
        }
    }
}

impl Sink for Relay<'_, '_> {
    fn accept(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.first_heard.get_or_insert_with(Instant::now);
        let too_large = |_| Failure::fatal(FailureKind::Internal, "the request names too many objects");
        for piece in self.tap.feed(bytes).map_err(too_large)? {
            match piece {
                Piece::Reply(bytes) => self.held.extend(bytes),
                Piece::Order(text, framing) => self.take_order(&text, framing)?,
            }
        }
        self.release_if_due()
    }

    fn is_gone(&mut self) -> bool {
        self.release_if_due().is_err() || self.exchange.is_gone()
    }
}
