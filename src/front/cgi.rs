//! CGI: one request, in the environment and on stdin.

use super::stdio::Stdio;
use crate::base::log::to_stderr;
use crate::base::{Lifetime, os};
use crate::config::Limits;
use crate::gate::Gate;
use crate::request::client::{Client, Head};
use crate::request::variables::Variables;
use std::io;
use std::process::ExitCode;
use std::time::Duration;

/// Whether a web server has started this process for a request.
pub fn is_request() -> bool {
    ["REQUEST_METHOD", "GATEWAY_INTERFACE"].iter().any(|name| std::env::var_os(name).is_some())
}

pub fn run() -> ExitCode {
    let variables = Variables::of_cgi();
    // Apache kills a script three seconds after its client has left, and a push must run to its end.
    // Without the fork it is merely exposed to that.
    if variables.get("CONTENT_TYPE") == Some(b"application/x-git-receive-pack-request") {
        let _ = os::continue_behind_stand_in();
    }
    let mut client = Cgi(Stdio::new());
    let record = Gate::new(Lifetime::OneRequest, None).handle(&variables, &mut client);
    let is_sent = client.flush(Limits::default().idle_time.0).is_ok();
    if is_sent && !record.outcome.broken { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

struct Cgi(Stdio);

impl Client for Cgi {
    fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        self.0.read(buffer, patience)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        self.0.hold(&head.to_cgi());
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], patience: Duration) -> io::Result<()> {
        self.0.write(bytes, patience)
    }

    fn flush(&mut self, patience: Duration) -> io::Result<()> {
        self.0.flush(patience)
    }

    fn is_gone(&mut self) -> bool {
        self.0.is_gone()
    }

    fn log(&mut self, line: &str) {
        to_stderr(line);
    }

    fn is_stdout(&self) -> bool {
        true
    }
}
