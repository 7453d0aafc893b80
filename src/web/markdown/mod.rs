//! Turns a stranger's Markdown into HTML that is safe on our page.
//!
//! pulldown-cmark only parses. `html` writes every tag itself, and `addresses` decides where a link
//! may lead. The parser cannot be interrupted, so a page runs it as a process of its own: see
//! [`command`].

mod addresses;
mod html;

pub use addresses::Files;
pub use html::render;

use anyhow::Context;
use std::io::{Read, Write};
use std::process::Command;

/// Only this much of a file is shown.
pub const MAX_SOURCE_BYTES: usize = 256 << 10;
pub const MAX_HTML_BYTES: usize = 2 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// The link to the repository's page, if cgit shows its files
    #[arg(requires = "query")]
    repository: Option<String>,
    /// The query by which cgit finds the revision
    query: Option<String>,
}

/// Returns this program, set up to [`run`].
pub(super) fn command(files: Option<Files>) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.env_clear().arg("render-markdown");
    command.args(files.into_iter().flat_map(|files| [files.repository, files.query]));
    command
}

pub fn run(options: &Options, input: impl Read, out: &mut impl Write) -> anyhow::Result<()> {
    let mut source = Vec::new();
    // One byte of a file becomes at most three of UTF-8.
    input.take(3 * MAX_SOURCE_BYTES as u64).read_to_end(&mut source)?;
    let files = options.repository.as_deref().zip(options.query.as_deref());
    let html = render(
        &String::from_utf8_lossy(&source),
        files.map(|(repository, query)| Files { repository, query }),
    );
    Ok(out.write_all(html.context("it is nested too deeply, or its HTML is too large")?.as_bytes())?)
}
