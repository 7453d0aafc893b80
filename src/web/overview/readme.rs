//! Finds a commit's README, and has git read it. No file of a work tree is ever opened.

use super::reader::Reader;
use crate::base::log::sanitize_line;
use crate::base::text;
use crate::request::failure::{Failure, FailureKind};
use crate::web::markdown::{self, Files, MAX_HTML_BYTES, MAX_SOURCE_BYTES};
use bstr::ByteSlice;
use std::time::Duration;

/// These may follow `README`, in any case. The first that exists is shown.
const MARKDOWN_ENDINGS: [&str; 4] = [".md", ".markdown", ".mdown", ".mkd"];
const TEXT_ENDINGS: [&str; 6] = ["", ".txt", ".rst", ".adoc", ".asciidoc", ".org"];

/// Only this much of the top folder's listing is searched.
const MAX_TREE_BYTES: usize = 4 << 20;
const MAX_RENDER_TIME: Duration = Duration::from_secs(5);

pub struct Readme {
    pub name: String,
    pub body: ReadmeBody,
    /// Whether the file is longer than what is shown.
    pub is_cut: bool,
}

pub enum ReadmeBody {
    /// Only [`markdown`] makes this.
    Html(String),
    Text(String),
    /// This sentence says why.
    NotShown(&'static str),
}

pub fn read(reader: &mut Reader, commit: &str, files: Option<Files>) -> Result<Option<Readme>, Failure> {
    let tree = reader.git(&["ls-tree", "-z", "--full-tree", commit], b"", MAX_TREE_BYTES)?;
    let Some((rank, name)) = tree.bytes.split_str("\0").filter_map(as_readme).min() else { return Ok(None) };

    // Git follows a symbolic link only inside the commit.
    let words = ["cat-file", "--batch=%(objecttype)", "--follow-symlinks"];
    let output = reader.git(&words, format!("{commit}:{name}\n").as_bytes(), MAX_SOURCE_BYTES)?;
    let content = output.bytes.strip_prefix(b"blob\n");
    let body = match content.map(|content| decode(content, output.is_cut)) {
        None => ReadmeBody::NotShown("It does not lead to a file in this repository."),
        Some(None) => ReadmeBody::NotShown("It is not text."),
        Some(Some(text)) if rank < MARKDOWN_ENDINGS.len() => render(reader, text, files)?,
        Some(Some(text)) => ReadmeBody::Text(text),
    };
    let is_cut = output.is_cut && !matches!(body, ReadmeBody::NotShown(_));
    Ok(Some(Readme { name: name.into(), body, is_cut }))
}

/// Returns the rank of an entry's ending, and its name. Folders and submodules are passed over.
fn as_readme(entry: &[u8]) -> Option<(usize, &str)> {
    let (about, name) = entry.to_str().ok()?.split_once('\t')?;
    let lower_case = name.to_ascii_lowercase();
    let ending = lower_case.strip_prefix("readme").filter(|_| about.contains(" blob "))?;
    Some((MARKDOWN_ENDINGS.iter().chain(&TEXT_ENDINGS).position(|known| *known == ending)?, name))
}

/// Returns `None` for a binary file. Bytes that are neither UTF-8 nor marked UTF-16 are replaced.
fn decode(content: &[u8], is_cut: bool) -> Option<String> {
    // Git adds a newline to a whole file. A cut must not split a unit of UTF-16.
    let length = if is_cut { content.len() & !1 } else { content.len().saturating_sub(1) };
    Some(text::decode(content[..length].to_vec()).ok()?.to_str_lossy().into_owned())
}

/// Markdown that passes one of the bounds is shown as plain text.
fn render(reader: &mut Reader, text: String, files: Option<Files>) -> Result<ReadmeBody, Failure> {
    match reader.run(&mut markdown::command(files), text.as_bytes(), MAX_HTML_BYTES, MAX_RENDER_TIME) {
        Ok(html) if html.is_cut => Ok(ReadmeBody::Text(text)),
        Ok(html) => Ok(ReadmeBody::Html(html.bytes.to_str_lossy().into_owned())),
        Err(failure) if failure.kind == FailureKind::Internal => {
            let cause = sanitize_line(failure.into_cause());
            reader.exchange.log(format!("the README is shown as plain text: {cause}"));
            Ok(ReadmeBody::Text(text))
        }
        Err(failure) => Err(failure),
    }
}
