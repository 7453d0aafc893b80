//! Black-box tests with web servers, directories, browsers, other clients or root, and the slow ones.
//!
//! `tests/run` installs what they need, a current git included, and runs them.

#[path = "../common/mod.rs"]
mod common;
#[path = "../harness/servers/mod.rs"]
mod harness;

mod access;
mod backup;
mod cache;
mod hosting;
mod manual;
mod production;
mod protocol;
mod recipes;
mod swap;
mod upkeep;
mod web;
