//! `init` makes a whole private site: in one `folder`, or as the `system`'s site.
//!
//! Both first make sure that they overwrite nothing, and then write the `site` from the files in
//! `templates`. Every step goes through `changes`, which takes all of them back if one fails. For
//! the system's site, `existing` looks for a site that is there already, `sshd` adds the drop-in,
//! and `programs` runs the system's own tools.

mod changes;
mod existing;
mod folder;
mod programs;
mod site;
mod sshd;
mod system;

use anyhow::{Result, ensure};
use site::Site;
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Options {
    /// A new or empty folder for all of it [default: as root, the system's site]
    folder: Option<PathBuf>,
    /// The first user, who may create and force everything
    #[arg(long, value_name = "NAME")]
    user: String,
    /// Where clients will reach the repositories, as in https://git.example.com/git
    #[arg(long)]
    url: Option<String>,
    /// Read the password from the first line of stdin, not from the terminal
    #[arg(long)]
    password_stdin: bool,
}

pub fn run(options: &Options, config_file: Option<&Path>, out: &mut impl Write) -> Result<()> {
    ensure!(config_file.is_none(), "init takes no --config; `init FOLDER` writes FOLDER/config.toml");
    let site = Site::new(&options.user, options.url.as_deref(), options.password_stdin)?;
    let report = match &options.folder {
        Some(folder) => folder::make(&site, folder)?,
        None => system::make(&site)?,
    };
    Ok(out.write_all(report.as_bytes())?)
}
