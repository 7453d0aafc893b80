//! What goes into logs, and how text from a client is kept from forging a line there.

use super::wait::lock;
use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Mutex;

/// Marks the line that fail2ban looks for. [`sanitize_line`] keeps it out of every other line.
pub const LOGIN_FAILED: &str = "login failed";

/// The longest text that one note may bring into the log.
const MAX_NOTE: usize = 4096;

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Sends `tracing` events to stderr. The resident fronts alone do this.
pub fn start(format: Format) {
    let builder = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false);
    // A log that cannot be written must not take requests down with it.
    let builder = builder.log_internal_errors(false);
    match format {
        Format::Text => builder.init(),
        Format::Json => builder.json().flatten_event(true).init(),
    }
}

/// For what every request of a resident front would say again.
pub fn warn_once(line: String) {
    if is_first_time(&line) {
        tracing::warn!("{line}");
    }
}

/// Whether this process has not yet logged `line`, which the caller then does.
pub fn is_first_time(line: &str) -> bool {
    /// After this many different lines, further ones are dropped.
    const MAX_LINES: usize = 256;
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let mut said = lock(&SAID);
    said.len() < MAX_LINES && !said.contains(line) && said.insert(line.into())
}

/// `text` as part of one line: control characters become `?`, as in git's own messages.
pub fn sanitize_line(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let text = String::from_utf8_lossy(&text[..text.len().min(MAX_NOTE)]);
    let hidden = |c: char| (c.is_control() && c != '\t') || matches!(c, '\u{2028}' | '\u{2029}');
    text.replace(hidden, "?").replace(LOGIN_FAILED, "login?failed")
}

/// Writes one line to stderr in one piece. Unlike `eprintln!`, it survives a closed stderr.
pub fn to_stderr(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}
