//! What an administrator relies on: faults, crowds, limits, monitoring, several gates, the package.

mod balancer;
mod crowds;
mod daemon;
mod descriptors;
mod files;
mod handover;
mod hold;
mod limits;
mod monitoring;
mod package;
mod scale_out;
mod soak;
