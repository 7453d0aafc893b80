//! Files that people edit, however their editor saved them, and the mistakes in them.

use super::stamp::SourceFiles;
use anyhow::{Context, bail};
use bstr::ByteSlice;
use std::borrow::Cow;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// A mistake on one line of a file.
#[derive(Debug, PartialEq, Eq)]
pub struct LineError {
    pub line: usize,
    pub message: String,
}

impl LineError {
    pub fn in_file(self, path: &Path) -> anyhow::Error {
        FileErrors { file: path.to_owned(), all: vec![self] }.into()
    }
}

/// All that is wrong with one file. A log line shows the first, and `check` shows each.
#[derive(Debug)]
pub struct FileErrors {
    file: PathBuf,
    all: Vec<LineError>,
}

impl FileErrors {
    /// Fails unless `all` is empty.
    pub fn refuse(file: &Path, all: Vec<LineError>) -> Result<(), Self> {
        if all.is_empty() { Ok(()) } else { Err(Self { file: file.to_owned(), all }) }
    }

    /// Returns a line `FILE:LINE: MESSAGE` for each error.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.all
            .iter()
            .map(|LineError { line, message }| format!("{}:{line}: {message}", self.file.display()))
    }
}

impl fmt::Display for FileErrors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines().next().unwrap_or_default())?;
        if self.all.len() > 1 {
            write!(f, " (`git-http-gate check` shows {} more)", self.all.len() - 1)?;
        }
        Ok(())
    }
}

impl std::error::Error for FileErrors {}

/// Reads and [`decode`]s a file.
pub fn read(path: &Path, sources: &mut SourceFiles) -> anyhow::Result<Vec<u8>> {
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

/// A legacy code page cannot be told from another, so anything but UTF-8 is refused.
pub fn utf8(bytes: &[u8]) -> Result<&str, LineError> {
    str::from_utf8(bytes).map_err(|error| LineError {
        line: line_at(bytes, error.valid_up_to()),
        message: "this line is not UTF-8; save the file as UTF-8".into(),
    })
}

/// Returns the file as text, and an error for each line that is not UTF-8. Such lines are left
/// empty. A comment may be in any code page, since nothing depends on it.
pub fn as_text(bytes: &[u8]) -> (Cow<'_, str>, Vec<LineError>) {
    if let Ok(text) = str::from_utf8(bytes) {
        return (text.into(), Vec::new());
    }
    let (mut text, mut mistakes) = (String::new(), Vec::new());
    for (line, bytes) in (1..).zip(bytes.lines()) {
        match utf8(bytes) {
            Ok(valid) => text += valid,
            Err(_) if bytes.trim().starts_with(b"#") => text += &bytes.to_str_lossy(),
            Err(mistake) => mistakes.push(LineError { line, ..mistake }),
        }
        text.push('\n');
    }
    (text.into(), mistakes)
}

/// Whether an editor shows nothing for `c`. The joiners are left out, since some scripts need them.
pub fn is_invisible(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}')
        || ('\u{202a}'..='\u{202e}').contains(&c)
}

pub const COLOURS: &str = "the line holds a terminal's colour codes";

/// Takes out what programs such as `grep --color` write for a terminal: `ESC [`, numbers and a letter.
pub fn without_colours(line: &str) -> Cow<'_, str> {
    let Some((start, rest)) = line.split_once("\x1b[") else { return line.into() };
    let mut text = start.to_owned();
    for part in rest.split("\x1b[") {
        let after_numbers = part.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        text += after_numbers.strip_prefix(|c: char| c.is_ascii_alphabetic()).unwrap_or(part);
    }
    text.into()
}

/// Returns the number of the line that holds the byte at `offset`.
pub fn line_at(bytes: &[u8], offset: usize) -> usize {
    1 + bytes.iter().take(offset).filter(|&&byte| byte == b'\n').count()
}

/// Numbers and trims the lines, and leaves out those that are blank or comments.
pub fn entries(bytes: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    (1..).zip(bytes.lines().map(<[u8]>::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with(b"#"))
}

/// Returns `name` in Unicode's composed form. macOS writes `é` as two code points, and most systems
/// as one.
pub fn composed(name: &[u8]) -> Cow<'_, [u8]> {
    match (!name.is_ascii()).then(|| str::from_utf8(name)) {
        Some(Ok(text)) if !is_nfc(text) => text.nfc().collect::<String>().into_bytes().into(),
        _ => name.into(),
    }
}

