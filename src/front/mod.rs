//! The transports. Each turns a request into CGI variables and a
//! [`Client`](crate::request::client::Client), hands those to the [`Gate`](crate::gate::Gate), and
//! holds no policy.
//!
//! [`cgi`] and [`ssh`] serve one request for each process, over [`stdio`]. Start with [`cgi`], the
//! shortest.
//!
//! [`fastcgi`] and [`http`] keep running. They get their socket from [`listen`], or from an older
//! process through [`handover`]. [`daemon`] starts and stops them, [`server_state`] is what their
//! requests share, and [`metrics_server`] answers `/metrics` and `/health`. [`hyper_server`] runs
//! hyper for that and for [`http`].

pub mod cgi;
mod daemon;
pub mod fastcgi;
mod handover;
pub mod http;
mod hyper_server;
pub mod listen;
mod metrics_server;
mod server_state;
pub mod ssh;
mod stdio;
