//! The one builder of git's command line and environment.
//!
//! Git takes its own options before the subcommand. A [`GitCommand`] collects those, and naming the
//! subcommand turns it into an ordinary [`Command`].

use crate::base::os;
use crate::request::route::Service;
use bstr::ByteSlice;
use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Git passes its `-c` settings on to its children in this variable.
pub const CONFIG_PARAMETERS: &str = "GIT_CONFIG_PARAMETERS";
pub const NO_LAZY_FETCH: &str = "GIT_NO_LAZY_FETCH";

#[must_use]
pub struct GitCommand(Command);

impl GitCommand {
    /// Git with these variables and no others.
    pub fn new(
        program: &Path,
        environment: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>,
    ) -> Self {
        let mut command = Command::new(program);
        command.env_clear().envs(environment);
        Self(command)
    }

    /// Git with this process's own variables, as a hook or an administrator's command has them.
    pub fn inheriting(program: impl AsRef<OsStr>) -> Self {
        Self(Command::new(program))
    }

    /// Git starts inside `git_dir`, as it does under git-http-backend.
    pub fn in_repository(mut self, git_dir: &Path) -> Self {
        self.0.current_dir(git_dir).env("GIT_DIR", ".");
        self
    }

    /// Git starts outside `git_dir`, so it names that repository's files by their whole paths.
    pub fn for_repository(mut self, git_dir: &Path) -> Self {
        self.0.env("GIT_DIR", git_dir);
        self
    }

    /// Git finds no repository by itself.
    pub fn at_root(mut self) -> Self {
        self.0.current_dir("/");
        self
    }

    /// Adds `-c KEY=VALUE`. The last one wins over every file and over the environment.
    pub fn config(self, key: &str, value: impl AsRef<OsStr>) -> Self {
        self.option("-c", OsString::from_iter([key.as_ref(), "=".as_ref(), value.as_ref()]))
    }

    /// Adds a setting that a wrapper around git can still override with its own `-c`.
    pub fn default_config(mut self, key: &str, value: &str) -> Self {
        config_in_environment(&mut self.0, key, value);
        self
    }

    pub fn option(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.0.arg(name).arg(value);
        self
    }

    /// Git takes each object as it is. A writer could otherwise push a replacement that stands in for any.
    pub fn without_replacements(mut self) -> Self {
        self.0.env("GIT_NO_REPLACE_OBJECTS", "1");
        // Before 2.42, the configuration can undo the variable.
        self.config("core.useReplaceRefs", "false")
    }

    /// Git fetches no missing object, which would run programs that the repository's configuration names.
    pub fn without_lazy_fetch(mut self) -> Self {
        self.0.env(NO_LAZY_FETCH, "1");
        self
    }

    /// Git keeps its objects in `folder`, and not in the repository's own.
    pub fn with_object_folder(mut self, folder: &Path) -> Self {
        self.0.env("GIT_OBJECT_DIRECTORY", folder);
        self
    }

    /// Lets git inherit `fd`, and returns the path by which git and its children reach it.
    pub fn pass_on(&mut self, fd: OwnedFd) -> PathBuf {
        os::pass_on(&mut self.0, fd)
    }

    pub fn subcommand(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        self.0.args(words);
        self.0
    }

    /// `git config`, reading the files that every other subcommand reads. `GIT_CONFIG` would change that.
    pub fn read_config(mut self, words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
        self.0.env_remove("GIT_CONFIG").arg("config");
        self.subcommand(words)
    }

    /// `git init --bare`. The caller adds further options and the path.
    pub fn init_bare(mut self) -> Command {
        self.0.env_remove("GIT_DIR");
        self.at_root().subcommand(["init", "--bare", "--quiet"])
    }

    /// Git as it answers one HTTP request of `service`. The caller adds the repository.
    pub fn stateless_rpc(self, service: Service) -> Command {
        let option = (service != Service::UploadArchive).then_some("--stateless-rpc");
        self.subcommand([service.name()].into_iter().chain(option))
    }
}

/// Gives `command` a setting through its environment. That also works for cgit, which has no `-c`, and for
/// a key that holds `=`. A `-c` that a wrapper around git adds wins over it.
pub fn config_in_environment(command: &mut Command, key: impl AsRef<[u8]>, value: &str) {
    let quoted = |text: &[u8]| [b"'", &text.replace("'", r"'\''")[..], b"'"].concat();
    let earlier =
        command.get_envs().find(|(name, _)| *name == CONFIG_PARAMETERS).and_then(|(_, value)| value);
    let earlier = earlier.unwrap_or_default().as_bytes();
    let all = [earlier, b" ", &quoted(key.as_ref()), b"=", &quoted(value.as_bytes())].concat();
    command.env(CONFIG_PARAMETERS, OsStr::from_bytes(all.trim_ascii_start()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::git::process;

    fn git() -> GitCommand {
        GitCommand::inheriting("git").at_root()
    }

    #[test]
    fn options_come_before_the_subcommand() {
        let command = git().config("a.b", "c d").stateless_rpc(Service::UploadPack);
        assert_eq!(Vec::from_iter(command.get_args()), ["-c", "a.b=c d", "upload-pack", "--stateless-rpc"]);
    }

    #[test]
    fn git_reads_a_setting_from_the_environment_as_it_was_given() {
        let mut command = git().read_config(["--get-regexp", "^test[.]"]);
        config_in_environment(&mut command, "test.a='b.c", "it's");
        config_in_environment(&mut command, "test.d", "e");
        assert_eq!(process::output(&mut command).unwrap(), b"test.a='b.c it's\ntest.d e\n");
    }

    #[test]
    fn no_variable_of_this_process_reaches_a_git_for_a_request() {
        let mut command = GitCommand::new("/usr/bin/env".as_ref(), [("ONLY", "this")]).subcommand(["--"]);
        assert_eq!(process::output(&mut command).unwrap(), b"ONLY=this\n");
    }
}
