//! `edit acl|config`: an editor works on a copy, which replaces the file only once it is valid.

use super::check::{self, DraftFile, Finding, Level, Report};
use super::gate_user;
use crate::base::log::to_stderr;
use crate::base::stamp::SourceFiles;
use crate::base::{edit, os, text};
use crate::config;
use crate::gate::Gate;
use crate::request::variables::Variables;
use anyhow::{Context, Result, bail, ensure};
use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Neither file holds a secret, and a new one must not be closed to the gate.
const NEW_FILE_MODE: u32 = 0o644;
/// Without `VISUAL` or `EDITOR`, use Debian's choice, or else the editor that every system has.
const DEFAULT_EDITOR: &str = "$(command -v editor || echo vi)";

#[derive(clap::Args)]
pub struct Options {
    file: EditedFile,
    #[command(flatten)]
    user: gate_user::AccountOption,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum EditedFile {
    /// The central access rules
    Acl,
    /// The configuration
    Config,
}

enum NextStep {
    Edit,
    Quit,
    Save,
}

pub fn run(gate: &Gate, options: &Options) -> Result<()> {
    let file = locate(gate, options.file)?;
    let old = if file.exists() { text::read(&file, &mut SourceFiles::default())? } else { Vec::new() };
    let real = file.canonicalize().unwrap_or_else(|_| file.clone());
    tempfile::tempfile_in(real.parent().unwrap_or(&real))
        .with_context(|| format!("cannot replace {}; does the command need `sudo`?", file.display()))?;

    // The copy outlives a failure, so that no work is lost.
    let folder = std::env::temp_dir().join(format!("git-http-gate-edit-{}", hex::encode(os::random::<6>())));
    std::fs::DirBuilder::new().mode(0o700).create(&folder).context("cannot make a folder for the copy")?;
    let copy = folder.join(file.file_name().context("the file has no name")?);
    std::fs::write(&copy, &old).context("cannot write the copy")?;
    let result = edit_until_valid(gate, options, &file, &old, &copy);
    if result.is_err() && std::fs::read(&copy).is_ok_and(|text| text != old) {
        return result.with_context(|| {
            format!("{} is unchanged, and your text is in {}", file.display(), copy.display())
        });
    }
    std::fs::remove_dir_all(&folder).context("cannot remove the copy")?;
    result
}

fn locate(gate: &Gate, file: EditedFile) -> Result<PathBuf> {
    let variables = Variables::inherited();
    let path = match file {
        EditedFile::Config => {
            let named = config::locate(gate.config_file(&variables), &mut SourceFiles::default())?;
            named.unwrap_or(config::DEFAULT_PATH.as_ref()).to_owned()
        }
        EditedFile::Acl => {
            let config =
                gate.config(&variables).context("mend the configuration first, with `edit config`")?;
            config.acl.clone().context(
                "the configuration names no rules; try yours with `check --acl FILE`, then add `acl = \"FILE\"` \
                 with `edit config`",
            )?
        }
    };
    Ok(std::path::absolute(path)?)
}

fn edit_until_valid(gate: &Gate, options: &Options, file: &Path, old: &[u8], copy: &Path) -> Result<()> {
    let user = options.user.find(gate)?;
    let run_checks = |text: &[u8]| {
        let draft = match options.file {
            EditedFile::Acl => DraftFile::Acl(file, text),
            EditedFile::Config => DraftFile::Config(file, text),
        };
        check::run_checks(gate, draft, user.as_ref())
    };
    let new = loop {
        run_editor(copy)?;
        let new = text::read(copy, &mut SourceFiles::default())?;
        if new == old {
            to_stderr(&format!("{} is unchanged", file.display()));
            return Ok(());
        }
        let (before, after) = (run_checks(old)?, run_checks(&new)?);
        let is_invalid = |finding: &Finding| {
            finding.level == Level::Problem && finding.text.starts_with(&format!("{}:", file.display()))
        };
        let known: HashSet<String> = before.findings.iter().map(without_line_numbers).collect();
        let is_new = |finding: &Finding| !known.contains(&without_line_numbers(finding));
        let shown = warnings_and_problems(&after).filter(|finding| is_invalid(finding) || is_new(finding));
        shown.for_each(|finding| to_stderr(&finding.to_string()));

        let is_valid = !after.is_incomplete && !after.findings.iter().any(is_invalid);
        // What was wrong before, such as a directory that is down, must not keep anyone from mending a file.
        let adds_problem = !before.is_incomplete
            && after.findings.iter().any(|finding| finding.level == Level::Problem && is_new(finding));
        if is_valid && !adds_problem {
            break new;
        }
        match ask(is_valid)? {
            NextStep::Edit => {}
            NextStep::Save => break new,
            NextStep::Quit => bail!("it has problems"),
        }
    };
    edit::replace(file, NEW_FILE_MODE, |now| {
        ensure!(now == old, "somebody else has changed the file meanwhile");
        Ok(Some(new))
    })?;
    to_stderr(&format!("saved {}", file.display()));
    Ok(())
}

fn warnings_and_problems(report: &Report) -> impl Iterator<Item = &Finding> {
    report.findings.iter().filter(|finding| matches!(finding.level, Level::Warning | Level::Problem))
}

/// Returns the text without line numbers, so that a finding is recognised after its line has moved.
fn without_line_numbers(finding: &Finding) -> String {
    finding.text.split(':').filter(|part| part.parse::<usize>().is_err()).collect()
}

/// As for git, the variable is a piece of shell, and may hold arguments.
fn run_editor(copy: &Path) -> Result<()> {
    let named = ["VISUAL", "EDITOR"].into_iter().filter_map(std::env::var_os).find(|value| !value.is_empty());
    let mut script = named.unwrap_or(DEFAULT_EDITOR.into());
    let editor = script.display().to_string();
    script.push(OsString::from(" \"$1\""));
    let status = Command::new("/bin/sh").arg("-c").arg(script).arg("editor").arg(copy).status()?;
    ensure!(status.success(), "the editor `{editor}` ended with {status}; VISUAL or EDITOR names it");
    Ok(())
}

/// Only a file that is valid in itself may be saved in spite of problems.
fn ask(may_save: bool) -> Result<NextStep> {
    let stdin = std::io::stdin();
    while stdin.is_terminal() {
        let third = if may_save { ", (s)ave all the same" } else { "" };
        write!(std::io::stderr(), "What now? (e)dit again{third}, or (q)uit: ")?;
        let mut line = String::new();
        if stdin.read_line(&mut line)? == 0 {
            break;
        }
        match line.trim() {
            "" | "e" => return Ok(NextStep::Edit),
            "s" if may_save => return Ok(NextStep::Save),
            "q" | "x" => break,
            _ => {}
        }
    }
    Ok(NextStep::Quit)
}
