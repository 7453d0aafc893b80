//! The web server's side of FastCGI, record by record.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Instant;

use rustix::net::sockopt::{Timeout, set_socket_timeout};

use super::message::{Reply, Request};
use super::wait::DEADLINE;

pub const BEGIN_REQUEST: u8 = 1;
pub const ABORT_REQUEST: u8 = 2;
pub const END_REQUEST: u8 = 3;
pub const PARAMS: u8 = 4;
pub const STDIN: u8 = 5;
pub const STDOUT: u8 = 6;
pub const STDERR: u8 = 7;
pub const GET_VALUES: u8 = 9;
pub const GET_VALUES_RESULT: u8 = 10;
pub const UNKNOWN_TYPE: u8 = 11;

pub const RESPONDER: u8 = 1;
pub const KEEP_CONNECTION: u8 = 1;

#[derive(Debug)]
pub struct Record {
    pub kind: u8,
    pub id: u16,
    pub content: Vec<u8>,
}

pub struct Connection {
    /// Either kind of socket: reading and writing are the same for both.
    socket: UnixStream,
    root: PathBuf,
    stdout: Vec<u8>,
    stderr: Vec<u8>,
}

impl Connection {
    #[track_caller]
    pub fn unix(socket: &Path, root: PathBuf) -> Self {
        Self::over(UnixStream::connect(socket).unwrap().into(), root)
    }

    #[track_caller]
    pub fn tcp(address: SocketAddr, root: PathBuf) -> Self {
        Self::over(TcpStream::connect(address).unwrap().into(), root)
    }

    fn over(socket: OwnedFd, root: PathBuf) -> Self {
        for direction in [Timeout::Recv, Timeout::Send] {
            set_socket_timeout(&socket, direction, Some(DEADLINE)).unwrap();
        }
        Self { socket: socket.into(), root, stdout: vec![], stderr: vec![] }
    }

    /// One whole request, with id 1, on a connection that stays open.
    #[track_caller]
    pub fn call(&mut self, request: &Request) -> Reply {
        self.send(request);
        self.reply()
    }

    #[track_caller]
    pub fn send(&mut self, request: &Request) {
        self.send_head(request);
        self.write_stream(STDIN, 1, &request.body);
    }

    /// All that comes before the body.
    #[track_caller]
    pub fn send_head(&mut self, request: &Request) {
        self.begin(1, RESPONDER, KEEP_CONNECTION);
        self.write_stream(PARAMS, 1, &self.params(request));
    }

    pub fn params(&self, request: &Request) -> Vec<u8> {
        request
            .cgi_variables(&self.root)
            .iter()
            .flat_map(|(name, value)| pair(name, value.as_bytes()))
            .collect()
    }

    #[track_caller]
    pub fn begin(&mut self, id: u16, role: u8, flags: u8) {
        self.write_record(BEGIN_REQUEST, id, &[0, role, flags, 0, 0, 0, 0, 0]);
    }

    /// The content, then the empty record that ends a stream.
    #[track_caller]
    pub fn write_stream(&mut self, kind: u8, id: u16, content: &[u8]) {
        for part in content.chunks(u16::MAX.into()) {
            self.write_record(kind, id, part);
        }
        self.write_record(kind, id, b"");
    }

    #[track_caller]
    pub fn write_record(&mut self, kind: u8, id: u16, content: &[u8]) {
        self.write_bytes(&record(kind, id, content, 0));
    }

    /// A peer that has hung up is not an error here: the next read shows it.
    #[track_caller]
    pub fn write_bytes(&mut self, bytes: &[u8]) {
        if let Err(error) = self.socket.write_all(bytes) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "the gate stopped reading");
        }
    }

    /// `None` once the gate has closed the connection.
    #[track_caller]
    pub fn read_record(&mut self) -> Option<Record> {
        let mut header = [0; 8];
        match self.socket.read_exact(&mut header) {
            Err(error) if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset) => {
                return None;
            }
            result => result.expect("the gate went silent"),
        }
        assert_eq!(header[0], 1, "the protocol version");
        let length = usize::from(u16::from_be_bytes([header[4], header[5]]));
        let mut content = vec![0; length + usize::from(header[6])];
        self.socket.read_exact(&mut content).unwrap();
        content.truncate(length);
        match header[1] {
            STDOUT => self.stdout.extend(&content),
            STDERR => self.stderr.extend(&content),
            _ => {}
        }
        Some(Record { kind: header[1], id: u16::from_be_bytes([header[2], header[3]]), content })
    }

    /// Whether anything waits to be read.
    pub fn has_input(&self) -> bool {
        rustix::io::ioctl_fionread(&self.socket).unwrap() > 0
    }

    /// Drops what was read of a reply that will not be completed.
    pub fn forget_output(&mut self) {
        self.stdout.clear();
        self.stderr.clear();
    }

    #[track_caller]
    pub fn read_until(&mut self, text: &str) {
        let start = Instant::now();
        while !String::from_utf8_lossy(&self.stdout).contains(text) {
            assert!(start.elapsed() < DEADLINE, "the reply goes on, but without {text:?}");
            let is_open = self.read_record().is_some_and(|record| record.kind != END_REQUEST);
            assert!(is_open, "the reply ended without {text:?}: {}", self.stdout.escape_ascii());
        }
    }

    /// Reads up to the next END_REQUEST, and returns it.
    #[track_caller]
    pub fn read_end(&mut self) -> Record {
        loop {
            let record = self.read_record().expect("the connection closed before END_REQUEST");
            if record.kind == END_REQUEST {
                return record;
            }
        }
    }

    #[track_caller]
    pub fn reply(&mut self) -> Reply {
        assert_eq!(self.read_end().content[4], 0, "the protocol status is not REQUEST_COMPLETE");
        let stderr = String::from_utf8_lossy(&std::mem::take(&mut self.stderr)).into_owned();
        Reply::from_cgi(&std::mem::take(&mut self.stdout), stderr)
    }
}

pub fn record(kind: u8, id: u16, content: &[u8], padding: u8) -> Vec<u8> {
    let length = u16::try_from(content.len()).unwrap();
    [&[1, kind], &id.to_be_bytes(), &length.to_be_bytes(), &[padding, 0], content, &vec![0; padding.into()]]
        .concat()
}

pub fn pair(name: &str, value: &[u8]) -> Vec<u8> {
    let length = |count: usize| match count {
        0..128 => vec![count as u8],
        _ => (count as u32 | 1 << 31).to_be_bytes().to_vec(),
    };
    [&length(name.len()), &length(value.len()), name.as_bytes(), value].concat()
}
