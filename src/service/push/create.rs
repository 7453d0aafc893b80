//! Push to create. The push goes into a repository in a scratch folder, which takes its name in one
//! step once it holds a ref.

use super::commands::Commands;
use crate::base::durable::sync_tree;
use crate::base::scratch::{self, ScratchDir};
use crate::git::pktline::{self, FLUSH};
use crate::git::process;
use crate::job::Job;
use crate::repository::refs::BRANCHES;
use crate::repository::{Repository, move_into_place, prepare_new};
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::as_path;
use crate::verdict::Change;
use anyhow::Context;
use bstr::ByteSlice;
use sha2::{Digest, Sha256};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Returns what `git receive-pack` would say of an empty repository, but in both object formats: a
/// client looks for its own among them. Other clients than git reject a capability that comes
/// twice, so the second format follows a tab. Git takes that for a space, and they take it for a
/// part of the agent.
///
/// The capabilities ride on a `.have` line, as they do for an empty fork, with an id that no client
/// holds. Git 2.39 in a SHA-256 repository rejects the usual `capabilities^{}` line of forty zeros.
pub fn advertisement(job: &Job) -> Vec<u8> {
    let options = if job.allowed.settings.advertises_push_options { " push-options" } else { "" };
    let line = format!(
        "{:040} .have\0report-status report-status-v2 delete-refs side-band-64k quiet atomic \
         ofs-delta{options} object-format=sha1 agent=git-http-gate\tobject-format=sha256\n",
        1
    );
    [&pktline::packet(&[line.as_bytes()]), FLUSH].concat()
}

pub struct NewRepository {
    pub repository: Repository,
    destination: PathBuf,
    /// This is named after the destination, so that two pushes to one name take turns.
    _scratch: ScratchDir,
}

fn cannot_create(error: anyhow::Error) -> Failure {
    Failure::internal("the repository cannot be created", error)
}

fn overtaken() -> Failure {
    Failure::new(FailureKind::Internal, "another push is creating this repository; fetch, then push again")
}

/// Prefers the site's default branch, then `main`, then `master`, and else takes the first of
/// `branches`.
pub fn choose_head<'a>(job: &Job, branches: &[&'a [u8]]) -> Option<&'a [u8]> {
    let default = job.allowed.settings.default_branch.as_ref().map(|name| name.as_slice());
    let mut preferred = default.into_iter().chain([&b"main"[..], b"master"]);
    preferred.find_map(|name| branches.iter().find(|branch| **branch == name)).or(branches.first()).copied()
}

impl NewRepository {
    pub fn init(job: &Job, destination: &Path, commands: &Commands) -> Result<Self, Failure> {
        // This is on the destination's file system, and no folder is made until the push has
        // succeeded.
        let parent = destination.ancestors().skip(1).find(|folder| folder.is_dir()).unwrap_or(destination);
        // A push that was killed before `parent` existed left its folder further up.
        let root = job.request.location.root.as_ref().and_then(|root| root.canonicalize().ok());
        let is_ours = |folder: &&Path| root.as_ref().is_some_and(|root| folder.starts_with(root));
        parent.ancestors().skip(1).take_while(is_ours).for_each(scratch::sweep);
        let name = hex::encode(&Sha256::digest(destination.as_os_str().as_bytes())[..12]);
        let scratch =
            ScratchDir::claim(parent, &name, job.config.limits.queue_time.0).map_err(|error| match error
                .kind()
            {
                ErrorKind::TimedOut => overtaken(),
                _ => cannot_create(anyhow::anyhow!("cannot write to {}: {error}", parent.display())),
            })?;
        if destination.exists() {
            return Err(overtaken());
        }
        let repository = git_init(job, &scratch.path().join("new.git"), commands).map_err(cannot_create)?;
        Ok(Self { repository, destination: destination.into(), _scratch: scratch })
    }

    /// Gives the repository its name, unless git refused every ref.
    pub fn publish(self, job: &Job) -> Result<(), Failure> {
        let git = |arguments: &[&[u8]]| {
            process::output(
                &mut job
                    .git_in(&self.repository)
                    .subcommand(arguments.iter().map(|argument| as_path(argument))),
            )
        };
        let publish = || {
            let refs = git(&[b"for-each-ref", b"--format=%(refname)"])?;
            if refs.is_empty() {
                return Ok(());
            }
            // A hook may have declined the branch that was chosen beforehand.
            let prefix = [&job.request.namespace()[..], BRANCHES.as_bytes()].concat();
            let branches: Vec<_> = refs.lines().filter_map(|name| name.strip_prefix(&prefix[..])).collect();
            if let Some(branch) = choose_head(job, &branches) {
                git(&[
                    b"symbolic-ref",
                    &[&job.request.namespace()[..], b"HEAD"].concat(),
                    &[&prefix, branch].concat(),
                ])?;
            }
            if job.allowed.settings.is_durable() {
                sync_tree(&self.repository.dir)?;
            }
            move_into_place(&self.repository.dir, &self.destination)
        };
        // Over NFS, a repository that another machine has just made may show only now.
        publish().map_err(|error| match error.downcast_ref().map(io::Error::kind) {
            Some(ErrorKind::DirectoryNotEmpty | ErrorKind::AlreadyExists) => overtaken(),
            _ => cannot_create(error),
        })
    }
}

fn git_init(job: &Job, path: &Path, commands: &Commands) -> anyhow::Result<Repository> {
    let mut git = job.git().init_bare();
    let format = if commands.uses_sha256() { "--object-format=sha256" } else { "--object-format=sha1" };
    git.arg(format);
    let created = commands.updates.iter().filter(|update| update.change() == Change::Create);
    let branches: Vec<_> =
        created.filter_map(|update| update.name.strip_prefix(BRANCHES.as_bytes())).collect();
    git.args(
        choose_head(job, &branches)
            .map(|branch| as_path(&[b"--initial-branch=", branch].concat()).to_owned()),
    );
    process::output(git.arg(path))?;
    prepare_new(path, &|| job.git())?;
    Repository::at(path).context("git init made no repository")
}
