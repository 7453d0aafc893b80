//! The gate as a replacement for git-http-backend: what it answers, and how it runs git.

mod clients;
mod life_cycle;
mod limits;
mod listening;
mod request_log;
