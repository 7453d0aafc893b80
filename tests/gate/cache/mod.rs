//! The reply cache, the login cache, and the cap on making packs.

mod changes;
mod freshness;
mod logins;
mod queue;
mod replies;
mod rig;
mod sharing;
mod storage;
