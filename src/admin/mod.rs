//! The administrator's commands.

mod accounts;
pub mod check;
pub mod explain;
pub mod token;
pub mod user;

use crate::config::{self, Config};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};

/// The file that `key` under `[auth]` names.
fn auth_file<'a>(config: &Config, file: &'a Option<PathBuf>, key: &str) -> Result<&'a Path> {
    let place = config.file.as_deref().unwrap_or(config::DEFAULT_PATH.as_ref()).display();
    file.as_deref()
        .with_context(|| format!("auth.{key} is not set; add `{key} = \"{key}\"` under [auth] in {place}"))
}
