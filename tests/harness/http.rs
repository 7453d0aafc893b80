//! An HTTP/1.1 client that sends exactly what it is told to, and can hang up at any point.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Instant;

use bstr::ByteSlice;

use super::message::{Reply, Request};
use super::wait::DEADLINE;

pub struct Connection {
    pub stream: TcpStream,
    prefix: &'static str,
    received: Vec<u8>,
}

impl Connection {
    pub fn open(address: SocketAddr, prefix: &'static str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.set_write_timeout(Some(DEADLINE)).unwrap();
        Self { stream, prefix, received: Vec::new() }
    }

    #[track_caller]
    pub fn send(&mut self, request: &Request) {
        self.send_part(request, request.body.len());
    }

    /// Announces the whole body, but sends only its first `count` bytes.
    #[track_caller]
    pub fn send_part(&mut self, request: &Request, count: usize) {
        let host = self.stream.peer_addr().unwrap();
        let mut head = format!(
            "{} {}{} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n",
            request.method, self.prefix, request.target
        );
        if request.method == "POST" || !request.body.is_empty() {
            head += &format!("Content-Length: {}\r\n", request.body.len());
        }
        for (name, value) in &request.headers {
            head += &format!("{name}: {value}\r\n");
        }
        self.stream.write_all(&[head.as_bytes(), b"\r\n", &request.body[..count]].concat()).unwrap();
    }

    #[track_caller]
    pub fn read_until(&mut self, text: &str) {
        let start = Instant::now();
        while !self.received.contains_str(text) {
            assert!(start.elapsed() < DEADLINE, "the reply goes on, but without {text:?}");
            assert!(self.read_more(), "the reply ended without {text:?}: {}", self.received.escape_ascii());
        }
    }

    #[track_caller]
    pub fn reply(mut self) -> Reply {
        let start = Instant::now();
        while self.read_more() {
            assert!(start.elapsed() < DEADLINE * 4, "the reply does not end");
        }
        let (_version, rest) = self.received.split_once_str(" ").expect("the server closed without a reply");
        let mut reply = Reply::from_cgi(&[b"Status: ", rest].concat(), String::new());
        if reply.header("Transfer-Encoding") == Some("chunked") && !reply.body.is_empty() {
            reply.body = join_chunks(&reply.body).unwrap_or_else(|| panic!("the reply was cut: {reply:?}"));
        }
        reply
    }

    #[track_caller]
    fn read_more(&mut self) -> bool {
        let mut buffer = [0; 65536];
        let count = match self.stream.read(&mut buffer) {
            // The kernel does not resume a read that has a time-out.
            Err(error) if error.kind() == ErrorKind::Interrupted => return true,
            Err(error) if error.kind() == ErrorKind::ConnectionReset => 0,
            result => result.expect("the server went silent"),
        };
        self.received.extend_from_slice(&buffer[..count]);
        count > 0
    }
}

fn join_chunks(mut stream: &[u8]) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    loop {
        let (size, rest) = stream.split_once_str("\r\n")?;
        let size = usize::from_str_radix(size.to_str().ok()?.trim(), 16).ok()?;
        if size == 0 {
            return Some(body);
        }
        body.extend_from_slice(rest.get(..size)?);
        stream = rest.get(size + 2..)?;
    }
}
