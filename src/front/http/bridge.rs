//! Connects hyper, which is asynchronous, to the blocking thread that handles a request.

use crate::base::metrics::CONNECTIONS;
use crate::front::server_state::BusyGuard;
use crate::request::client::{Client, Head};
use crate::request::file_part::{FilePart, SendError};
use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use hyper::Response;
use hyper::body::{Frame, Incoming};
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

/// Output is collected until there is this much.
const WRITE_BUFFER_BYTES: usize = 60 << 10;
const MAX_PIECES_IN_FLIGHT: usize = 2;
/// A file is read for a client one piece at a time. Large pieces are faster, but each client that stalls
/// holds one. So the connections share this many bytes, within the bounds that follow.
const FILE_BUFFERS_BYTES: u64 = 2 << 20;
const MIN_FILE_PIECE_BYTES: u64 = 16 << 10;
const MAX_FILE_PIECE_BYTES: u64 = 512 << 10;

/// This is a part of the reply, and whether it is the last.
type Piece = (Bytes, bool);

/// Hyper drops these bytes once it has written them, which closes the channel and so tells their
/// sender.
struct TrackedBytes {
    bytes: Vec<u8>,
    _on_written: oneshot::Sender<()>,
}

impl AsRef<[u8]> for TrackedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub struct Bridge {
    runtime: Handle,
    body: Incoming,
    unread: Bytes,
    /// Hyper drops the body of a reply to HEAD.
    wants_body: bool,
    output: Vec<u8>,
    pieces: mpsc::Sender<Piece>,
    /// This holds the response until it is handed to hyper.
    unsent_response: Option<(oneshot::Sender<Response<ReplyBody>>, Response<ReplyBody>)>,
}

/// This fails if the sender is dropped before the last piece, which makes hyper cut the connection.
pub struct ReplyBody {
    pieces: Option<mpsc::Receiver<Piece>>,
    is_aborted: bool,
    _busy: Arc<BusyGuard>,
}

impl hyper::body::Body for ReplyBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Some(pieces) = &mut self.pieces else { return Poll::Ready(None) };
        let piece = std::task::ready!(pieces.poll_recv(context));
        // On an error hyper drops what it has not written yet, which may say why. A pause lets it write.
        if piece.is_none() && !std::mem::replace(&mut self.is_aborted, true) {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        self.pieces.take_if(|_| piece.as_ref().is_none_or(|(_, is_last)| *is_last));
        Poll::Ready(Some(piece.map(|(bytes, _)| Frame::data(bytes)).ok_or(ErrorKind::UnexpectedEof.into())))
    }
}

impl Bridge {
    pub fn new(
        body: Incoming,
        wants_body: bool,
        busy: Arc<BusyGuard>,
    ) -> (Self, oneshot::Receiver<Response<ReplyBody>>) {
        let ((sender, response), (pieces, receiver)) =
            (oneshot::channel(), mpsc::channel(MAX_PIECES_IN_FLIGHT));
        let unsent_response = Some((
            sender,
            Response::new(ReplyBody { pieces: Some(receiver), is_aborted: false, _busy: busy }),
        ));
        let (unread, output) = Default::default();
        (
            Self { runtime: Handle::current(), body, unread, wants_body, output, pieces, unsent_response },
            response,
        )
    }

    /// Ends a reply that is complete.
    pub fn finish(mut self, timeout: Duration) {
        let rest = std::mem::take(&mut self.output);
        // A client that has left needs no end.
        let _ = self.send((rest.into(), true), timeout);
    }

    /// Sends the buffer, and returns once the kernel has all of it.
    fn flush_and_wait(&mut self, timeout: Duration) -> io::Result<()> {
        let (on_written, written) = oneshot::channel();
        let piece = TrackedBytes { bytes: std::mem::take(&mut self.output), _on_written: on_written };
        self.send((Bytes::from_owner(piece), false), timeout)?;
        self.runtime
            .block_on(async { tokio::time::timeout(timeout, written).await })
            .map(drop)
            .map_err(Into::into)
    }

    fn send(&mut self, (bytes, is_last): Piece, timeout: Duration) -> io::Result<()> {
        if self.wants_body && (is_last || !bytes.is_empty()) {
            let piece = (bytes, is_last);
            let sent =
                self.runtime.block_on(async { tokio::time::timeout(timeout, self.pieces.send(piece)).await });
            sent?.map_err(|_| ErrorKind::BrokenPipe)?;
        }
        match self.unsent_response.take().map(|(sender, response)| sender.send(response)) {
            Some(Err(_)) => Err(ErrorKind::BrokenPipe.into()),
            _ => Ok(()),
        }
    }
}

impl Client for Bridge {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        while self.unread.is_empty() {
            match self.runtime.block_on(async { tokio::time::timeout(timeout, self.body.frame()).await })? {
                Some(frame) => self.unread = frame.map_err(io::Error::other)?.into_data().unwrap_or_default(),
                None => return Ok(0),
            }
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        let (_, response) = self.unsent_response.as_mut().ok_or(ErrorKind::AlreadyExists)?;
        *response.status_mut() = head.status.try_into().map_err(io::Error::other)?;
        for (name, value) in &head.headers {
            let name: hyper::header::HeaderName = name.parse().map_err(io::Error::other)?;
            response.headers_mut().append(name, value.parse().map_err(io::Error::other)?);
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.output.extend(bytes);
        if self.output.len() < WRITE_BUFFER_BYTES { Ok(()) } else { self.flush(timeout) }
    }

    fn write_file(&mut self, mut part: FilePart, timeout: Duration) -> Result<(), SendError> {
        while self.wants_body && !part.is_empty() {
            let size = (FILE_BUFFERS_BYTES / CONNECTIONS.get().max(1))
                .clamp(MIN_FILE_PIECE_BYTES, MAX_FILE_PIECE_BYTES) as usize;
            let room = size.saturating_sub(self.output.len());
            self.output.reserve_exact(room);
            part.move_into(&mut self.output, room)?;
            if self.output.len() >= size {
                self.flush_and_wait(timeout).map_err(|_| SendError::Client)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        let output = std::mem::take(&mut self.output);
        self.send((output.into(), false), timeout)
    }

    fn is_gone(&mut self) -> bool {
        self.unsent_response.as_ref().map_or(self.pieces.is_closed(), |(sender, _)| sender.is_closed())
    }

    /// Does nothing, because the request's own log line holds the same text.
    fn log(&mut self, _: &str) {}
}
