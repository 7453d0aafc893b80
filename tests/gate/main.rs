//! Black-box tests that need only the built binary and git, of any version. `cargo test` runs them.
//!
//! A test that needs another program, root, a recent git or much processor time goes in `tests/system`.

#[path = "../common/mod.rs"]
mod common;
#[path = "../harness/mod.rs"]
mod harness;

mod access;
mod backup;
mod cache;
mod formats;
mod hosting;
mod manual;
mod parsers;
mod protocol;
mod web;
