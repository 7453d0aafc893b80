//! The gate as a replacement for git-http-backend: what it answers, and how it runs git.

mod bodies;
mod check;
mod configuration;
mod fastcgi_records;
mod limits;
mod listening;
mod parity;
mod request_log;
mod serve;

const UPLOAD_PACK: &str = "git-upload-pack";
