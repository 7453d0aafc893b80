//! The log of a gate that sshd has started, whose stderr goes to the client or nowhere.

use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

/// This is the facility `daemon` with the severity `warning`.
const PRIORITY: u8 = 28;
/// This variable names syslog's socket where that is not the usual one.
const VARIABLE: &str = "GIT_HTTP_GATE_SYSLOG";
const SOCKET: &str = "/dev/log";

/// This never waits: a line that syslog cannot take now is dropped.
pub fn send(line: &str) {
    let path =
        std::env::var_os(VARIABLE).filter(|path| !path.is_empty()).map_or(SOCKET.into(), PathBuf::from);
    let entry = format!("<{PRIORITY}>git-http-gate[{}]: {line}", std::process::id());
    let _ = UnixDatagram::unbound().and_then(|socket| {
        socket.set_nonblocking(true)?;
        socket.send_to(entry.as_bytes(), path)
    });
}
