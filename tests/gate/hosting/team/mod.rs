//! Running a team: the audit log, keys, self-service, leaving, and the commands for repositories.

mod audit;
mod needs;
mod rename;
mod repositories;

use super::*;
