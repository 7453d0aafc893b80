//! What an administrator relies on: faults, power cuts, crowds, limits, monitoring, several gates, the package.

mod balancer;
mod container;
mod crowds;
mod daemon;
mod descriptors;
mod files;
mod handover;
mod hold;
mod limits;
mod monitoring;
mod package;
mod power_cuts;
mod scale_out;
mod soak;
