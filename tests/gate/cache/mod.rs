//! The caches of listings and packs, the login cache, the cap on making packs, and the cost of a push.

mod changes;
mod freshness;
mod logins;
mod machine;
mod neighbours;
mod packs;
mod queue;
mod replies;
mod rewinds;
mod rig;
mod seeded_packs;
mod sharing;
mod storage;
