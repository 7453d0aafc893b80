//! `backup` and `check --objects`, on a site that is at rest.

mod contents;
mod damage;
mod folder;
mod later_runs;

use crate::common::backup::*;
use crate::harness::*;
