//! The whole harness: the folder above, and the servers that `tests/run` installs.
//!
//! The system tests and the benchmark include this as `harness`. The tests in `tests/gate` include only
//! the folder above, so one that names a server does not compile there.

#[path = "../mod.rs"]
mod base;
mod drives;
mod front;
pub mod samba;
mod site_builder;
pub mod slapd;
mod sshd;
mod web_server;

pub use base::*;
pub use drives::{Drives, as_root, with_own_mounts};
pub use front::Front;
pub use site_builder::SiteBuilder;
pub use sshd::Sshd;
