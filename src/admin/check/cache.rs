//! Whether packs can be cached: in the configured folder, and with the configured git.

use super::{CheckedSite, Report};
use crate::base::Lifetime;
use crate::base::metrics::CACHE_HITS;
use crate::base::stamp::SourceFiles;
use crate::cache::packs::PackStore;
use crate::gate::Gate;
use crate::git::pktline::{self, FLUSH};
use crate::git::{GitCommand, process, program};
use crate::request::client::{Client, Head};
use crate::request::route::Service;
use crate::request::variables::Variables;
use anyhow::{Context, Result, ensure};
use bstr::ByteSlice;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

pub fn check(site: CheckedSite, report: &mut Report) {
    let cache = &site.config.cache;
    if !cache.enabled {
        return;
    }
    if let Err(error) = try_folder(cache) {
        let folder = PackStore::parent_folder(cache);
        return report.warn(format_args!("packs cannot be cached in {}: {error}", folder.display()));
    }
    // A missing git is reported as a problem of its own.
    let Ok(git) = program::find(site.config, site.variables, &mut SourceFiles::default()) else { return };
    match fetch_twice(&git, site.variables) {
        Ok(()) => report.ok("a second clone of a test repository came from the pack cache"),
        Err(error) => report.warn(format_args!(
            "a second clone of a test repository did not come from the pack cache: {error:#}; \
             if that is meant, set cache.enabled = false"
        )),
    }
}

/// Root is seldom who serves, and must not leave a folder that the gate cannot use.
fn try_folder(config: &crate::config::Cache) -> io::Result<()> {
    if rustix::process::geteuid().is_root() && !PackStore::exists(config) {
        return PackStore::check_parent_folder(config);
    }
    PackStore::open(config)?.check_writable()
}

/// Sets up a site of one repository in a temporary folder, and asks a gate for the same pack twice.
fn fetch_twice(git: &Path, inherited: &Variables) -> Result<()> {
    let parent = std::env::temp_dir();
    let scratch =
        tempfile::tempdir_in(&parent).with_context(|| format!("cannot write to {}", parent.display()))?;
    let commit = make_repository(git, &scratch.path().join("test.git"))?;
    let config = scratch.path().join("config.toml");
    let git = serde_json::to_string(git)?;
    std::fs::write(&config, format!("git = {git}\nexport_all = true\ncache.dir = 'cache'\n"))?;

    let mut variables = inherited.clone();
    variables.set("GIT_PROJECT_ROOT", scratch.path().as_os_str().as_bytes());
    variables.set("PATH_INFO", "/test.git/git-upload-pack");
    variables.set("REQUEST_METHOD", "POST");
    variables.set("CONTENT_TYPE", Service::UploadPack.content_type("request"));
    variables.set("GIT_PROTOCOL", "version=2");

    let (gate, request) = (Gate::new(Lifetime::OneRequest, Some(config)), shallow_fetch(&commit));
    let hits_before = CACHE_HITS.get();
    let first = gate.handle(&variables, &mut MemoryClient(&request));
    gate.handle(&variables, &mut MemoryClient(&request));
    let log = first.outcome.log_lines.join("; ");
    ensure!(CACHE_HITS.get() > hits_before, if log.is_empty() { "git sent no pack".into() } else { log });
    Ok(())
}

/// Returns the id of its only commit.
fn make_repository(program: &Path, dir: &Path) -> Result<String> {
    let git = |arguments: &[&str]| {
        let git = GitCommand::inheriting(program).for_repository(dir);
        let git = git.config("user.name", "check").config("user.email", "check@example.invalid");
        process::output(&mut git.subcommand(arguments)).map(|line| line.trim().to_str_lossy().into_owned())
    };
    git(&["init", "--quiet", "--bare", "--template=", "--object-format=sha1"])?;
    let tree = git(&["mktree"])?;
    git(&["commit-tree", "-m", "test", &tree])
}

/// Returns what `git clone --depth 1` asks for when it has no terminal, as in a CI job.
fn shallow_fetch(commit: &str) -> Vec<u8> {
    const DELIMITER: &[u8] = b"0001";
    let line = |text: &str| pktline::packet(&[text.as_bytes(), b"\n"]);
    let want = format!("want {commit}");
    let arguments = ["thin-pack", "no-progress", "include-tag", "ofs-delta", "deepen 1", &want, "done"];
    [&line("command=fetch"), DELIMITER, &arguments.map(line).concat(), FLUSH].concat()
}

/// A client that sends this request body, and discards the reply.
struct MemoryClient<'a>(&'a [u8]);

impl Client for MemoryClient<'_> {
    fn read(&mut self, buffer: &mut [u8], _: Duration) -> io::Result<usize> {
        self.0.read(buffer)
    }

    fn start(&mut self, _: &Head) -> io::Result<()> {
        Ok(())
    }

    fn write(&mut self, _: &[u8], _: Duration) -> io::Result<()> {
        Ok(())
    }

    fn flush(&mut self, _: Duration) -> io::Result<()> {
        Ok(())
    }

    fn is_gone(&mut self) -> bool {
        false
    }

    fn log(&mut self, _: &str) {}
}
