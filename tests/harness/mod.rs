//! Runs the built binary with a real git. `servers/` adds web servers, directories and sshd to this.
//!
//! ```ignore
//! let sandbox = Sandbox::new();
//! let repo = sandbox.repo("app.git");
//! let site = sandbox.serve(&[]);
//! site.sh("git clone $URL/app.git");
//! assert_eq!(sandbox.sh("git -C app rev-parse HEAD"), repo.id("main"));
//! ```
//!
//! Everything listens on loopback, every wait has a deadline, and a [`Sandbox`] fails its test if
//! a process outlives it.

#![allow(dead_code, unused_imports, reason = "each program that includes this uses a part of it")]

pub mod cgi;
pub mod fastcgi;
mod git;
pub mod http;
mod message;
pub mod pkt;
mod port;
mod process;
pub mod process_table;
mod repo;
mod resident;
mod sandbox;
mod site;
mod tools;
mod wait;

use std::fs;
use std::path::Path;

pub use git::Git;
pub use message::{Reply, Request, gzip};
pub use port::Port;
pub use process::{Output, Process};
pub use repo::Repo;
pub use resident::Resident;
pub(in crate::harness) use sandbox::run;
pub use sandbox::{Sandbox, is_root};
pub use site::Site;
pub use wait::{DEADLINE, at_once, holds_within, wait_until};

/// A file under `contrib/`, as shipped.
pub fn recipe(name: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("contrib").join(name)).unwrap()
}

#[track_caller]
pub fn assert_contains(text: impl AsRef<[u8]>, wanted: &str) {
    let text = String::from_utf8_lossy(text.as_ref());
    assert!(text.contains(wanted), "{wanted:?} is not in:\n{text}");
}

#[track_caller]
pub fn assert_lacks(text: impl AsRef<[u8]>, unwanted: &str) {
    let text = String::from_utf8_lossy(text.as_ref());
    assert!(!text.contains(unwanted), "{unwanted:?} is in:\n{text}");
}
