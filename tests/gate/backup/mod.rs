//! `backup` and `check --objects`, on a site that is at rest.

mod contents;
mod damage;
mod folder;
mod later_runs;

use crate::common::backup::*;
use crate::harness::*;

/// A backup does not trust the time of a file that changed a moment ago, and looks at it again in the next run.
fn settle() {
    std::thread::sleep(std::time::Duration::from_millis(150));
}
