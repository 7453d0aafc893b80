//! Whether a repository would gain from upkeep, and whether its last one worked.

use super::Report;
use crate::config::Config;
use crate::repository::Target;
use crate::upkeep::{self, State, Task};

/// With fewer objects than this, a clone is quick without a bitmap too.
const LARGE: u64 = 10_000;

pub fn check(config: &Config, target: &Target, report: &mut Report) {
    let (Some(repository), Ok(settings)) = (&target.repository, &target.settings) else { return };
    let Ok(state) = State::of(repository, settings) else { return };
    let (folder, objects) = (repository.dir.display(), state.packing.objects());
    let command =
        format!("`git-http-gate upkeep {}`", shlex::try_quote(&target.name.to_string()).unwrap_or_default());
    if let Some(cause) = state.failure() {
        report.warn(format_args!("{folder}: its last upkeep failed: {cause}; mend that, and run {command}"));
    } else if objects >= LARGE
        && upkeep::why_left_alone(config, settings).is_none()
        && state.due_tasks(&settings.maintenance).contains(&Task::Gc)
    {
        let advice = if config.upkeep.enabled { "" } else { ", and write `enabled = true` under [upkeep]" };
        report.note(format_args!(
            "{folder}: with about {objects} objects, it would be cloned faster if it were packed; run {command}{advice}"
        ));
    }
}
