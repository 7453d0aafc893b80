//! The caches of listings and packs, the login cache, and the cap on making packs.

mod bypasses;
mod changes;
mod freshness;
mod logins;
mod machine;
mod neighbours;
mod packs;
mod queue;
mod replies;
mod rig;
mod seeded_packs;
mod sharing;
mod storage;
