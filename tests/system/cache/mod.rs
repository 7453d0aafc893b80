//! The caches of listings and packs, the login cache, and the cap on making packs.

mod bypasses;
mod changes;
mod logins;
mod machine;
mod packs;
mod queue;
mod replies;
mod seeded_packs;
mod sharing;
mod storage;
