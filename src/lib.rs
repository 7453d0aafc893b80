//! The inside of the `git-http-gate` binary. Nothing here is a stable interface.
//!
//! Start with [`gate`], which shows one whole request. Each module imports only from those below it
//! in this list: `cli`, `admin`, `front`, `gate`, `web`, `service`, `account`, `audit`, `verdict`,
//! `acl`, `repository`, `identity`, `git`, `request`, `config`, `base`.
#![doc(hidden)]
#![deny(unsafe_code)]

pub mod account;
pub mod acl;
pub mod admin;
pub mod audit;
pub mod base;
pub mod cli;
pub mod config;
pub mod front;
pub mod gate;
pub mod git;
pub mod identity;
pub mod repository;
pub mod request;
pub mod service;
pub mod verdict;
pub mod web;
