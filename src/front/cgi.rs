//! CGI, where a process serves one request that is in its environment and on stdin.

use super::stdio::Stdio;
use crate::base::log::{sanitize_line, to_stderr};
use crate::base::{Lifetime, os};
use crate::config::{self, Limits};
use crate::gate::Gate;
use crate::request::client::{Client, Head};
use crate::request::failure::Failure;
use crate::request::variables::{Variables, as_path};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

/// Returns whether a web server has started this process for a request.
pub fn is_request() -> bool {
    ["REQUEST_METHOD", "GATEWAY_INTERFACE"].iter().any(|name| std::env::var_os(name).is_some())
}

pub fn run() -> ExitCode {
    let variables = Variables::of_cgi();
    // Apache kills a script three seconds after its client has left, and a push must run to its
    // end. If the fork fails, the push goes ahead without that protection.
    if variables.get("CONTENT_TYPE") == Some(b"application/x-git-receive-pack-request") {
        let _ = os::fork_and_supervise();
    }
    let mut client = CgiClient(Stdio::new());
    let gate = Gate::new(Lifetime::OneRequest, None);
    let in_use = gate.config_file(&variables).unwrap_or(Path::new(config::DEFAULT_PATH));
    let record = match config_arguments().into_iter().find(|named| named != in_use) {
        Some(named) => gate.refuse(&variables, &mut client, ignored_config(&named)),
        None => gate.handle(&variables, &mut client),
    };
    let is_sent = client.flush(Limits::default().idle_time.0).is_ok();
    if is_sent && !record.outcome.broken { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Returns the files that `--config` names. None may be read, since Apache makes arguments out of a
/// query string. Nor may one be ignored, since a wrapper that names a file relies on its rules.
fn config_arguments() -> Vec<PathBuf> {
    let (mut files, mut arguments) = (Vec::new(), std::env::args_os().skip(1));
    while let Some(argument) = arguments.next() {
        if argument == "--config" {
            files.push(arguments.next().unwrap_or_default().into());
        } else if let Some(file) = argument.as_bytes().strip_prefix(b"--config=") {
            files.push(as_path(file).into());
        }
    }
    files
}

fn ignored_config(file: &Path) -> Failure {
    Failure::misconfigured(format_args!(
        "--config is not read under CGI, where a query can make arguments; if a wrapper passes it, write \
         `export {}={}` there instead",
        config::VARIABLE,
        sanitize_line(file.as_os_str().as_bytes())
    ))
}

struct CgiClient(Stdio);

impl Client for CgiClient {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<usize> {
        self.0.read(buffer, timeout)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        self.0.buffer_output(&head.to_cgi());
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.0.write(bytes, timeout)
    }

    fn flush(&mut self, timeout: Duration) -> io::Result<()> {
        self.0.flush(timeout)
    }

    fn is_gone(&mut self) -> bool {
        self.0.is_gone()
    }

    fn log(&mut self, line: &str) {
        to_stderr(line);
    }

    fn writes_to_stdout(&self) -> bool {
        true
    }
}
