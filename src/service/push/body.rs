//! The body of a push, from its commands to the end of its pack.

use super::commands::{Commands, MAX_COMMAND_BYTES};
use super::pack_end::PackEnd;
use crate::job::Job;
use crate::job::limits::{PushLimit, human_size};
use crate::request::body::Body;
use crate::request::exchange::Exchange;
use crate::request::failure::{Failure, FailureKind};
use std::io::{self, BufReader, ErrorKind, Read};
use std::time::{Duration, Instant};

/// A client reads no answer before it has sent all. For this long, a refused one may go on sending.
const DISCARD_TIME: Duration = Duration::from_secs(600);

pub struct PushBody<'e, 'c> {
    body: BufReader<Body<&'e mut Exchange<'c>>>,
    end: BodyEnd,
    limit: PushLimit,
    /// Whether the push is refused for its size.
    is_too_large: bool,
    last_check: Option<LastCheck>,
    declared_bytes: Option<u64>,
    /// This counts what has been read so far.
    inflated_bytes: u64,
    /// This much of the reply was sent before the push began, which happens over SSH.
    advertisement_bytes: u64,
}

type LastCheck = Box<dyn FnOnce() -> Result<(), Failure>>;

enum BodyEnd {
    OfBody,
    OfPack(Box<PackEnd>),
    Reached,
}

impl<'e, 'c> PushBody<'e, 'c> {
    pub fn read_commands(job: &Job, exchange: &'e mut Exchange<'c>) -> Result<(Commands, Self), Failure> {
        let (limit, declared_bytes, advertisement_bytes) =
            (job.push_limit(), exchange.unread(), exchange.outcome.sent);
        // The commands are always read whole, or the refusal could not name their refs.
        let room = limit.size.0.saturating_add(MAX_COMMAND_BYTES as u64 * 2);
        let body = Body::new(exchange, job.request.is_gzipped(), room);
        let mut body = BufReader::new(body.map_err(|error| Failure::unreadable_body(&error))?);
        let commands = Commands::read(&mut body).map_err(|error| Failure::unreadable_body(&error))?;
        let end = match job.request.is_ssh() {
            false => BodyEnd::OfBody,
            true if commands.has_pack() => BodyEnd::OfPack(Box::new(PackEnd::new(commands.id_digits() / 2))),
            true => BodyEnd::Reached,
        };
        let mut push_body = Self {
            body,
            end,
            limit,
            declared_bytes,
            advertisement_bytes,
            inflated_bytes: commands.raw.len() as u64,
            is_too_large: false,
            last_check: None,
        };
        push_body.close_if_ended();
        Ok((commands, push_body))
    }

    pub fn exchange(&mut self) -> &mut Exchange<'c> {
        self.body.get_mut().source()
    }

    /// Whether any of git's answer has gone to the client.
    pub fn has_reply_begun(&mut self) -> bool {
        self.exchange().outcome.sent > self.advertisement_bytes
    }

    pub fn check_declared_size(&mut self) -> Result<(), Failure> {
        if self.declared_bytes.unwrap_or(0).max(self.inflated_bytes) > self.limit.size.0 {
            Err(self.too_large())
        } else {
            Ok(())
        }
    }

    fn too_large(&mut self) -> Failure {
        self.is_too_large = true;
        Failure::fatal(FailureKind::TooLarge, format_args!("the push is larger than {}", self.limit))
    }

    /// `check` runs once all of the push has arrived, and before git has it all.
    pub fn check_before_end(&mut self, check: impl FnOnce() -> Result<(), Failure> + 'static) {
        self.last_check = Some(Box::new(check));
    }

    /// Reads the next piece of the pack, which is short only once all of the request has arrived.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        let mut length = 0;
        while length < buffer.len() {
            match self.read(&mut buffer[length..])? {
                0 => break,
                count => length += count,
            }
        }
        if let Some(check) = self.last_check.take_if(|_| length < buffer.len()) {
            check()?;
        }
        Ok(length)
    }

    fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        let count = self.read_unchecked(buffer).map_err(|error| Failure::unreadable_body(&error))?;
        self.inflated_bytes += count as u64;
        if self.inflated_bytes > self.limit.size.0 { Err(self.too_large()) } else { Ok(count) }
    }

    fn read_unchecked(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.end {
            BodyEnd::Reached => 0,
            BodyEnd::OfBody => self.body.read(buffer)?,
            BodyEnd::OfPack(pack) => match self.body.read(buffer)? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                count => pack.advance(&buffer[..count])?,
            },
        };
        self.close_if_ended();
        Ok(count)
    }

    fn close_if_ended(&mut self) {
        if matches!(&self.end, BodyEnd::OfPack(pack) if pack.is_reached())
            || matches!(self.end, BodyEnd::Reached)
        {
            self.end = BodyEnd::Reached;
            self.exchange().end_body();
        }
    }

    /// Reads to the end of a request that has no pack, to see that it is whole.
    pub fn finish(&mut self) -> Result<(), Failure> {
        while self.read(&mut [0; 4096])? > 0 {}
        Ok(())
    }

    /// If the push was too large, returns that refusal with the size that has now become known.
    pub fn discard_rest(mut self) -> Option<Failure> {
        let (start, mut buffer) = (Instant::now(), vec![0; 64 << 10]);
        while start.elapsed() < DISCARD_TIME
            && let Ok(count @ 1..) = self.read_unchecked(&mut buffer)
        {
            self.inflated_bytes += count as u64;
        }
        self.exchange().drain(DISCARD_TIME.saturating_sub(start.elapsed()));
        let total =
            self.inflated_bytes.max(self.declared_bytes.unwrap_or(0)).max(self.exchange().outcome.received);
        let text = format!("the push is larger than {}; it has {}", self.limit, human_size(total));
        self.is_too_large.then(|| Failure::new(FailureKind::TooLarge, text))
    }
}
