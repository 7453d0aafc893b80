//! Finds out who the caller is. What they may do is decided elsewhere, by `verdict`.
//!
//! Start with [`Logins::identify`] in `identify`, which turns a request into a [`Caller`]. It takes one of
//! three ways:
//!
//! - The web server or sshd has named the user. `web_server` decides whether to believe that.
//! - The request has a password or a token. `credentials` parses it, and `authorization` checks it, within
//!   the limits of `throttle` and `hash_limit`.
//! - sshd has accepted one of the gate's keys. `tokens_and_keys` checks that the account of a key or a
//!   token is still open.
//!
//! `logins` holds the sources that these consult: `htpasswd` (with `hash`), `tokens`, `keys`, `groups` and
//! `ldap`. This folder only reads them. `account` and `admin` change them.

mod authorization;
mod caller;
pub mod claims;
pub mod credentials;
mod denial;
pub mod domain;
pub mod groups;
pub mod hash;
mod hash_limit;
pub mod htpasswd;
mod identify;
pub mod keys;
pub mod ldap;
mod login_cache;
mod logins;
mod setup_hints;
mod throttle;
pub mod tokens;
mod tokens_and_keys;
pub mod web_server;

pub use authorization::attempted_login;
pub use caller::{Account, Caller, Proof, Scope, Via};
pub use logins::Logins;
pub use setup_hints::{add_push_hint, login_setup_hint};
