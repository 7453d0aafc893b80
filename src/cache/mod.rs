//! Keeps git's earlier answers, so that git need not work them out again.
//!
//! [`listings`] keeps capabilities and ref listings in the memory of `fastcgi` and `serve`.
//! [`packs`] keeps packs in files that all of a user's gates share. Both need a
//! [`Job`](crate::job::Job), so nothing is read from them before the verdict. Neither is ever told
//! of a change: each request looks at the repository's files to see whether an entry still holds.

pub mod listings;
pub mod packs;
