//! A resident gate of either kind, reached without a web server, under resource limits.

use std::io::Write;
use std::net::{SocketAddr, TcpStream};
use std::os::unix::ffi::OsStrExt;

use crate::harness::fastcgi::{self, BEGIN_REQUEST, PARAMS, RESPONDER, STDIN};
use crate::harness::{
    DEADLINE, Port, Process, Reply, Request, Sandbox, holds_within, http, process_table, wait_until,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    FastCgi,
    Serve,
}

pub const KINDS: [Kind; 2] = [Kind::FastCgi, Kind::Serve];

pub struct Daemon<'a> {
    sandbox: &'a Sandbox,
    pub kind: Kind,
    pub process: Process,
    port: Port,
    monitor: Port,
    resource_limits: Vec<String>,
}

/// A request that was sent, and whose reply has not been read.
pub enum Pending {
    FastCgi(fastcgi::Connection),
    Serve(http::Connection),
}

impl Pending {
    /// Reads no further than to see `text`.
    pub fn read_until(&mut self, text: &str) {
        match self {
            Self::FastCgi(connection) => connection.read_until(text),
            Self::Serve(connection) => connection.read_until(text),
        }
    }

    #[track_caller]
    pub fn reply(self) -> Reply {
        match self {
            Self::FastCgi(mut connection) => connection.reply(),
            Self::Serve(connection) => connection.reply(),
        }
    }
}

impl<'a> Daemon<'a> {
    #[track_caller]
    pub fn start(sandbox: &'a Sandbox, kind: Kind) -> Self {
        Self::limited(sandbox, kind, &[])
    }

    /// `resource_limits` are flags of `prlimit`.
    #[track_caller]
    pub fn limited(sandbox: &'a Sandbox, kind: Kind, resource_limits: &[&str]) -> Self {
        let (port, monitor) = (Port::reserve(), Port::reserve());
        let resource_limits: Vec<_> = resource_limits.iter().map(|flag| flag.to_string()).collect();
        let process = launch(sandbox, kind, &resource_limits, &port, &monitor);
        Self { sandbox, kind, process, port, monitor, resource_limits }
    }

    /// Waits for a gate that was signalled to exit, and starts another at the same addresses.
    #[track_caller]
    pub fn restart(&mut self) {
        wait_until("the gate exits", || !self.process.is_running());
        self.process = launch(self.sandbox, self.kind, &self.resource_limits, &self.port, &self.monitor);
    }

    pub fn address(&self) -> SocketAddr {
        self.port.address
    }

    pub fn monitor_address(&self) -> SocketAddr {
        self.monitor.address
    }

    #[track_caller]
    pub fn send(&self, request: &Request) -> Pending {
        self.send_part(request, request.body.len())
    }

    /// Announces the whole body, but sends only its first `count` bytes.
    #[track_caller]
    pub fn send_part(&self, request: &Request, count: usize) -> Pending {
        if self.kind == Kind::Serve {
            let mut connection = http::Connection::open(self.address(), "");
            connection.send_part(request, count);
            return Pending::Serve(connection);
        }
        let mut connection = fastcgi::Connection::tcp(self.address(), self.sandbox.root());
        connection.send_head(request);
        for part in request.body[..count].chunks(u16::MAX.into()) {
            connection.write_record(STDIN, 1, part);
        }
        if count == request.body.len() {
            connection.write_record(STDIN, 1, b"");
        }
        Pending::FastCgi(connection)
    }

    #[track_caller]
    pub fn call(&self, request: &Request) -> Reply {
        self.send(request).reply()
    }

    /// A connection that has sent `bytes`.
    #[track_caller]
    pub fn connect(&self, bytes: &[u8]) -> TcpStream {
        let mut stream = TcpStream::connect_timeout(&self.address(), DEADLINE).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.write_all(bytes).unwrap();
        stream
    }

    /// The bytes of `request` that come before its body.
    pub fn head(&self, request: &Request) -> Vec<u8> {
        if self.kind == Kind::Serve {
            let Request { method, target, headers, body, .. } = request;
            let headers: String =
                headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
            let length = body.len();
            return format!(
                "{method} {target} HTTP/1.1\r\nHost: gate\r\nContent-Length: {length}\r\n{headers}\r\n"
            )
            .into();
        }
        let variables = request.cgi_variables(&self.sandbox.root());
        let pairs: Vec<u8> =
            variables.iter().flat_map(|(name, value)| fastcgi::pair(name, value.as_bytes())).collect();
        let mut head = fastcgi::record(BEGIN_REQUEST, 1, &[0, RESPONDER, 0, 0, 0, 0, 0, 0], 0);
        for part in pairs.chunks(u16::MAX.into()).chain([&[][..]]) {
            head.extend(fastcgi::record(PARAMS, 1, part, 0));
        }
        head
    }

    #[track_caller]
    pub fn ask_monitor(&self, request: &Request) -> Reply {
        let mut connection = http::Connection::open(self.monitor_address(), "");
        connection.send(request);
        connection.reply()
    }

    /// One sample, named without `git_http_gate_`. One that is not there yet counts as zero.
    #[track_caller]
    pub fn metric(&self, sample: &str) -> u64 {
        let page = self.ask_monitor(&Request::get("/metrics")).expect(200);
        let start = format!("git_http_gate_{sample} ");
        page.lines().find_map(|line| line.strip_prefix(&start)).map_or(0, |value| value.parse().unwrap())
    }

    /// A request is counted after its reply has left, so a test must wait for the number.
    #[track_caller]
    pub fn await_metric(&self, sample: &str, value: u64) {
        let holds = holds_within(DEADLINE, || self.metric(sample) == value);
        assert!(holds, "{sample} stays at {} instead of {value}", self.metric(sample));
    }

    /// Repeats `request` until the cache answers it, which shows that earlier changes have settled.
    #[track_caller]
    pub fn await_cache_hit(&self, request: &Request) {
        let hits = self.metric("cache_hits_total");
        wait_until("a reply comes from the cache", || {
            self.call(request).expect(200);
            self.metric("cache_hits_total") > hits
        });
    }

    pub fn log(&self) -> String {
        self.process.stderr()
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        wait_until(&format!("the gate logs {text:?}"), || self.log().contains(text));
    }

    pub fn descriptors(&self) -> usize {
        process_table::descriptor_count(self.process.id())
    }

    pub fn peak_mebibytes(&self) -> u64 {
        process_table::peak_memory(self.process.id()) >> 20
    }
}

impl Drop for Daemon<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let last = lines[lines.len().saturating_sub(10)..].iter().map(|line| format!("{line:.400}\n"));
            eprintln!("--- the end of the {:?} gate's log\n{}", self.kind, last.collect::<String>());
        }
    }
}

#[track_caller]
fn launch(sandbox: &Sandbox, kind: Kind, resource_limits: &[String], port: &Port, monitor: &Port) -> Process {
    let mut command = sandbox.command("prlimit");
    command.args(resource_limits).arg("--").arg(sandbox.gate_program());
    match kind {
        Kind::FastCgi => command.arg("fastcgi"),
        Kind::Serve => command.arg("serve").arg(sandbox.root()),
    };
    command.args(["--listen", &port.address.to_string(), "--metrics-listen", &monitor.address.to_string()]);
    let mut process = Process::listening(&mut command);
    process.wait_for("start its metrics", |gate| gate.stderr().contains("metrics on"));
    process
}
