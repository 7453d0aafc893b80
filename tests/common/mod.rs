//! Set-up that tests in `tests/gate` share with tests in `tests/system`, by subject.

pub mod access;
pub mod backup;
pub mod cache;
pub mod hosting;
pub mod lfs;
pub mod manual;
pub mod protocol;
pub mod web;
