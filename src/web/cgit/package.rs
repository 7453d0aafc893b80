//! The files that come with cgit, which the gate serves itself.

use std::path::{Path, PathBuf};

pub const STYLESHEET: &str = "cgit.css";
pub const LOGO: &str = "cgit.png";

/// Distributions put those two files here, unless they are beside the program.
const PACKAGE_FOLDERS: [&str; 3] = ["/usr/share/cgit", "/usr/share/webapps/cgit", "/usr/local/share/cgit"];

/// Finds the file called `name` of the package that `program` belongs to.
pub fn packaged_file(program: &Path, name: &str) -> Option<PathBuf> {
    let folders = program.parent().into_iter().chain(PACKAGE_FOLDERS.map(Path::new));
    folders.map(|folder| folder.join(name)).find(|file| file.is_file())
}
