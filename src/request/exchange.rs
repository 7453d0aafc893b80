//! The bytes of one request and its reply, and the rules that hold for them on every front.

use super::client::{Client, Head};
use super::failure::{Failure, FailureKind};
use super::file_part::{FilePart, SendError};
use super::variables::Variables;
use crate::base::log::sanitize_line;
use crate::config::Limits;
use bstr::ByteSlice;
use std::io::{self, ErrorKind, Read};
use std::time::{Duration, Instant};

/// For this long, the unread body of a refused request is read and dropped.
const DRAIN_TIME: Duration = Duration::from_secs(30);
/// The request's log entry keeps no more lines than this.
const MAX_LOG_LINES: usize = 200;

pub const HTML: &str = "text/html; charset=utf-8";
pub const LFS_JSON: &str = "application/vnd.git-lfs+json";

/// How the client expects to be told of a failure.
#[derive(Clone, Copy, Default)]
pub enum FailureFormat {
    #[default]
    Text,
    Lfs,
}

/// Makes the HTML that tells a person of a failure.
pub type FailurePage = Box<dyn Fn(&Failure) -> String>;

/// Looks for something in the body of a reply as it is written.
pub trait ReplyWatcher {
    fn see(&mut self, bytes: &[u8]);

    fn has_found(&self) -> bool;
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Unread {
    Exactly(u64),
    UntilEnd,
}

pub struct Exchange<'a> {
    client: &'a mut dyn Client,
    unread: Unread,
    /// These are the head and first bytes of a reply that a failure can still replace.
    prepared: Option<(Head, Vec<u8>)>,
    /// These go out with whichever reply is sent in the end.
    headers: Vec<(&'static str, String)>,
    pub timeout: Duration,
    pub failure_format: FailureFormat,
    /// If this is set, a failure is sent as a page, whatever the format.
    pub failure_page: Option<FailurePage>,
    pub watcher: Option<Box<dyn ReplyWatcher>>,
    pub outcome: Outcome,
}

/// What became of a request.
#[derive(Default)]
pub struct Outcome {
    /// This is set once the reply has started.
    pub status: Option<u16>,
    pub received: u64,
    pub sent: u64,
    pub log_lines: Vec<String>,
    /// If the request failed, this is what the client was told, or would have been.
    pub refusal: Option<String>,
    /// The reply was cut short, and the front must not let it pass for a whole one.
    pub broken: bool,
}

impl<'a> Exchange<'a> {
    pub fn new(client: &'a mut dyn Client) -> Self {
        Self {
            client,
            unread: Unread::Exactly(0),
            prepared: None,
            headers: Vec::new(),
            timeout: Limits::default().idle_time.0,
            failure_format: FailureFormat::default(),
            failure_page: None,
            watcher: None,
            outcome: Outcome::default(),
        }
    }

    /// Learns how long the body is. For a chunked one, servers send no length, an empty one or -1.
    pub fn expect_body(&mut self, variables: &Variables) -> Result<(), Failure> {
        if !matches!(variables.get("REQUEST_METHOD"), Some(b"POST" | b"PUT")) {
            return Ok(());
        }
        self.unread = match variables.non_empty("CONTENT_LENGTH") {
            None | Some(b"-1") => Unread::UntilEnd,
            Some(text) => match parse_length(text) {
                Some(length) => Unread::Exactly(length),
                None => {
                    let text = sanitize_line(text);
                    return Err(Failure::fatal(
                        FailureKind::BadRequest,
                        format_args!("failed to parse CONTENT_LENGTH: {text}"),
                    ));
                }
            },
        };
        Ok(())
    }

    /// Lets the body be read for as long as the reader likes.
    pub fn expect_stream(&mut self) {
        self.unread = Unread::UntilEnd;
    }

    /// Declares that nothing more of the body will be read.
    pub fn end_body(&mut self) {
        self.unread = Unread::Exactly(0);
    }

    /// Returns the length of the rest of the body, if the client declared one.
    pub fn unread(&self) -> Option<u64> {
        match self.unread {
            Unread::Exactly(length) => Some(length),
            Unread::UntilEnd => None,
        }
    }

    /// Reads and drops the rest of the body. Web servers turn a reply that comes before the body's end
    /// into a 502, or stop sending the body, so every reply waits for this.
    pub fn drain(&mut self, limit: Duration) {
        if self.unread == Unread::Exactly(0) {
            return;
        }
        let (start, mut buffer) = (Instant::now(), vec![0; 64 << 10]);
        while let Some(left) = limit.checked_sub(start.elapsed()) {
            if !matches!(self.read_within(&mut buffer, left.min(self.timeout)), Ok(1..)) {
                break;
            }
        }
        self.end_body();
    }

    fn read_within(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let room = self.unread().map_or(buffer.len(), |left| left.min(buffer.len() as u64) as usize);
        if room == 0 {
            return Ok(0);
        }
        let result = match self.client.read(&mut buffer[..room], timeout) {
            Ok(0) if self.unread != Unread::UntilEnd => Err(ErrorKind::ConnectionAborted.into()),
            Err(error) if error.kind() != ErrorKind::TimedOut => Err(ErrorKind::ConnectionAborted.into()),
            result => result,
        };
        match (&result, &mut self.unread) {
            (Ok(0) | Err(_), _) => self.end_body(),
            (Ok(count), Unread::Exactly(left)) => *left -= *count as u64,
            (Ok(_), Unread::UntilEnd) => {}
        }
        result.inspect(|count| self.outcome.received += *count as u64)
    }

    /// Sets how the reply will start. Nothing is sent before the first [`Self::write`] or flush.
    pub fn prepare(&mut self, head: Head, preamble: Vec<u8>) {
        self.prepared = Some((head, preamble));
    }

