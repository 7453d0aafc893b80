//! The parts that know nothing of git or HTTP.
//!
//! Reading: [`stamp`] tells whether a file has changed, [`memo`] keeps what was parsed until it
//! does, and [`text`] decodes files that people edit. Writing: [`lock`] is the one lock and the one
//! way to replace a file, which [`edit`] builds on, and [`scratch`] and [`spool`] hold temporary
//! data. Waiting: [`wait`] and [`slots`] bound every wait and queue. All `unsafe` code is in
//! [`os`].

pub mod digest;
pub mod durable;
pub mod edit;
pub mod folder;
pub mod listing;
pub mod lock;
pub mod log;
pub mod memo;
pub mod metrics;
#[allow(unsafe_code, reason = "this is the one module that may have any")]
pub mod os;
pub mod owner;
pub mod pattern;
pub mod scratch;
pub mod sharing;
pub mod slots;
pub mod spool;
pub mod stamp;
pub mod synonyms;
pub mod syslog;
pub mod text;
pub mod wait;

/// How long this process lives, which decides what is worth remembering.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// CGI, SSH and the administrator's commands end after one request.
    OneRequest,
    /// `fastcgi` and `serve` stay.
    Resident,
}
