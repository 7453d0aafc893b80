//! One connection from a web server, which carries one request at a time.

use super::parameters;
use super::record::{self, *};
use super::socket::Socket;
use crate::request::client::{Client, Head};
use crate::request::file_part::{FilePart, SendError};
use crate::request::variables::Variables;
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

/// This bounds all of a request's parameters. Web servers take 32 KiB of headers or less by
/// default.
pub const MAX_PARAMS_BYTES: usize = 128 << 10;
/// A reply of up to this size goes out with its head and its end in one write.
const WRITE_BUFFER_BYTES: usize = 60 << 10;
/// A smaller part of a file is copied, so that it can share a write.
const MIN_SENDFILE_BYTES: u64 = 8 << 10;
/// Log lines wait for the next flush. They are dropped if this much output is waiting already.
const MAX_PENDING_LOG_BYTES: usize = 256 << 10;
/// A web server gets this long to take a short answer, or to end a body that we have no use for.
const LINGER_TIMEOUT: Duration = Duration::from_secs(5);

const RESPONDER: [u8; 2] = [0, 1];
const KEEP_CONNECTION: u8 = 1;

pub struct Connection {
    socket: Socket,
    /// This is reported to web servers that ask with `GET_VALUES`.
    capacity: usize,
    request: Option<ActiveRequest>,
    /// The current record has this much `STDIN` content left, and then this much padding to skip.
    body_left: usize,
    padding_left: usize,
}

#[derive(Default)]
struct ActiveRequest {
    id: u16,
    keeps_connection: bool,
    params: Vec<u8>,
    has_all_params: bool,
    has_whole_body: bool,
    has_started_reply: bool,
    /// These log records wait for the reply's head, because nginx has one small buffer for the head
    /// and all that comes before it.
    early_log: Vec<u8>,
    has_logged: bool,
    is_aborted: bool,
    /// A write failed, perhaps in the middle of a record, so nothing more can be sent.
    has_write_failed: bool,
}

