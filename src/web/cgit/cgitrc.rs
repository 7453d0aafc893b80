//! The site's own cgitrc, of which cgit gets only the lines that change how a repository looks.

use super::package::{LOGO, STYLESHEET};
use crate::base::stamp::SourceFiles;
use crate::base::text;
use crate::request::variables::as_path;
use bstr::{BString, ByteSlice};
use std::path::Path;

/// These pass with any value. No key that is unknown passes, since a later cgit may give it any meaning.
const HARMLESS_KEYS: [&str; 29] = [
    "about-filter",
    "branch-sort",
    "commit-filter",
    "commit-sort",
    "email-filter",
    "enable-blame",
    "enable-commit-graph",
    "enable-follow-links",
    "enable-log-filecount",
    "enable-log-linecount",
    "enable-remote-branches",
    "enable-subject-links",
    "enable-tree-linenumbers",
    "local-time",
    "max-atom-items",
    "max-blob-size",
    "max-commit-count",
    "max-message-length",
    "max-stats",
    "mimetype-file",
    "module-link",
    "noplainemail",
    "renamelimit",
    "side-by-side-diffs",
    "snapshots",
    "source-filter",
    "summary-branches",
    "summary-log",
    "summary-tags",
];

/// Debian's own cgitrc expects the package's files here. The gate serves those itself.
const STOCK_FOLDERS: [&str; 2] = ["/cgit-css/", "/"];

/// An `about-filter` may get files with these extensions, besides those of the site's readmes.
/// These formats have no way to include another file.
const SAFE_EXTENSIONS: [&str; 8] = ["", "htm", "html", "markdown", "md", "mdown", "mkd", "txt"];

#[derive(Default)]
pub struct SiteCgitrc {
    /// These keys and values are passed on to cgit.
    pub settings: Vec<(String, BString)>,
    /// This links to the site's own stylesheet, which is loaded after cgit's.
    pub stylesheet: Option<String>,
    /// Each line that is left out is listed with its number and the reason.
    pub ignored: Vec<(usize, String)>,
}

impl SiteCgitrc {
    /// `root` is the folder of repositories, if it is known.
    pub fn read(file: &Path, root: Option<&Path>) -> anyhow::Result<Self> {
        let bytes = text::read(file, &mut SourceFiles::default())?;
        let mut cgitrc = Self::default();
        for (number, line) in text::entries(&bytes).filter(|(_, line)| !line.starts_with(b";")) {
            let result = match line.split_once_str("=") {
                Some((key, value)) => cgitrc.add(&key.trim().to_str_lossy(), value.trim(), root),
                None => Err("it has no `=`".into()),
            };
            if let Err(reason) = result {
                cgitrc.ignored.push((number, reason));
            }
        }
        Ok(cgitrc)
    }

    /// Whether the about page may show `file`. Its name picks the converter, and a pusher picks the name.
    pub fn may_convert(&self, file: &[u8]) -> bool {
        let values =
            |key| self.settings.iter().filter(move |(known, _)| known == key).map(|(_, value)| value);
        let wanted = extension(file);
        values("about-filter").next().is_none()
            || SAFE_EXTENSIONS.iter().any(|known| known.as_bytes() == wanted)
            || values("readme").any(|readme| extension(readme) == wanted)
    }

    fn add(&mut self, key: &str, value: &[u8], root: Option<&Path>) -> Result<(), String> {
        let is_stock =
            |name| STOCK_FOLDERS.iter().any(|folder| value == format!("{folder}{name}").as_bytes());
        match key {
            "css" | "logo" if is_stock(STYLESHEET) || is_stock(LOGO) => return Ok(()),
            "logo" if value.is_empty() => {}
            "css" | "logo" if !value.starts_with(b"/") || value.starts_with(b"//") => {
                return Err(format!("`{key}` must be a path on this host, as in `{key}=/static/NAME`"));
            }
            "css" => {
                self.stylesheet = Some(value.to_str_lossy().into_owned());
                return Ok(());
            }
            "logo" => {}
            // cgit shows any file in the folder of a readme that is on disk.
            "readme" if value.split_once_str(":").is_none_or(|(_, file)| file.is_empty()) => {
                return Err("`readme` must name a file in the repository, as in `readme=:README.md`".into());
            }
            "readme" if matches!(extension(value)[..], [b'1'..=b'9']) => {
                return Err(
                    "`readme` cannot be a manual page, which could include any file of the server".into()
                );
            }
            "readme" => {}
            "header" | "footer" if !is_outside(as_path(value), root) => {
                return Err(format!("`{key}` must be the whole path of a file outside the repositories"));
            }
            "header" | "footer" => {}
            _ if HARMLESS_KEYS.contains(&key) || key.starts_with("mimetype.") => {}
            _ => return Err(format!("`{key}` is not one of the keys for a repository's looks")),
        }
        self.settings.push((key.into(), value.into()));
        Ok(())
    }
}

/// Returns what follows the last dot of the file's name, in lower case. cgit drops slashes at the
/// end.
fn extension(path: &[u8]) -> Vec<u8> {
    let name = path.rsplit_str("/").find(|segment| !segment.is_empty()).unwrap_or_default();
    name.rsplit_once_str(".").unwrap_or_default().1.to_ascii_lowercase()
}

fn is_outside(file: &Path, root: Option<&Path>) -> bool {
    let root = root.and_then(|root| root.canonicalize().ok());
    let is_inside = |file: &Path| root.as_ref().is_some_and(|root| file.starts_with(root));
    file.is_absolute() && !is_inside(file) && file.canonicalize().is_ok_and(|real| !is_inside(&real))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_setting_passes_that_could_show_another_repository_or_file() {
        let mut cgitrc = SiteCgitrc::default();
        for (key, value) in [
            ("scan-path", "/srv/git"),
            ("include", "/etc/cgitrc"),
            ("readme", "/etc/README"),
            ("readme", ":README.1"),
            ("header", "header.html"),
            ("css", "//elsewhere.test/style.css"),
        ] {
            assert!(cgitrc.add(key, value.as_bytes(), None).is_err(), "{key}={value}");
        }
        assert!(cgitrc.settings.is_empty() && cgitrc.stylesheet.is_none());
    }

    #[test]
    fn an_about_filter_gets_only_safe_formats_and_those_of_the_sites_readmes() {
        let mut cgitrc = SiteCgitrc::default();
        cgitrc.add("about-filter", b"/filter", None).unwrap();
        assert!(
            cgitrc.may_convert(b"docs/a.MD") && !cgitrc.may_convert(b"a.1/") && !cgitrc.may_convert(b"a.rst")
        );
        cgitrc.add("readme", b":README.rst", None).unwrap();
        assert!(cgitrc.may_convert(b"a.rst"));
    }
}