/// Gives a group's name one spelling, in which case makes no difference.
pub fn case_folded(name: &str) -> String {
    if name.is_ascii() { name.to_ascii_lowercase() } else { name.to_lowercase().nfc().collect() }
}

/// Gives one spelling to all the names that a directory takes for the same (RFC 4518). Case, the
/// width of letters, stray spaces and invisible characters make no difference.
pub fn ldap_normalized(name: &[u8]) -> String {
    let name = name.to_str_lossy();
    if name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return name.to_ascii_lowercase();
    }
    let is_ignored = |c: char| {
        let is_modifier = matches!(c, '\u{34f}' | '\u{200c}' | '\u{200d}' | '\u{fe00}'..='\u{fe0f}');
        is_modifier || (is_invisible(c) && !c.is_whitespace())
    };
    // By way of upper case, `ß` meets `ss`.
    let upper = name.nfkc().filter(|c| !is_ignored(*c)).flat_map(char::to_uppercase);
    let lower: String = upper.flat_map(char::to_lowercase).nfkc().collect();
    lower.replace("i\u{307}", "i").split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Returns the number of typing errors that make `word` of `known`, if it is small enough to be
/// likely.
pub fn typo_distance(word: &str, known: &str) -> Option<usize> {
    let most = if word.chars().count() <= 4 { 1 } else { 2 };
    if known.len().abs_diff(word.len()) > 4 {
        return None;
    }
    Some(strsim::osa_distance(word, known)).filter(|slips| *slips <= most)
}

/// Returns the known word that `word` was most likely meant to be, if any is close.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let with_slips = |known: &'a str| Some((typo_distance(&word, &known.to_lowercase())?, known));
    known.into_iter().filter_map(with_slips).min().map(|(_, known)| known)
}

/// Parses a length of time such as `90d` or `1h 30m`.
pub fn duration(text: &str) -> Option<Duration> {
    // humantime panics if the parts add up to exactly 2^64 seconds, so it gets one at a time.
    let (mut total, mut start, mut has_unit) = (Duration::ZERO, 0, false);
    for (at, c) in text.char_indices() {
        if has_unit && c.is_ascii_digit() {
            total = total.checked_add(one_duration(&text[start..at])?)?;
            (start, has_unit) = (at, false);
        }
        has_unit |= c.is_alphabetic();
    }
    let last = &text[start..];
    // By itself, `0` would pass without a unit.
    total.checked_add(one_duration(last).filter(|_| has_unit || start == 0)?)
}

/// Also takes `mo` for months, and units in upper case. `M` is months, and `m` minutes.
fn one_duration(text: &str) -> Option<Duration> {
    let lower = text.trim_end().to_ascii_lowercase();
    let usual = if lower.ends_with("mo") { lower + "nths" } else { lower };
    humantime::parse_duration(text).or_else(|_| humantime::parse_duration(&usual)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_the_sum_of_its_parts_unless_that_overflows() {
        for text in
            ["90d", "1h30m", " 1 h 30 min ", "1.5h 2s", "600000000000ns", "0", "1h 0", "1h 5", "h", ""]
        {
            assert_eq!(duration(text), humantime::parse_duration(text).ok(), "{text}");
        }
        assert_eq!(duration("18446744073709551615s 1000ms"), None);
    }

    #[test]
    fn marks_and_line_ends_make_no_difference() {
        let utf16: Vec<u8> = "\u{feff}é\r\nb\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in ["\u{feff}é\r\nb\r\n".into(), "é\rb\r".into(), "é\n\u{feff}b\n".into(), utf16] {
            assert_eq!(decode(saved).unwrap(), "é\nb\n".as_bytes());
        }
    }

    #[test]
    fn spellings_that_a_directory_takes_for_one_name_are_loosely_the_same() {
        for (one, other) in [
            ("bob", " BOB\u{a0}"),
            ("bob", "ｂo\u{ad}b"),
            ("bob test", "Bob \t Test"),
            ("josé", "JOSE\u{301}"),
            ("strasse", "Straße"),
        ] {
            assert_eq!(ldap_normalized(one.as_bytes()), ldap_normalized(other.as_bytes()));
        }
        assert_ne!(ldap_normalized(b"bob"), ldap_normalized(b"b ob"));
    }

    #[test]
    fn encodings_that_cannot_be_known_are_named() {
        assert!(decode(b"a\0b\0".to_vec()).unwrap_err().to_string().contains("UTF-16"));
        assert_eq!(utf8(b"a\njos\xe9\n").unwrap_err().line, 2);
    }
}
