//! A load generator that checks every reply, and leaves most of the processor to the servers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use crate::harness::{DEADLINE, Request};

/// One kept HTTP/1.1 connection to nginx.
pub struct Client {
    address: SocketAddr,
    stream: Option<BufReader<TcpStream>>,
    /// The last reply is at its start. It never shrinks, so that memory is mapped only once.
    buffer: Vec<u8>,
    length: usize,
}

impl Client {
    /// `room` is the size of the largest reply expected.
    pub fn new(address: SocketAddr, room: usize) -> Self {
        Self { address, stream: None, buffer: vec![1; room], length: 0 }
    }

    /// Sends an [`encode`]d request, which must be answered with 200, and returns the body.
    pub fn call(&mut self, request: &[u8]) -> &[u8] {
        let mut stream = self.stream.take().unwrap_or_else(|| self.connect());
        stream.get_mut().write_all(request).unwrap();

        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert!(stream.read_line(&mut head).unwrap() > 0, "the reply was cut: {head:?}");
        }
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
        self.length = 0;
        match head.lines().find_map(|line| line.strip_prefix("Content-Length: ")) {
            Some(length) => self.read_part(&mut stream, length.parse().unwrap()),
            None => self.read_chunks(&mut stream),
        }
        self.stream = (!head.contains("Connection: close")).then_some(stream);
        self.body()
    }

    pub fn body(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    fn connect(&self) -> BufReader<TcpStream> {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        BufReader::with_capacity(1 << 16, stream)
    }

    fn read_chunks(&mut self, stream: &mut BufReader<TcpStream>) {
        let mut line = String::new();
        loop {
            line.clear();
            stream.read_line(&mut line).unwrap();
            let size = usize::from_str_radix(line.trim_end(), 16).expect("the reply was cut");
            self.read_part(stream, size);
            stream.read_exact(&mut [0; 2]).unwrap();
            if size == 0 {
                return;
            }
        }
    }

    fn read_part(&mut self, stream: &mut impl Read, size: usize) {
        let end = self.length + size;
        self.buffer.resize(self.buffer.len().max(end), 0);
        stream.read_exact(&mut self.buffer[self.length..end]).unwrap();
        self.length = end;
    }
}

pub fn encode(request: &Request) -> Vec<u8> {
    let mut head = format!("{} /git{} HTTP/1.1\r\nHost: localhost\r\n", request.method, request.target);
    if request.method == "POST" {
        head += &format!("Content-Length: {}\r\n", request.body.len());
    }
    head.extend(request.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
    [head.as_bytes(), b"\r\n", &request.body].concat()
}

/// Requests that all have the same right answer.
pub struct Load {
    requests: Vec<Vec<u8>>,
    expected: Vec<u8>,
}

impl Load {
    pub fn new(requests: &[Request], expected: Vec<u8>) -> Self {
        Self { requests: requests.iter().map(encode).collect(), expected }
    }

    /// Replies a second. The connections share out the requests and repeat them until `window` is over.
    pub fn rate(&self, address: SocketAddr, connections: usize, window: Duration) -> f64 {
        let start = Instant::now();
        self.send_while(address, connections, |_| start.elapsed() < window) as f64
            / start.elapsed().as_secs_f64()
    }

    /// Sends each request at least once.
    pub fn warm_up(&self, address: SocketAddr) {
        self.send_while(address, 4, |next| next < self.requests.len());
    }

    fn send_while(
        &self,
        address: SocketAddr,
        connections: usize,
        goes_on: impl Fn(usize) -> bool + Sync,
    ) -> usize {
        let converse = |mut next: usize| {
            let mut client = Client::new(address, self.expected.len());
            for count in 1.. {
                let body = client.call(&self.requests[next % self.requests.len()]);
                assert!(
                    body == self.expected,
                    "a wrong reply: {}",
                    body[..body.len().min(400)].escape_ascii()
                );
                next += connections;
                if !goes_on(next) {
                    return count;
                }
            }
            unreachable!()
        };
        thread::scope(|scope| {
            let running: Vec<_> =
                (0..connections).map(|first| scope.spawn(move || converse(first))).collect();
            running.into_iter().map(|thread| thread.join().unwrap()).sum()
        })
    }
}