    /// Gives the reply this header in place of any other of its name, even if the request fails.
    pub fn set_header(&mut self, name: &'static str, value: impl Into<String>) {
        self.headers.retain(|(other, _)| *other != name);
        self.headers.push((name, value.into()));
    }

    pub fn has_started(&self) -> bool {
        self.outcome.status.is_some()
    }

    fn start(&mut self) -> Result<(), Failure> {
        let Some((mut head, preamble)) = self.prepared.take() else { return Ok(()) };
        head.headers.retain(|(name, _)| self.headers.iter().all(|(other, _)| other != name));
        head.headers.append(&mut self.headers);
        self.drain(DRAIN_TIME);
        self.outcome.status = Some(head.status);
        self.client.start(&head).map_err(|_| Failure::client_gone())?;
        self.write(&preamble)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.start()?;
        self.outcome.sent += bytes.len() as u64;
        if let Some(watcher) = &mut self.watcher {
            watcher.see(bytes);
        }
        self.client.write(bytes, self.timeout).map_err(|_| Failure::client_gone())
    }

    pub fn write_file(&mut self, mut part: FilePart) -> Result<(), Failure> {
        /// A watcher sees this much at a time, until it has found what it looks for.
        const WATCHED_PIECE_BYTES: usize = 4096;
        let failure = |fault| match fault {
            SendError::Client => Failure::client_gone(),
            SendError::File(error) => {
                Failure::internal("the file cannot be read", format_args!("cannot read a file: {error}"))
            }
        };
        while !part.is_empty() && self.watcher.as_ref().is_some_and(|watcher| !watcher.has_found()) {
            let mut piece = Vec::new();
            part.move_into(&mut piece, WATCHED_PIECE_BYTES).map_err(failure)?;
            self.write(&piece)?;
        }
        self.start()?;
        // In steps, so that the count is near the truth for a reply that is cut.
        while !part.is_empty() {
            let step = part.take_front(1 << 20);
            self.outcome.sent += step.length();
            self.client.write_file(step, self.timeout).map_err(failure)?;
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.start()?;
        self.client.flush(self.timeout).map_err(|_| Failure::client_gone())
    }

    /// Sends a whole reply.
    pub fn reply(&mut self, head: Head, content_type: &str, body: &[u8]) -> Result<(), Failure> {
        self.prepare(head.with("Content-Length", body.len()).with("Content-Type", content_type), Vec::new());
        self.write(body)
    }

    /// Sends a whole reply whose body is `part`.
    pub fn reply_from(&mut self, head: Head, part: FilePart) -> Result<(), Failure> {
        self.prepare(head, Vec::new());
        self.write_file(part)
    }

    pub fn is_gone(&mut self) -> bool {
        self.client.is_gone()
    }

    /// Whether a program may write the reply to stdout by itself.
    pub fn writes_to_stdout(&self) -> bool {
        self.watcher.is_none() && self.client.writes_to_stdout()
    }

    /// Logs each line of `text`, which may come from git or from the client.
    pub fn log(&mut self, text: impl AsRef<[u8]>) {
        for line in text.as_ref().lines().filter(|line| !line.is_empty()).map(sanitize_line) {
            self.client.log(&line);
            if self.outcome.log_lines.len() < MAX_LOG_LINES {
                self.outcome.log_lines.push(line);
            }
        }
    }

    /// Logs the cause of a failure, and its line for programs that watch the log.
    pub fn log_failure(&mut self, failure: &Failure) {
        self.log(failure.log.as_deref().unwrap_or_default());
        if let Some(line) = &failure.alert {
            self.alert(line);
        }
    }

    fn alert(&mut self, line: &str) {
        // Only the resident fronts have a subscriber. Their web server's log is left out, since it may
        // be the same file and the line must be counted once.
        if tracing::dispatcher::has_been_set() {
            tracing::warn!("{line}");
        } else {
            let now = humantime::format_rfc3339_seconds(std::time::SystemTime::now());
            self.client.log(&format!("{now} {line}"));
        }
    }

    /// Ends the request, telling the client and the log of its failure if it had one.
    pub fn finish(mut self, result: Result<(), Failure>) -> Outcome {
        if let Err(failure) = result.and_then(|()| self.start()) {
            self.log_failure(&failure);
            if failure.kind == FailureKind::ClientGone {
                self.outcome.status = Some(failure.kind.status());
            }
            self.outcome.refusal = Some(failure.text.clone());
            self.outcome.broken = self.has_started() || self.refuse(failure).is_err();
        }
        self.outcome
    }

    fn refuse(&mut self, failure: Failure) -> Result<(), Failure> {
        let mut head =
            Head::new(failure.kind.status()).uncacheable().with("X-Content-Type-Options", "nosniff");
        let page = self.failure_page.as_ref().map(|make| make(&failure));
        head.headers.extend(failure.header);
        if let Some(page) = page {
            return self.reply(head, HTML, page.as_bytes());
        }
        let (content_type, body) = match self.failure_format {
            FailureFormat::Text => ("text/plain; charset=utf-8", failure.text),
            FailureFormat::Lfs => (LFS_JSON, serde_json::json!({ "message": failure.text }).to_string()),
        };
        self.reply(head, content_type, (body + "\n").as_bytes())
    }
}

/// git-http-backend takes no length that a signed number cannot hold.
fn parse_length(text: &[u8]) -> Option<u64> {
    let length: i64 = text.to_str().ok()?.trim().parse().ok()?;
    length.try_into().ok()
}

/// Reads the body as it was sent. One that is cut off gives `ConnectionAborted`.
impl Read for Exchange<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_within(buffer, self.timeout)
    }
}
