//! Where the tests find git and other programs. Those in `tests/gate` find fewer than the rest.

use std::env;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

const SYSTEM_PATH: &str = "/usr/sbin:/usr/bin:/sbin:/bin";

/// Plain `cargo test` must pass on a machine that has only git and these: a shell, coreutils, findutils,
/// sed, grep, awk and tar. Its tests see nothing else, so one that needs more fails for its author too.
const BASE_TOOLS: &str = "sh awk find grep sed tar xargs \
    base64 basename cat chmod cp cut date dd dirname du echo env head id install ln ls mkdir mkfifo mktemp mv \
    readlink rm rmdir seq sha256sum sleep sort split stat tail tee touch tr truncate uname uniq wc yes";

fn is_plain_cargo_test() -> bool {
    env!("CARGO_CRATE_NAME") == "gate"
}

/// The folders that may hold a git: those on `PATH` and, outside `tests/gate`, those that `tests/run` fills.
pub fn git_folders() -> Vec<PathBuf> {
    let mut folders: Vec<PathBuf> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    if !is_plain_cargo_test() {
        folders.push("/usr/bin".into());
        folders.push(Path::new(env!("CARGO_MANIFEST_DIR")).join("target/current-git/bin"));
    }
    folders
}

/// Returns the folders for a sandbox's `PATH`. For `tests/gate` that is the folder `links`, which this fills.
pub fn search_path(links: &Path) -> String {
    if !is_plain_cargo_test() {
        return SYSTEM_PATH.into();
    }
    for tool in BASE_TOOLS.split_whitespace() {
        let found = env::split_paths(SYSTEM_PATH).map(|folder| folder.join(tool)).find(|path| path.exists());
        symlink(found.unwrap_or_else(|| panic!("{tool} is not in {SYSTEM_PATH}")), links.join(tool)).unwrap();
    }
    links.display().to_string()
}
