//! One test's private folder, user and environment.
//!
//! | Path | Holds |
//! |---|---|
//! | `git/` | The repositories (`$ROOT` in scripts). |
//! | `client/` | The working and home directory of scripts. |
//! | `home/` | The home directory of servers. |
//! | `tools/` | In `tests/gate`, the only programs on `PATH` besides git. |
//! | `config.toml` | The gate's configuration, empty at first. |
//! | `git-http-gate` | The program under test (`$GATE`). |

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

use super::git::Git;
use super::process::{Output, Process};
use super::wait::holds_within;
use super::{process_table, tools};

/// Root runs everything as `nobody`: Apache refuses to serve as root, and permissions would not bind.
const NOBODY: u32 = 65534;

const CLIENT_CONFIG: &str = "\
[user]
name = Tester
email = tester@example.test
[init]
defaultBranch = main
[maintenance]
auto = false
[core]
fsync = none
";

pub fn is_root() -> bool {
    geteuid().is_root()
}

pub struct Sandbox {
    pub git: &'static Git,
    folder: PathBuf,
    tool_path: String,
    names_given: AtomicU32,
    _cleanup: TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        Self::with_git(Git::newest())
    }

    /// Clients and servers both use `git`.
    pub fn with_git(git: &'static Git) -> Self {
        let cleanup = tempfile::Builder::new().prefix("gate-").tempdir().unwrap();
        let folder = cleanup.path().canonicalize().unwrap();
        let mut sandbox =
            Self { git, folder, tool_path: String::new(), names_given: AtomicU32::new(0), _cleanup: cleanup };
        hand_over(&sandbox.folder);
        for folder in ["git", "home", "tmp"] {
            sandbox.make_folder(folder);
        }
        sandbox.tool_path = tools::search_path(&sandbox.make_folder("tools"));
        sandbox.write("client/.gitconfig", CLIENT_CONFIG);
        sandbox.configure("");

        // The build folder may be closed to the sandbox's user.
        let built = Path::new(env!("CARGO_BIN_EXE_git-http-gate"));
        let anyone_runs_it = built.metadata().unwrap().permissions().mode() & 0o005 == 0o005;
        if !anyone_runs_it || fs::hard_link(built, sandbox.gate_program()).is_err() {
            install_program(built, &sandbox.gate_program());
        }
        sandbox
    }

    /// Takes a path relative to the sandbox. An absolute one stays as it is, here and below.
    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.join(path).components().collect()
    }

    /// A path that no earlier call returned.
    pub fn fresh_path(&self, stem: &str) -> PathBuf {
        self.path(format!("{stem}-{}", self.names_given.fetch_add(1, Ordering::Relaxed)))
    }

    pub fn root(&self) -> PathBuf {
        self.path("git")
    }

    pub fn gate_program(&self) -> PathBuf {
        self.path("git-http-gate")
    }

    pub fn make_folder(&self, path: impl AsRef<Path>) -> PathBuf {
        let path = self.path(path);
        if !path.exists() {
            self.make_folder(path.parent().unwrap());
            fs::create_dir(&path).unwrap();
            hand_over(&path);
        }
        path
    }

    pub fn write(&self, path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(path);
        self.make_folder(path.parent().unwrap());
        fs::write(&path, content).unwrap();
        hand_over(&path);
        path
    }

    /// Writes an executable shell script, in which `$SANDBOX` is this folder.
    pub fn write_script(&self, path: impl AsRef<Path>, body: &str) -> PathBuf {
        let text = format!("#!/bin/sh\nSANDBOX='{}'\n{body}\n", self.folder.display());
        let path = self.path(path);
        self.make_folder(path.parent().unwrap());
        install_program(&self.write(self.fresh_path("script"), text), &path);
        path
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let path = self.path(path);
        let bytes = fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        String::from_utf8_lossy(&bytes).into_owned()
    }

    pub fn has(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).exists()
    }

    /// Replaces the gate's configuration file.
    pub fn configure(&self, toml: &str) {
        self.write("config.toml", toml);
    }

    /// The whole environment of a server: nothing of the machine's git or gate configuration.
    pub fn server_environment(&self) -> Vec<(&'static str, String)> {
        let inside = |path| self.path(path).display().to_string();
        let exec_path = self.git.exec_path.display();
        vec![
            ("PATH", format!("{exec_path}:{}", self.tool_path)),
            ("HOME", inside("home")),
            ("TMPDIR", inside("tmp")),
            ("LC_ALL", "C".into()),
            ("GIT_EXEC_PATH", exec_path.to_string()),
            ("GIT_CONFIG_NOSYSTEM", "1".into()),
            ("GIT_HTTP_GATE_CONFIG", inside("config.toml")),
        ]
    }

    /// A command that runs as the sandbox's user, in the server environment.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().envs(self.server_environment()).current_dir(&self.folder);
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn gate_command(&self, arguments: &[&str]) -> Command {
        let mut command = self.command(self.gate_program());
        command.args(arguments);
        command
    }

    /// Runs the gate to its end, as from a terminal.
    #[track_caller]
    pub fn gate(&self, arguments: &[&str]) -> Output {
        run(&mut self.gate_command(arguments))
    }

    /// A client's shell script, which stops at the first command that fails. As ever with `sh -e`,
    /// that excludes the left side of an `&&` on any line but the last.
    pub fn script(&self, script: &str) -> Command {
        let mut command = self.command("sh");
        command
            .args(["-euc", script])
            .current_dir(self.path("client"))
            .env("HOME", self.path("client"))
            .env("GIT_TERMINAL_PROMPT", "0")
            .env("SANDBOX", &self.folder)
            .env("ROOT", self.root())
            .env("GATE", self.gate_program());
        command
    }

    #[track_caller]
    pub fn try_sh(&self, script: &str) -> Output {
        run(&mut self.script(script))
    }

    /// Runs a script that must succeed, and returns its stdout.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).success()
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        let grace = Duration::from_secs(if thread::panicking() { 1 } else { 10 });
        if holds_within(grace, || process_table::inside(&self.folder).is_empty()) {
            return;
        }
        let left = process_table::inside(&self.folder);
        for process in &left {
            // It may have ended since it was listed.
            let _ = kill_process(Pid::from_raw(process.id as i32).unwrap(), Signal::KILL);
        }
        assert!(thread::panicking(), "processes were left behind: {left:?}");
    }
}

#[track_caller]
pub(in crate::harness) fn run(command: &mut Command) -> Output {
    let mut process = Process::spawn(command);
    process.close_stdin();
    process.finish()
}

fn hand_over(path: &Path) {
    if is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

/// Copies in a child process. Were the file open for writing here, another test's fork could
/// inherit it for a moment, and running it would fail with "text file busy".
fn install_program(from: &Path, to: &Path) {
    run(Command::new("cp").arg(from).arg(to)).success();
    fs::set_permissions(to, Permissions::from_mode(0o755)).unwrap();
    hand_over(to);
}
