//! Keeping repositories packed, in place of git's automatic gc. Git does all the work.
//!
//! After a push, [`start_if_due`] looks at the repository's files, and starts the `upkeep` command in the
//! background if they call for any [`Task`]. That takes the [`SiteLock`], and [`run`]s them. [`due`] has the
//! thresholds, and [`record`] what the last run left.

mod due;
mod record;
mod run;
mod site_lock;
mod start;

pub use due::{State, Task};
pub use run::{Run, lower_priority};
pub use site_lock::SiteLock;
pub use start::{is_due_after_push, prepare_receive_pack, start_if_due};

use crate::config::Config;
use crate::git::settings::Settings;

/// Returns why upkeep leaves a repository with these settings alone, if it does.
pub fn why_left_alone(config: &Config, settings: &Settings) -> Option<String> {
    if let Some(setting) = &settings.unrecognised {
        return Some(format!("the gate does not know the effect of {setting}"));
    }
    let reason = if settings.has_precious_objects {
        Some("it has extensions.preciousObjects")
    } else if config.push.keep.is_some() && settings.maintenance.drops_kept_tips() {
        Some("its reflogs expire `now`, and kept tips with them")
    } else {
        settings.maintenance.turned_off_by()
    };
    reason.map(Into::into)
}
