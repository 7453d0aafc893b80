//! Between hyper, which is asynchronous, and a request's own thread.

use crate::base::metrics::CONNECTIONS;
use crate::front::resident::Busy;
use crate::request::client::{Client, Head};
use crate::request::file_part::{Fault, FilePart};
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

/// Larger writes are not worth holding back.
const HELD: usize = 60 << 10;
/// Pieces on their way to one client.
const IN_FLIGHT: usize = 2;
/// A file is read for a client one piece at a time. Large pieces are faster, but each client that stalls
/// holds one. So the connections share this many bytes, within the bounds that follow.
const FILE_PIECES: u64 = 2 << 20;
const MIN_FILE_PIECE: u64 = 16 << 10;
const MAX_FILE_PIECE: u64 = 512 << 10;

/// Some of the reply, and whether it is the last.
type Piece = (Bytes, bool);

/// Bytes whose sender learns when hyper has written them, and so lets go of them.
struct Receipted {
    bytes: Vec<u8>,
    _receipt: oneshot::Sender<()>,
}

impl AsRef<[u8]> for Receipted {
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
    held: Vec<u8>,
    pieces: mpsc::Sender<Piece>,
    /// Until the reply is handed to hyper.
    opening: Option<(oneshot::Sender<Response<ReplyBody>>, Response<ReplyBody>)>,
}

/// Fails if the sender goes before the last piece, on which hyper cuts the connection.
pub struct ReplyBody {
    pieces: Option<mpsc::Receiver<Piece>>,
    is_cut: bool,
    _busy: Arc<Busy>,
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
        if piece.is_none() && !std::mem::replace(&mut self.is_cut, true) {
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
        busy: Arc<Busy>,
    ) -> (Self, oneshot::Receiver<Response<ReplyBody>>) {
        let ((sender, response), (pieces, receiver)) = (oneshot::channel(), mpsc::channel(IN_FLIGHT));
        let opening =
            Some((sender, Response::new(ReplyBody { pieces: Some(receiver), is_cut: false, _busy: busy })));
        let (unread, held) = Default::default();
        (Self { runtime: Handle::current(), body, unread, wants_body, held, pieces, opening }, response)
    }

    /// Ends a whole reply.
    pub fn finish(mut self, timeout: Duration) {
        let rest = std::mem::take(&mut self.held);
        // A client that has left needs no end.
        let _ = self.send((rest.into(), true), timeout);
    }

    /// Returns once the kernel has all that was held.
    fn write_out(&mut self, timeout: Duration) -> io::Result<()> {
        let (receipt, written) = oneshot::channel();
        let piece = Receipted { bytes: std::mem::take(&mut self.held), _receipt: receipt };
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
        match self.opening.take().map(|(sender, response)| sender.send(response)) {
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
        let (_, response) = self.opening.as_mut().ok_or(ErrorKind::AlreadyExists)?;
        *response.status_mut() = head.status.try_into().map_err(io::Error::other)?;
        for (name, value) in &head.headers {
            let name: hyper::header::HeaderName = name.parse().map_err(io::Error::other)?;
            response.headers_mut().append(name, value.parse().map_err(io::Error::other)?);
        }
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.held.extend(bytes);
        if self.held.len() < HELD { Ok(()) } else { self.flush(timeout) }
    }

    fn write_file(&mut self, mut part: FilePart, timeout: Duration) -> Result<(), Fault> {
        while self.wants_body && !part.is_empty() {
            let size =
                (FILE_PIECES / CONNECTIONS.get().max(1)).clamp(MIN_FILE_PIECE, MAX_FILE_PIECE) as usize;
            let room = size.saturating_sub(self.held.len());
            self.held.reserve_exact(room);
            part.move_into(&mut self.held, room)?;
            if self.held.len() >= size {
                self.write_out(timeout).map_err(|_| Fault::Client)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        let held = std::mem::take(&mut self.held);
        self.send((held.into(), false), timeout)
    }

    fn is_gone(&mut self) -> bool {
        self.opening.as_ref().map_or(self.pieces.is_closed(), |(sender, _)| sender.is_closed())
    }

    /// The request's own log line has it all.
    fn log(&mut self, _: &str) {}
}
