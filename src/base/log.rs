//! What goes into logs, and how text from a client is kept from forging a line there.

use super::wait::lock;
use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Mutex;

/// These words mark the line that fail2ban looks for. [`sanitize_line`] keeps them out of every
/// other line.
pub const LOGIN_FAILED: &str = "login failed";

/// Text from outside is cut off at this length.
const MAX_TEXT_BYTES: usize = 4096;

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

/// Logs a warning that every request of a resident front would otherwise repeat.
pub fn warn_once(line: String) {
    if is_first_time(&line) {
        tracing::warn!("{line}");
    }
}

/// Whether this process has not yet logged `line`, which the caller then does.
pub fn is_first_time(line: &str) -> bool {
    /// After this many different lines, further ones are dropped.
    const MAX_LINES: usize = 256;
    static LOGGED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let mut logged = lock(&LOGGED);
    logged.len() < MAX_LINES && !logged.contains(line) && logged.insert(line.into())
}

/// Makes `text` safe as part of one line. Control characters become `?`, as in git's own messages.
pub fn sanitize_line(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    let text = String::from_utf8_lossy(&text[..text.len().min(MAX_TEXT_BYTES)]);
    let hidden = |c: char| (c.is_control() && c != '\t') || matches!(c, '\u{2028}' | '\u{2029}');
    text.replace(hidden, "?").replace(LOGIN_FAILED, "login?failed")
}

/// Writes one line to stderr in one piece. Unlike `eprintln!`, it survives a closed stderr.
pub fn to_stderr(line: &str) {
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}
