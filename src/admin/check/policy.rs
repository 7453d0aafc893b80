//! Whether the program of the push policy can be run.

use super::{CheckedSite, Report};
use crate::base::stamp::Stamp;
use crate::git::program;
use anyhow::Context;

pub fn check(site: CheckedSite, report: &mut Report) {
    if let Some(policy) = site.config.push.policy.iter().flatten().next() {
        let is_runnable = program::is_runnable(policy, Stamp::of(policy));
        let advice =
            format!("push.policy: {} cannot be run; check its path and `chmod +x` it", policy.display());
        report.add(is_runnable.then(|| format!("push policy {}", policy.display())).context(advice));
    }
}
