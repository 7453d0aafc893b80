//! Reads and checks the configuration file.

use super::Report;
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::config::{self, Config, ParsedConfig};
use std::path::Path;

/// No commit fits into less.
const SMALLEST_PUSH_BYTES: u64 = 1024;

/// Returns the configuration with its mistakes corrected, so that the rest can be checked in the
/// same run. `draft` takes the place of the file, which need not exist yet.
pub fn read(
    named: Option<&Path>,
    draft: Option<(&Path, &[u8])>,
    report: &mut Report,
) -> anyhow::Result<Option<Config>> {
    let named = draft.map(|(file, _)| file).or(named);
    let Some(file) = config::locate(named, &mut SourceFiles::default())? else {
        report.ok("no configuration file; acting as git-http-backend");
        return Ok(Some(Config::default()));
    };
    let bytes =
        draft.map_or_else(|| text::read(file, &mut SourceFiles::default()), |(_, text)| Ok(text.into()))?;
    let ParsedConfig { config, mistakes } = Config::read(file, &bytes)?;
    if mistakes.is_empty() {
        report.ok(format_args!("configuration {}", std::path::absolute(file)?.display()));
    }
    report.mistakes(file, &mistakes);
    if config.is_none() {
        report.note("nothing else can be checked until the configuration is mended");
    }
    Ok(config)
}

pub fn check(config: &Config, report: &mut Report) {
    let size = config.limits.push_size;
    if size.0 < SMALLEST_PUSH_BYTES {
        report.warn(format_args!(
            "limits.push_size is {size}, so pushes are refused; write a size with its unit, like \
             `push_size = \"16GiB\"`, or remove the line"
        ));
    }
    if config.cache.enabled && config.cache.size.0 < SMALLEST_PUSH_BYTES {
        report.warn(format_args!(
            "cache.size is {}, so nothing is cached; write `size = \"1GiB\"` or `enabled = false` under [cache]",
            config.cache.size
        ));
    }
}
