//! The installations of git on this machine.

use std::fmt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use super::process::Process;
use super::tools;

pub struct Git {
    /// Holds `git` itself as well as `git-http-backend`.
    pub exec_path: PathBuf,
    pub version: (u32, u32),
}

impl Git {
    /// Every distinct git that the tests may use, newest first.
    pub fn all() -> &'static [Git] {
        static ALL: LazyLock<Vec<Git>> = LazyLock::new(|| {
            let folders = tools::git_folders().into_iter();
            let mut all: Vec<Git> =
                folders.map(|folder| folder.join("git")).filter(|git| git.is_file()).map(Git::at).collect();
            all.sort_by(|a, b| (b.version, &b.exec_path).cmp(&(a.version, &a.exec_path)));
            all.dedup_by(|a, b| a.exec_path == b.exec_path);
            assert!(!all.is_empty(), "git is not installed");
            all
        });
        &ALL
    }

    pub fn newest() -> &'static Git {
        &Self::all()[0]
    }

    /// The oldest git that the gate supports. Only the system tests have it, and it is not among [`Self::all`].
    pub fn oldest() -> &'static Git {
        static OLDEST: LazyLock<Git> = LazyLock::new(|| {
            Git::at(concat!(env!("CARGO_MANIFEST_DIR"), "/target/oldest-git/bin/git").into())
        });
        &OLDEST
    }

    pub fn http_backend(&self) -> PathBuf {
        self.exec_path.join("git-http-backend")
    }

    pub fn has_http_archive(&self) -> bool {
        self.version >= (2, 44)
    }

    pub fn has_reftable(&self) -> bool {
        self.version >= (2, 45)
    }

    fn at(program: PathBuf) -> Git {
        let ask = |flag| Process::spawn(Command::new(&program).arg(flag).env_clear()).finish().success();
        let version = ask("--version");
        let mut numbers = version.split([' ', '.']).filter_map(|word| word.parse().ok());
        Git {
            exec_path: PathBuf::from(ask("--exec-path")).canonicalize().unwrap(),
            version: (numbers.next().unwrap(), numbers.next().unwrap()),
        }
    }
}

impl fmt::Debug for Git {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "git {}.{}", self.version.0, self.version.1)
    }
}
