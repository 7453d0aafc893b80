//! Files that people edit, however their editor saved them, and the mistakes in them.

use super::stamp::Sources;
use anyhow::{Context, anyhow, bail};
use bstr::ByteSlice;
use std::borrow::Cow;
use std::path::Path;
use unicode_normalization::UnicodeNormalization;

/// A mistake on one line of a file.
#[derive(Debug, PartialEq, Eq)]
pub struct Mistake {
    pub line: usize,
    pub message: String,
}

impl Mistake {
    pub fn in_file(self, path: &Path) -> anyhow::Error {
        anyhow!("{}:{}: {}", path.display(), self.line, self.message)
    }
}

/// Reads and [`decode`]s a file.
pub fn read(path: &Path, sources: &mut Sources) -> anyhow::Result<Vec<u8>> {
    let bytes = sources.read(path).with_context(|| format!("cannot read {}", path.display()))?;
    decode(bytes).with_context(|| path.display().to_string())
}

/// Removes a byte-order mark, turns marked UTF-16 into UTF-8, and ends every line with LF.
pub fn decode(mut bytes: Vec<u8>) -> anyhow::Result<Vec<u8>> {
    match bytes.as_slice() {
        [0xEF, 0xBB, 0xBF, ..] => drop(bytes.drain(..3)),
        [0xFF, 0xFE, rest @ ..] => bytes = from_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => bytes = from_utf16(rest, u16::from_be_bytes)?,
        _ => {}
    }
    if bytes.contains(&0) {
        bail!("the file holds NUL bytes, as UTF-16 and UTF-32 do; save it as UTF-8");
    }
    if bytes.contains(&b'\r') {
        bytes = bytes.replace("\r\n", "\n").replace("\r", "\n");
    }
    // Files that were joined with `cat` bring their marks along.
    if bytes.contains_str("\n\u{feff}") {
        bytes = bytes.replace("\n\u{feff}", "\n");
    }
    Ok(bytes)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> anyhow::Result<Vec<u8>> {
    let (pairs, odd) = bytes.as_chunks();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match text {
        Ok(text) if odd.is_empty() => Ok(text.into_bytes()),
        _ => bail!("the file is broken UTF-16; save it as UTF-8"),
    }
}

/// For formats that are text. A legacy code page cannot be told from another, so it is refused.
pub fn utf8(bytes: &[u8]) -> Result<&str, Mistake> {
    str::from_utf8(bytes).map_err(|error| Mistake {
        line: line_at(bytes, error.valid_up_to()),
        message: "this line is not UTF-8; save the file as UTF-8".into(),
    })
}

/// The number of the line that holds the byte at `offset`.
pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// The numbered, trimmed lines that are neither blank nor comments.
pub fn entries(bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    (1..)
        .zip(bytes.lines().map(<[u8]>::trim_ascii))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with(b"#"))
}

/// One spelling for an accented name: macOS writes `é` as two code points, most systems as one.
pub fn composed(name: &[u8]) -> Cow<'_, [u8]> {
    match str::from_utf8(name) {
        Ok(text) if !text.is_ascii() => text.nfc().collect::<String>().into_bytes().into(),
        _ => name.into(),
    }
}

/// One spelling for a group's name, in which case makes no difference.
pub fn folded(name: &str) -> String {
    if name.is_ascii() { name.to_ascii_lowercase() } else { name.to_lowercase().nfc().collect() }
}

/// "; did you mean `x`?" for the known word nearest to `word`, or nothing.
pub fn suggestion<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let word = word.to_lowercase();
    known
        .into_iter()
        .filter(|known| known.len().abs_diff(word.len()) <= 4)
        .map(|known| (strsim::osa_distance(&word, known), known))
        .filter(|(distance, _)| *distance <= 2)
        .min()
        .map(|(_, known)| format!("; did you mean `{known}`?"))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_and_line_ends_make_no_difference() {
        let utf16: Vec<u8> = "\u{feff}é\r\nb\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in ["\u{feff}é\r\nb\r\n".into(), "é\rb\r".into(), "é\n\u{feff}b\n".into(), utf16] {
            assert_eq!(decode(saved).unwrap(), "é\nb\n".as_bytes());
        }
    }

    #[test]
    fn encodings_that_cannot_be_known_are_named() {
        assert!(decode(b"a\0b\0".to_vec()).unwrap_err().to_string().contains("UTF-16"));
        assert_eq!(utf8(b"a\njos\xe9\n").unwrap_err().line, 2);
    }
}
