//! Changes a user's password, tokens and keys, which `identity` only reads.
//!
//! `htpasswd`, `tokens` and `keys` edit the files, and an administrator's commands call them directly.
//! People who manage their own go through [`OwnAccount`] in `own`, which adds the checks of `conditions`
//! and writes the audit log. `user` decides whose a stored token or key is.

mod conditions;
mod expiry;
pub mod htpasswd;
pub mod keys;
mod own;
mod refusal;
pub mod tokens;
mod user;

pub use expiry::Expiry;
pub use own::{OwnAccount, OwnKey, TokenRequest};
pub use user::{User, read_htpasswd};
