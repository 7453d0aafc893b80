//! Git as a program: where it is, how it is configured, its packets and its processes.

pub mod config_files;
pub mod pktline;
pub mod process;
pub mod program;
mod recognised;
pub mod settings;
pub mod shared_settings;
