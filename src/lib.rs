//! The inside of the `git-http-gate` binary. Nothing here is a stable interface.
//!
//! Start with `gate.rs`, which shows one whole request. Each module imports only from those after it in
//! this list: `cli`, `admin`, `front`, `gate`, `web`, `service`, `upkeep`, `cache`, `lfs`, `job`, `account`, `audit`,
//! `verdict`, `acl`, `repository`, `identity`, `git`, `request`, `config`, `base`.
#![doc(hidden)]
// A request must not panic, and `println!` does once its reader has gone.
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::panic, clippy::print_stdout, clippy::print_stderr))]

mod account;
mod acl;
mod admin;
mod audit;
mod base;
mod cache;
mod cli;
mod config;
mod front;
mod gate;
mod git;
mod identity;
mod job;
mod lfs;
mod repository;
mod request;
mod service;
mod upkeep;
mod verdict;
mod web;

pub use cli::main;

pub mod fuzz;
