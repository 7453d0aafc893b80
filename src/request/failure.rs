//! Every way a request can fail: its status, what the client is told, and what is logged.
//!
//! Log lines that git-http-backend also writes keep its wording, because sites search for them.

use crate::base::log::sanitize_line;
use crate::config::Time;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::time::Duration;

/// What went wrong. The number is the HTTP status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[repr(u16)]
pub enum FailureKind {
    BadRequest = 400,
    Unauthorized = 401,
    Forbidden = 403,
    NotFound = 404,
    MethodNotAllowed = 405,
    RequestTimeout = 408,
    Conflict = 409,
    Gone = 410,
    TooLarge = 413,
    UnsupportedMediaType = 415,
    RangeNotSatisfiable = 416,
    Unprocessable = 422,
    TooManyRequests = 429,
    HeadersTooLarge = 431,
    /// The client left before the reply was complete. This is only logged, with the number that nginx uses.
    ClientGone = 499,
    Internal = 500,
    Unavailable = 503,
    /// Git or cgit ran for longer than its limit.
    TimeLimit = 504,
    StorageFull = 507,
}

impl FailureKind {
    pub fn status(self) -> u16 {
        self as u16
    }

    pub fn is_server_fault(self) -> bool {
        matches!(self, Self::Internal | Self::Unavailable | Self::TimeLimit | Self::StorageFull)
    }

    /// Whether a push that fails this way gets a status report in place of an HTTP error, whose text git
    /// would drop. The other kinds need their status, or mean that the request itself was unusable.
    pub fn belongs_in_push_report(self) -> bool {
        matches!(self, Self::Conflict | Self::TooLarge | Self::Internal | Self::TimeLimit)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub kind: FailureKind,
    /// The client is told this. It never holds a server path.
    pub text: String,
    /// Only the administrator's log gets this.
    pub log: Option<String>,
    /// This line is for programs that watch the log. It is written as it is, so it must be safe
    /// already.
    pub alert: Option<String>,
    pub header: Option<(&'static str, String)>,
}

impl Failure {
    pub fn new(kind: FailureKind, text: impl Into<String>) -> Self {
        Self { kind, text: text.into(), log: None, alert: None, header: None }
    }

    pub fn logging(self, line: impl Display) -> Self {
        Self { log: Some(line.to_string()), ..self }
    }

    /// Returns the full cause, for an administrator at a terminal.
    pub fn into_cause(self) -> String {
        let cause = self.log.unwrap_or(self.text);
        cause.strip_prefix("fatal: ").unwrap_or(&cause).into()
    }

    fn with_header(self, name: &'static str, value: impl Display) -> Self {
        Self { header: Some((name, value.to_string())), ..self }
    }

    /// Tells the client and the log the same words, as git's `fatal:` messages do.
    pub fn fatal(kind: FailureKind, cause: impl Display) -> Self {
        Self::new(kind, cause.to_string()).logging(format_args!("fatal: {cause}"))
    }

    /// Reports a fault on our side. `cause` may hold paths, so it goes to the log alone.
    pub fn internal(what: &str, cause: impl Display) -> Self {
        Self::new(FailureKind::Internal, format!("{what}; the server's log has the cause"))
            .logging(format_args!("fatal: {cause:#}"))
    }

    pub fn misconfigured(cause: impl Display) -> Self {
        Self::internal("the server's configuration has a mistake", cause)
    }

    /// This must read the same for a missing repository and for one that the caller must not know
    /// of.
    pub fn not_found() -> Self {
        Self::new(FailureKind::NotFound, "repository not found")
    }

    pub fn forbidden(reason: impl Into<String>) -> Self {
        let reason = reason.into();
        Self::new(FailureKind::Forbidden, &reason).logging(reason)
    }

    pub fn challenge(realm: &str, text: &str) -> Self {
        let challenge = format!("Basic realm=\"{realm}\", charset=\"UTF-8\"");
        Self::new(FailureKind::Unauthorized, text).with_header("WWW-Authenticate", challenge)
    }

    pub fn wrong_method(allowed: &str) -> Self {
        Self::new(FailureKind::MethodNotAllowed, format!("this URL takes {allowed}"))
            .with_header("Allow", allowed)
    }

    pub fn throttled(wait: Duration) -> Self {
        let seconds = wait.as_secs() + 1;
        Self::new(
            FailureKind::TooManyRequests,
            format!("too many failed logins; try again in {seconds} seconds"),
        )
        .with_header("Retry-After", seconds)
    }

    /// Reports something that will probably work in a moment.
    pub fn unavailable(what: &str, cause: impl Display) -> Self {
        Self::new(FailureKind::Unavailable, format!("{what}; try again shortly"))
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
            Some(libc::E2BIG) => {
                Self::new(FailureKind::HeadersTooLarge, "the request's headers are too large").logging(cause)
            }
            _ => Self::internal(&format!("the server cannot run {program}"), cause),
        }
    }

    pub fn run_time_exceeded(limit: Time) -> Self {
        Self::fatal(FailureKind::TimeLimit, format_args!("git ran for longer than {limit} (limits.run_time)"))
    }

    pub fn client_gone() -> Self {
        Self::new(FailureKind::ClientGone, "the client went away")
    }

    /// The request's body could not be read; see [`super::body::Body`] for the kinds.
    pub fn unreadable_body(error: &io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionAborted => {
                Self::new(FailureKind::BadRequest, "the request body ended early")
                    .logging("fatal: the remote end hung up unexpectedly")
            }
            ErrorKind::TimedOut => {
                Self::fatal(FailureKind::RequestTimeout, "timed out waiting for the request body")
            }
            ErrorKind::FileTooLarge => Self::fatal(FailureKind::TooLarge, error),
            _ => Self::fatal(FailureKind::BadRequest, error),
        }
    }

    pub fn wrong_content_type(expected: &str, actual: &[u8]) -> Self {
        let actual = sanitize_line(actual);
        Self::new(
            FailureKind::UnsupportedMediaType,
            format!("Expected POST with Content-Type '{expected}', but received '{actual}' instead."),
        )
    }
}
