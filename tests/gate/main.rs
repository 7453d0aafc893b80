//! Black-box tests of the built binary. `tests/run` installs what they need and runs them.

mod harness;

mod access;
mod cache;
mod hosting;
mod manual;
mod parsers;
mod production;
mod protocol;
mod recipes;
mod swap;
mod web;
