//! Git as a program: where it is, how it is configured, and how it is started and spoken to.
//!
//! [`program`] finds it, and [`settings`] holds the part of its configuration that the gate acts on. Every
//! git is built by a [`GitCommand`] and runs as a [`process::Process`], which ends it and its children
//! when it is dropped. [`pktline`] reads and writes its packets. What a repository's files hold is the
//! business of [`crate::repository`].

pub mod command;
pub mod config_files;
pub mod drivers;
pub mod maintenance;
pub mod pktline;
pub mod process;
pub mod program;
pub mod reachability;
mod recognised;
pub mod settings;
pub mod shared_settings;

pub use command::GitCommand;
