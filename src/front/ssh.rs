//! SSH: the forced command of an `authorized_keys` line.

use super::stdio::Stdio;
use crate::base::log::{plain, to_stderr};
use crate::config::Limits;
use crate::gate::Gate;
use crate::request::Request;
use crate::request::client::{Client, Head};
use crate::request::failure::Failure;
use crate::request::route::{Action, Service};
use crate::request::variables::Variables;
use bstr::ByteSlice;
use std::io;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

/// Syslog's facility `daemon` with severity `warning`.
const PRIORITY: u8 = 28;
/// Names syslog's socket where that is not the usual one.
const SYSLOG_VARIABLE: &str = "GIT_HTTP_GATE_SYSLOG";
const SYSLOG: &str = "/dev/log";

pub fn run(gate: &Gate, user: &[u8]) -> ExitCode {
    let mut variables = Variables::inherited().with_user(user, "SSH");
    let connection =
        variables.get("SSH_CONNECTION").and_then(|text| text.fields().next()).map(<[u8]>::to_vec);
    connection.into_iter().for_each(|address| variables.set("REMOTE_ADDR", address));
    // sshd passes this on if it has `AcceptEnv GIT_PROTOCOL`.
    if let Some(protocol) = std::env::var_os("GIT_PROTOCOL") {
        variables.set("GIT_PROTOCOL", protocol.into_encoded_bytes());
    }

    let syslog = variables.path(SYSLOG_VARIABLE).unwrap_or(Path::new(SYSLOG));
    let mut client = Ssh { stdio: Stdio::new(), is_refusal: false, user: plain(user), syslog };
    let record = gate.handle_with(&variables, &mut client, |id, config| {
        let command = variables.get("SSH_ORIGINAL_COMMAND").unwrap_or_default();
        let (service, name) = parse(command).ok_or_else(|| not_offered(command, user))?;
        Request::named(id, Action::Session(service), &name, &variables, config)
    });
    let is_sent = client.flush(Limits::default().idle_time.0).is_ok();
    record.outcome.refusal.iter().for_each(|text| to_stderr(&format!("git-http-gate: {text}")));
    if is_sent && record.outcome.refusal.is_none() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn not_offered(command: &[u8], user: &[u8]) -> Failure {
    let text = if command.starts_with(b"git-lfs-") {
        "Git LFS is not served over SSH; set lfs.url to the repository's HTTP URL and /info/lfs".into()
    } else {
        let offered = "git-upload-pack, git-receive-pack and git-upload-archive";
        format!("hello, {}; this key gives no shell, only {offered} with one path", plain(user))
    };
    Failure::new(400, text)
}

/// The service and the repository of a command such as `git-upload-pack '/team/app.git'`.
pub fn parse(command: &[u8]) -> Option<(Service, Vec<u8>)> {
    let rest = command.strip_prefix(b"git-").or(command.strip_prefix(b"git "))?;
    let (service, argument) = rest.split_once_str(" ")?;
    let service = Service::ALL.into_iter().find(|known| known.name().as_bytes() == service)?;
    let path = unquote(argument).filter(|path| !path.iter().any(u8::is_ascii_control))?;
    // `host:~/app` and `host:app` mean the same to a client.
    let path = path.strip_prefix(b"~/").unwrap_or(&path);
    (!path.is_empty() && !path.starts_with(b"-")).then(|| (service, path.to_vec()))
}

/// One word, quoted as git does it: in single quotes, with `\'` and `\!` outside of them. Other clients
/// leave a simple word bare.
fn unquote(mut text: &[u8]) -> Option<Vec<u8>> {
    let mut word = Vec::new();
    loop {
        let part;
        (part, text) = match text {
            [] => return Some(word),
            [b'\'', rest @ ..] => rest.split_once_str("'")?,
            [b'\\', b'\'' | b'!', rest @ ..] => (&text[1..2], rest),
            [byte, ..] if byte.is_ascii_alphanumeric() || b"/._-+@~".contains(byte) => text.split_at(1),
            _ => return None,
        };
        word.extend(part);
    }
}

struct Ssh<'a> {
    stdio: Stdio,
    /// A refusal's text belongs on stderr, where git shows it.
    is_refusal: bool,
    user: String,
    syslog: &'a Path,
}

impl Client for Ssh<'_> {
    fn read(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<usize> {
        self.stdio.read(buffer, patience)
    }

    fn start(&mut self, head: &Head) -> io::Result<()> {
        self.is_refusal = head.status != 200;
        Ok(())
    }

    fn write(&mut self, bytes: &[u8], patience: Duration) -> io::Result<()> {
        if self.is_refusal { Ok(()) } else { self.stdio.write(bytes, patience) }
    }

    fn flush(&mut self, patience: Duration) -> io::Result<()> {
        self.stdio.flush(patience)
    }

    fn is_gone(&mut self) -> bool {
        self.stdio.is_gone()
    }

    /// Stderr goes to the client, who must see no path of the server.
    fn log(&mut self, line: &str) {
        let entry = format!("<{PRIORITY}>git-http-gate[{}]: user={:?} {line}", std::process::id(), self.user);
        let _ = UnixDatagram::unbound().and_then(|socket| {
            socket.set_nonblocking(true)?;
            socket.send_to(entry.as_bytes(), self.syslog)
        });
    }
}
