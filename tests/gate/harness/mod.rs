//! Runs the built binary as a site would: behind real web servers, with real clients.
//!
//! ```ignore
//! let sandbox = Sandbox::new();
//! let repo = sandbox.repo("app.git");
//! let site = sandbox.site(Front::Nginx).start();
//! site.sh("git clone $URL/app.git");
//! assert_eq!(sandbox.sh("git -C app rev-parse HEAD"), repo.id("main"));
//! ```
//!
//! Everything listens on loopback, every wait has a deadline, and a [`Sandbox`] fails its test if
//! a process outlives it. Nothing here refers to the including crate, so `#[path]` can reuse it.

#![allow(dead_code, unused_imports, reason = "each program that includes this uses a part of it")]

pub mod cgi;
pub mod fastcgi;
mod front;
mod git;
pub mod http;
mod message;
pub mod pkt;
mod port;
mod process;
pub mod process_table;
mod repo;
mod resident;
pub mod samba;
mod sandbox;
mod site;
pub mod slapd;
mod sshd;
mod wait;
mod web_server;

pub use front::Front;
pub use git::Git;
pub use message::{Reply, Request, gzip};
pub use port::Port;
pub use process::{Output, Process};
pub use repo::Repo;
pub use resident::Resident;
pub use sandbox::{Sandbox, is_root};
pub use site::{Site, SiteBuilder};
pub use sshd::Sshd;
pub use wait::{DEADLINE, at_once, holds_within, wait_until};
pub use web_server::recipe;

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
