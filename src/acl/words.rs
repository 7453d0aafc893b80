//! Splitting a line into words, and quoting a name so that it is read back as one word.

use crate::base::text::{COLOURS, is_invisible};

#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    pub text: &'a str,
    /// Quotes make a word a name, even if it is `on`.
    pub quoted: bool,
}

impl Word<'_> {
    pub fn is(&self, keyword: &str) -> bool {
        !self.quoted && self.text == keyword
    }

    /// Whether it is the `on` or `by` that separates a rule's users from its refs.
    pub fn is_separator(&self) -> bool {
        self.is("on") || self.is("by")
    }

    pub fn as_typed(&self) -> String {
        if self.quoted { format!("\"{}\"", self.text) } else { self.text.into() }
    }
}

/// Returns the words before the line's comment, if it has one.
pub(super) fn split(line: &str) -> Result<Vec<Word<'_>>, String> {
    let (mut words, mut rest) = (Vec::new(), line.trim_start());
    while !rest.is_empty() && !rest.starts_with('#') {
        // A group's `@` may stand inside the quotes or before them.
        let opening = ["\"", "@\""].into_iter().find(|opening| rest.starts_with(opening));
        let length = match opening {
            Some(opening) => {
                opening.len() + 1 + rest[opening.len()..].find('"').ok_or("a quote is not closed")?
            }
            None => rest.find(char::is_whitespace).unwrap_or(rest.len()),
        };
        let (written, after) = rest.split_at(length);
        let word = match opening {
            Some("\"") => Word { text: &written[1..length - 1], quoted: true },
            _ => Word { text: written, quoted: false },
        };
        if word.text.is_empty() || after.starts_with(|c: char| !c.is_whitespace()) {
            return Err("quotes must hold one whole name".into());
        }
        check_characters(word, opening.is_some())?;
        words.push(word);
        rest = after.trim_start();
    }
    Ok(words)
}

/// Each of these would quietly make a name that matches nobody.
fn check_characters(Word { text, .. }: Word, has_quotes: bool) -> Result<(), String> {
    if text.contains("\x1b[") {
        return Err(COLOURS.into());
    }
    if let Some(c) = text.chars().find(|c| is_invisible(*c)) {
        return Err(format!("the line holds the invisible character U+{:04X}; remove it", u32::from(c)));
    }
    match text {
        _ if has_quotes => Ok(()),
        _ if text.contains(['"', '“', '”']) || text.starts_with(['\'', '‘']) => {
            Err(format!("`{text}` has a stray quote; put straight double quotes around a whole name"))
        }
        _ if text.contains([',', ';', '#']) || matches!(text, "=" | "\\") => {
            Err(format!("`{text}` is not a name; separate words by spaces alone, or quote the name"))
        }
        _ => Ok(()),
    }
}

/// Returns a name, or `@` and a name, with the quotes that it needs in a file.
pub fn quoted(name: &str) -> String {
    if !name.contains(|c: char| c.is_whitespace() || ",;#".contains(c)) && name != "on" && name != "by" {
        return name.into();
    }
    match name.strip_prefix('@') {
        Some(group) => format!("@\"{group}\""),
        None => format!("\"{name}\""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(line: &str) -> Vec<&str> {
        split(line).unwrap().iter().map(|word| word.text).collect()
    }

    #[test]
    fn quotes_hold_a_name_together_and_a_comment_ends_the_line() {
        assert_eq!(texts("\tread \"a #b\"  @\"c d\" # e"), ["read", "a #b", "@\"c d\""]);
    }

    #[test]
    fn a_name_that_would_quietly_match_nobody_is_a_mistake() {
        for line in ["a,b", "a#b", "'a'", "“a”", "a\u{200b}", "\x1b[1ma", "\"a", "\"a\"b", "\"\"", "="] {
            assert!(split(line).is_err(), "{line}");
        }
    }

    #[test]
    fn a_quoted_name_is_read_back_as_that_name() {
        for name in ["bob", "Bob Smith", "a,b", "#a", "on", "by"] {
            let written = quoted(name);
            let [word] = split(&written).unwrap()[..] else { panic!("{written} is not one word") };
            assert!(word.text == name && !word.is_separator(), "{written}");
        }
    }
}