fn invalid(cause: &str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

impl Connection {
    pub fn new(fd: OwnedFd, capacity: usize) -> Self {
        Self { socket: Socket::new(fd), capacity, request: None, body_left: 0, padding_left: 0 }
    }

    /// Waits for a request and adds its parameters to `variables`. Fails with `FileTooLarge` if
    /// they are too large; that request can still be answered.
    pub fn next_request(&mut self, variables: &mut Variables, limit: Duration) -> io::Result<()> {
        let deadline = Instant::now() + limit;
        while !self.request.as_ref().is_some_and(|request| request.has_all_params) {
            self.read_record(deadline)?;
            if self.request.as_ref().is_some_and(|request| request.is_aborted)
                && !self.finish(true, LINGER_TIMEOUT)
            {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            if Instant::now() > deadline {
                return Err(ErrorKind::TimedOut.into());
            }
        }
        let params =
            self.request.as_mut().map(|request| std::mem::take(&mut request.params)).unwrap_or_default();
        if params.len() > MAX_PARAMS_BYTES {
            return Err(ErrorKind::FileTooLarge.into());
        }
        let mut pairs = Vec::with_capacity(48);
        record::pairs(&params, |name, value| pairs.push((name, value)))
            .ok_or_else(|| invalid("malformed parameters"))?;
        parameters::add(&pairs, variables);
        Ok(())
    }

    /// Ends the request. Returns whether the connection is good for another. A reply that is not
    /// whole gets no end, so that the web server does not pass it off as one.
    pub fn finish(&mut self, is_whole: bool, timeout: Duration) -> bool {
        let Some(request) = self.request.as_mut().filter(|request| !request.has_write_failed) else {
            return false;
        };
        self.socket.output.append(&mut request.early_log);
        let (id, keeps_connection, is_aborted) = (request.id, request.keeps_connection, request.is_aborted);
        if is_whole || is_aborted {
            if request.has_logged {
                record::put(&mut self.socket.output, STDERR, id, &[]);
            }
            record::put(&mut self.socket.output, STDOUT, id, &[]);
            record::put_end(&mut self.socket.output, id, ProtocolStatus::Complete);
        }
        let is_sent = self.socket.flush(timeout).is_ok() && (is_whole || is_aborted);
        // Closing with unread input would reset the connection, and the reply with it.
        let start = Instant::now();
        while is_sent && !keeps_connection && start.elapsed() < LINGER_TIMEOUT {
            if !matches!(self.read(&mut [0; 4096], LINGER_TIMEOUT), Ok(1..)) {
                break;
            }
        }
        self.request = None;
        self.padding_left += std::mem::take(&mut self.body_left);
        is_sent && keeps_connection
    }

    /// Takes in one record, or only the header of one that holds body. A time-out loses nothing.
    fn read_record(&mut self, deadline: Instant) -> io::Result<()> {
        self.socket.peek(self.padding_left, deadline)?;
        self.socket.consume(std::mem::take(&mut self.padding_left));
        let bytes = self.socket.peek(HEADER_BYTES, deadline)?.first_chunk().copied();
        let header = bytes.and_then(Header::parse).ok_or_else(|| invalid("this is not FastCGI"))?;
        let ours = self.request.as_mut().filter(|request| request.id == header.request);

        match (header.kind, ours) {
            (STDIN, Some(request)) if !request.has_whole_body => {
                if !request.has_all_params {
                    return Err(invalid("a body came before the end of the parameters"));
                }
                self.socket.consume(HEADER_BYTES);
                request.has_whole_body = header.length == 0;
                (self.body_left, self.padding_left) = (header.length, header.padding);
                return Ok(());
            }
            // The next request has been sent early, and waits its turn.
            (BEGIN_REQUEST, Some(request)) if request.has_whole_body => {
                return Err(ErrorKind::TimedOut.into());
            }
            (BEGIN_REQUEST, Some(_)) => return Err(invalid("a request began twice")),
            _ => {}
        }
        let content = self.socket.peek(HEADER_BYTES + header.length, deadline)?[HEADER_BYTES..].to_vec();
        self.socket.consume(HEADER_BYTES + header.length);
        self.padding_left = header.padding;
        self.handle_record(header, &content)
    }

    fn handle_record(&mut self, Header { kind, request: id, .. }: Header, content: &[u8]) -> io::Result<()> {
        let out = &mut self.socket.output;
        match (kind, &mut self.request) {
            (GET_VALUES, _) if id == 0 => {
                record::put(out, GET_VALUES_RESULT, 0, &get_values_result(content, self.capacity))
            }
            _ if id == 0 => record::put(out, UNKNOWN_TYPE, 0, &[kind, 0, 0, 0, 0, 0, 0, 0]),
            (BEGIN_REQUEST, Some(_)) => record::put_end(out, id, ProtocolStatus::CannotMultiplex),
            (BEGIN_REQUEST, None) => {
                let [high, low, flags, ..] = *content else {
                    return Err(invalid("a request began with no role"));
                };
                let keeps_connection = flags & KEEP_CONNECTION != 0;
                if [high, low] == RESPONDER {
                    self.request = Some(ActiveRequest { id, keeps_connection, ..ActiveRequest::default() });
                    return Ok(());
                }
                record::put_end(out, id, ProtocolStatus::UnknownRole);
                if !keeps_connection {
                    return self
                        .socket
                        .flush(LINGER_TIMEOUT)
                        .and(Err(invalid("only the responder role is supported")));
                }
            }
            (PARAMS, Some(request)) if request.id == id && !request.has_all_params => {
                request.has_all_params = content.is_empty();
                // One byte past the limit is enough to show that it was exceeded.
                request.params.extend(content.iter().take(MAX_PARAMS_BYTES + 1 - request.params.len()));
                return Ok(());
            }
            (ABORT_REQUEST, Some(request)) if request.id == id => {
                request.is_aborted = true;
                return Ok(());
            }
            // Records of a request that is not active are to be ignored.
            _ => return Ok(()),
        }
        self.flush(LINGER_TIMEOUT)
    }

    fn id(&self) -> u16 {
        self.request.as_ref().map_or(0, |request| request.id)
    }

    fn mark_write_failed(&mut self) {
        if let Some(request) = &mut self.request {
            request.has_write_failed = true;
        }
    }

    fn is_aborted(&self) -> bool {
        self.request.as_ref().is_none_or(|request| request.is_aborted || request.has_write_failed)
    }
}

/// Returns the answer to `GET_VALUES`, which has each name that we know once.
fn get_values_result(question: &[u8], capacity: usize) -> Vec<u8> {
    let mut asked = Vec::new();
    record::pairs(question, |name, _| asked.push(name));
    let known = [("FCGI_MAX_CONNS", capacity), ("FCGI_MAX_REQS", capacity), ("FCGI_MPXS_CONNS", 0)];
    let pair = |(name, value): (&str, usize)| {
        let value = value.to_string();
        [&[name.len() as u8, value.len() as u8], name.as_bytes(), value.as_bytes()].concat()
    };
    known.into_iter().filter(|(name, _)| asked.contains(&name.as_bytes())).flat_map(pair).collect()
}

impl Client for Connection {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        let deadline = Instant::now() + timeout;
        while self.body_left == 0 {
            match &self.request {
                Some(request) if request.has_whole_body => return Ok(0),
                _ if self.is_aborted() => return Err(ErrorKind::ConnectionAborted.into()),
                _ => self.read_record(deadline)?,
            }
            if self.body_left == 0 && Instant::now() > deadline {
                return Err(ErrorKind::TimedOut.into());
            }
        }
        let room = buffer.len().min(self.body_left);
        let count = self.socket.read(&mut buffer[..room], deadline)?;
        self.body_left -= count;
        Ok(count)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        let id = self.id();
        record::put_stream(&mut self.socket.output, STDOUT, id, &head.to_cgi());
        if let Some(request) = &mut self.request {
            request.has_started_reply = true;
            self.socket.output.append(&mut request.early_log);
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        let id = self.id();
        record::put_stream(&mut self.socket.output, STDOUT, id, bytes);
        if self.socket.output.len() < WRITE_BUFFER_BYTES { Ok(()) } else { self.flush(timeout) }
    }

    fn write_file(&mut self, mut part: FilePart, timeout: Duration) -> Result<(), SendError> {
        let id = self.id();
        while part.length() >= MIN_SENDFILE_BYTES {
            if self.is_aborted() {
                return Err(SendError::Client);
            }
            let content = part.take_front(MAX_CONTENT_BYTES);
            record::put_header(&mut self.socket.output, STDOUT, id, content.length() as usize);
            self.socket.flush_with_file(content, timeout).inspect_err(|_| self.mark_write_failed())?;
        }
        let mut rest = Vec::new();
        part.move_into(&mut rest, usize::MAX)?;
        self.write(&rest, timeout).map_err(|_| SendError::Client)
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        if self.request.is_some() && self.is_aborted() {
            self.socket.output.clear();
            return Err(ErrorKind::ConnectionAborted.into());
        }
        self.socket.flush(timeout).inspect_err(|_| self.mark_write_failed())
    }

    fn is_gone(&mut self) -> bool {
        /// A peer that never stops talking must not keep us here.
        const MAX_RECORDS: usize = 64;
        for _ in 0..MAX_RECORDS {
            if self.is_aborted() || self.body_left > 0 {
                break;
            }
            match self.read_record(Instant::now()) {
                Err(error) if error.kind() == ErrorKind::TimedOut => break,
                Err(_) => return true,
                Ok(()) => {}
            }
        }
        self.is_aborted() || self.socket.is_closed()
    }

    fn log(&mut self, line: &str) {
        let Some(request) = &mut self.request else { return };
        let out = if request.has_started_reply { &mut self.socket.output } else { &mut request.early_log };
        if out.len() < MAX_PENDING_LOG_BYTES {
            request.has_logged = true;
            record::put_stream(out, STDERR, request.id, format!("{line}\n").as_bytes());
        }
    }
}
