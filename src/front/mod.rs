//! The transports. Each turns its own into variables and a [`Client`](crate::request::client::Client),
//! and holds no policy.

pub mod cgi;
mod daemon;
pub mod fastcgi;
mod handover;
pub mod http;
mod hyper_server;
pub mod listen;
mod monitor;
pub mod resident;
pub mod ssh;
mod stdio;
