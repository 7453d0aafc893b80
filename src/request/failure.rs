//! Every way a request can fail: its status, what the client is told, and what is logged.
//!
//! Log lines that git-http-backend also writes keep its wording, because sites search for them.

use crate::base::log::plain;
use crate::config::Time;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::time::Duration;

/// Logged for a request whose client left before the reply was complete, as nginx does.
pub const CLIENT_GONE: u16 = 499;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub status: u16,
    /// For the client. It never holds a server path.
    pub text: String,
    /// For the administrator.
    pub log: Option<String>,
    /// For programs that watch the log. It is written as it is, so it must be safe already.
    pub alert: Option<String>,
    pub header: Option<(&'static str, String)>,
}

impl Failure {
    pub fn new(status: u16, text: impl Into<String>) -> Self {
        Self { status, text: text.into(), log: None, alert: None, header: None }
    }

    pub fn logging(self, line: impl Display) -> Self {
        Self { log: Some(line.to_string()), ..self }
    }

    /// For an administrator at a terminal, who may know all.
    pub fn into_cause(self) -> String {
        let cause = self.log.unwrap_or(self.text);
        cause.strip_prefix("fatal: ").unwrap_or(&cause).into()
    }

    fn with_header(self, name: &'static str, value: impl Display) -> Self {
        Self { header: Some((name, value.to_string())), ..self }
    }

    /// A fault in the request, which the client and the log are told in the same words.
    pub fn fatal(status: u16, cause: impl Display) -> Self {
        Self::new(status, cause.to_string()).logging(format_args!("fatal: {cause}"))
    }

    /// A fault on our side. `cause` may hold paths, so it goes to the log alone.
    pub fn internal(what: &str, cause: impl Display) -> Self {
        Self::new(500, format!("{what}; the server's log has the cause"))
            .logging(format_args!("fatal: {cause:#}"))
    }

    pub fn misconfigured(cause: impl Display) -> Self {
        Self::internal("the server's configuration has a mistake", cause)
    }

    /// The same for a missing repository and for one that the caller must not know of.
    pub fn not_found() -> Self {
        Self::new(404, "repository not found")
    }

    pub fn forbidden(reason: impl Into<String>) -> Self {
        let reason = reason.into();
        Self::new(403, &reason).logging(reason)
    }

    pub fn challenge(realm: &str, text: &str) -> Self {
        let challenge = format!("Basic realm=\"{realm}\", charset=\"UTF-8\"");
        Self::new(401, text).with_header("WWW-Authenticate", challenge)
    }

    pub fn wrong_method(allowed: &str) -> Self {
        Self::new(405, format!("this URL takes {allowed}")).with_header("Allow", allowed)
    }

    pub fn throttled(wait: Duration) -> Self {
        let seconds = wait.as_secs() + 1;
        Self::new(429, format!("too many failed logins; try again in {seconds} seconds"))
            .with_header("Retry-After", seconds)
    }

    /// Something that will probably work in a moment.
    pub fn unavailable(what: &str, cause: impl Display) -> Self {
        Self::new(503, format!("{what}; try again shortly"))
            .with_header("Retry-After", 5)
            .logging(format_args!("fatal: {cause:#}"))
    }

    /// The queue for the work that `limit` bounds is full or too slow.
    pub fn busy(limit: &str) -> Self {
        Self::unavailable("the server is busy", format_args!("too busy: {limit} is reached"))
    }

    pub fn cannot_start(program: &str, error: &io::Error) -> Self {
        let cause = format_args!("cannot run {program}: {error}");
        match error.raw_os_error() {
            Some(libc::EMFILE | libc::ENFILE | libc::EAGAIN | libc::ENOMEM) => {
                Self::unavailable("the server is short of resources", cause)
            }
            Some(libc::E2BIG) => Self::new(431, "the request's headers are too large").logging(cause),
            _ => Self::internal(&format!("the server cannot run {program}"), cause),
        }
    }

    pub fn overdue(limit: Time) -> Self {
        Self::fatal(504, format_args!("git ran for longer than {limit} (limits.run_time)"))
    }

    pub fn client_gone() -> Self {
        Self::new(CLIENT_GONE, "the client went away")
    }

    /// The request's body could not be read; see [`super::body::Body`] for the kinds.
    pub fn unreadable_body(error: &io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionAborted => {
                Self::new(400, "the request body ended early")
                    .logging("fatal: the remote end hung up unexpectedly")
            }
            ErrorKind::TimedOut => Self::fatal(408, "timed out waiting for the request body"),
            ErrorKind::FileTooLarge => Self::fatal(413, error),
            _ => Self::fatal(400, error),
        }
    }

    pub fn wrong_content_type(expected: &str, actual: &[u8]) -> Self {
        let actual = plain(actual);
        Self::new(
            415,
            format!("Expected POST with Content-Type '{expected}', but received '{actual}' instead."),
        )
    }
}
