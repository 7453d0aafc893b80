//! The transports. Each turns its own into variables and a [`Client`](crate::request::client::Client),
//! and holds no policy.

pub mod cgi;
pub mod fastcgi;
pub mod http;
pub mod listen;
mod monitor;
pub mod resident;
pub mod ssh;
mod stdio;
