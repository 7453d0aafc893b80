//! What the configuration adds to serving: the push policy and the cache.

use super::{Report, Site};
use crate::base::stamp::Stamp;
use crate::git::program;
use crate::service::packs::Store;
use anyhow::Context;

pub fn check(Site { config, .. }: Site, report: &mut Report) {
    if let Some(policy) = config.push.policy.iter().flatten().next() {
        let is_runnable = program::is_runnable(policy, Stamp::of(policy));
        let advice =
            format!("push.policy: {} cannot be run; check its path and `chmod +x` it", policy.display());
        report.add(is_runnable.then(|| format!("push policy {}", policy.display())).context(advice));
    }
    let folder = Store::place(&config.cache);
    if let Some(Err(error)) = config.cache.enabled.then(|| try_cache(&config.cache)) {
        report.warn(format_args!("packs cannot be cached in {}: {error}", folder.display()));
    }
}

/// Root is seldom who serves, and must not leave a folder that the gate cannot use.
fn try_cache(config: &crate::config::Cache) -> std::io::Result<()> {
    if rustix::process::geteuid().is_root() && !Store::exists(config) {
        return Store::check_place(config);
    }
    Store::open(config)?.try_out()
}
