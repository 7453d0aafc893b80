//! The changes and commands of docs/migrating.md.

const GUIDE: &str = include_str!("../../../docs/migrating.md");

pub const CGI: &str = "Where the web server runs git-http-backend";
pub const FCGIWRAP: &str = "Where fcgiwrap runs it";
pub const VIEWER: &str = "Where gitweb or cgit shares the URL";

/// The first code block under `heading`.
pub fn block(heading: &str) -> &'static str {
    let (_, section) = GUIDE.split_once(&format!("## {heading}\n")).unwrap();
    section.split("```").nth(1).unwrap().split_once('\n').unwrap().1
}

/// Makes the change that is shown under `heading`.
pub fn apply(heading: &str, text: &str) -> String {
    let line = |mark| block(heading).lines().find_map(|line| line.strip_prefix(mark)).unwrap();
    text.replace(line('-'), line('+'))
}

/// The line that a site with rules needs, from the row that starts with `who`.
pub fn line_for(who: &str) -> &'static str {
    let (_, row) = GUIDE.split_once(&format!("\n| {who} |")).unwrap();
    row.split('`').nth(1).unwrap()
}
