//! What the configuration adds to serving: the push policy and the cache.

use super::{Report, Site};
use crate::base::spool::nameless_file;
use crate::base::stamp::Stamp;
use crate::git::program;
use crate::service::cache_folder;
use anyhow::Context;

pub fn check(Site { config, .. }: Site, report: &mut Report) {
    if let Some(policy) = config.push.policy.iter().flatten().next() {
        let is_runnable = program::is_runnable(policy, Stamp::of(policy));
        let advice =
            format!("push.policy: {} cannot be run; check its path and `chmod +x` it", policy.display());
        report.add(is_runnable.then(|| format!("push policy {}", policy.display())).context(advice));
    }
    let folder = cache_folder(&config.cache);
    if let Some(Err(error)) = config.cache.enabled.then(|| nameless_file(&folder)) {
        let text = format!(
            "packs cannot be cached in {}: {error}; set cache.dir to a writable folder",
            folder.display()
        );
        if config.cache.dir.is_some() { report.problem(text) } else { report.warn(text) }
    }
}
