//! Where the links and images of a README may lead, and what its sections are called.

use crate::request::escape_path;
use bstr::ByteSlice;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};

const SAFE_STARTS: [&str; 3] = ["https://", "http://", "mailto:"];
const ESCAPED_IN_URL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'\\').add(b'`');

/// Where cgit shows the files beside the README.
#[derive(Clone, Copy)]
pub struct Files<'a> {
    /// This links to the repository's page, and ends with a slash.
    pub repository: &'a str,
    /// This names the revision, as in `h=main`.
    pub query: &'a str,
}

/// Returns `None` if a link to `address` must be plain text.
pub fn link(address: &str, files: Option<Files>) -> Option<String> {
    if let Some(section) = address.strip_prefix('#') {
        return Some(format!("#{}", section_id(&percent_decode_str(section).decode_utf8_lossy())));
    }
    let starts_with = |start: &str| address.get(..start.len()).is_some_and(|s| s.eq_ignore_ascii_case(start));
    if SAFE_STARTS.into_iter().any(starts_with) {
        return Some(utf8_percent_encode(address, ESCAPED_IN_URL).to_string());
    }
    file("tree", address, files?)
}

/// Returns `None` for anything but a file of this repository.
pub fn image(address: &str, files: Option<Files>) -> Option<String> {
    file("plain", address, files?)
}

/// The path starts at the top of the repository, with or without a slash, and cannot leave it.
fn file(view: &str, address: &str, Files { repository, query }: Files) -> Option<String> {
    let path = address.split(['?', '#']).next()?;
    let has_scheme = path.split('/').next()?.contains(':');
    if path.is_empty() || has_scheme || path.starts_with("//") {
        return None;
    }
    let path: Vec<u8> = percent_decode_str(path).collect();
    let mut segments = Vec::new();
    for segment in path.split_str("/") {
        match segment {
            b"" | b"." => {}
            b".." => drop(segments.pop()?),
            name => segments.push(name),
        }
    }
    Some(format!("{repository}{view}/{}?{query}", escape_path(bstr::join("/", segments))))
}

/// Spells a heading as the forges do in a link to it. No id of the page's own has this prefix.
pub fn section_id(heading: &str) -> String {
    let name = heading.trim().to_lowercase().replace(' ', "-");
    format!("readme-{}", name.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', ""))
}

/// Splits `text` around its first bare URL. Punctuation at the end belongs to the sentence.
pub fn split_at_url(text: &str) -> Option<(&str, &str, &str)> {
    let is_start = |at: &usize| text[*at..].starts_with("https://") || text[*at..].starts_with("http://");
    let (before, rest) = text.split_at(text.match_indices("http").map(|(at, _)| at).find(is_start)?);
    let word = rest.split(|c: char| c.is_whitespace() || "<>\"".contains(c)).next()?;
    let has_parenthesis = word.contains('(');
    let url = word.trim_end_matches(|c| ".,:;!?']".contains(c) || (c == ')' && !has_parenthesis));
    Some((before, url, &rest[url.len()..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILES: Option<Files> = Some(Files { repository: "/git/app.git/", query: "h=main" });

    #[test]
    fn only_the_web_and_mail_are_linked_to() {
        for address in ["https://a.test/x?y#z", "HTTP://a.test", "mailto:a@a.test"] {
            assert_eq!(link(address, None).unwrap(), address);
        }
        for address in ["javascript:x", " java\tscript:x", "data:,x", "file:///x", "https:x", "//a.test", ""]
        {
            assert_eq!(link(address, FILES), None, "{address}");
        }
    }

    #[test]
    fn a_path_stays_inside_the_repository() {
        for address in ["docs/a b.md", "./docs/a%20b.md#top", "/docs//x/../a b.md?id=1"] {
            assert_eq!(link(address, FILES).unwrap(), "/git/app.git/tree/docs/a%20b.md?h=main");
            assert_eq!(link(address, None), None);
        }
        assert_eq!(image(r"..\..\x", FILES).unwrap(), "/git/app.git/plain/..%5C..%5Cx?h=main");
        for address in ["../x", "a/%2e%2E/..%2fx", "https://a.test/x.png", "#x"] {
            assert_eq!(image(address, FILES), None, "{address}");
        }
    }

    #[test]
    fn a_bare_url_ends_before_the_sentences_punctuation() {
        assert_eq!(split_at_url("(at http://a.test/x)."), Some(("(at ", "http://a.test/x", ").")));
        assert_eq!(split_at_url("https://a.test/x_(y), z"), Some(("", "https://a.test/x_(y)", ", z")));
        assert_eq!(split_at_url("httpd"), None);
    }
}
