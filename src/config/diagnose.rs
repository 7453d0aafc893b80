//! Finds all mistakes of a configuration file, each with the line to write instead.
//!
//! The TOML parser stops at the first mistake and describes it in Rust's terms. So that line is
//! fixed or dropped in a copy, and the copy is parsed again. A request never runs under such a
//! copy.

use super::Config;
use super::conflicts;
use super::keys::{self, ConfigKey, SAMPLE_LDAP_URL};
use crate::base::text::{self, LineError};

/// Each mistake costs one more parse.
const MAX_MISTAKES: usize = 100;

/// The result of parsing a file that may have mistakes.
pub struct ParsedConfig {
    /// This is what the file says once its mistakes are fixed, or `None` if a value could not be
    /// guessed.
    pub config: Option<Config>,
    pub mistakes: Vec<LineError>,
}

struct Line {
    /// Lines keep the number that they have in the file as it was written.
    number: usize,
    text: String,
}

/// The file's lines, in which the mistakes are fixed one by one.
struct WorkingCopy {
    lines: Vec<Line>,
    has_lost_a_value: bool,
}

pub fn read(bytes: &[u8]) -> ParsedConfig {
    let (source, mut mistakes) = text::as_text(bytes);
    let lines = (1..).zip(source.split('\n')).map(|(number, text)| Line { number, text: text.into() });
    let mut copy = WorkingCopy { lines: lines.collect(), has_lost_a_value: !mistakes.is_empty() };
    let mut config = None;
    while config.is_none() && mistakes.len() < MAX_MISTAKES {
        let source = copy.text();
        // The parser's full message quotes the line, which might hold a misplaced password.
        match toml::from_str::<Config>(&source) {
            Ok(parsed) => config = Some(parsed),
            Err(error) => {
                let at = text::line_at(source.as_bytes(), error.span().map_or(0, |span| span.start)) - 1;
                let line = copy.lines[at].number;
                mistakes.push(LineError { line, message: copy.fix_line(at, error.message().trim()) });
                if copy.text() == source {
                    break;
                }
            }
        }
    }
    for conflict in config.iter().flat_map(conflicts::find) {
        let message = format!("{} {}", conflict.key, conflict.message);
        mistakes.push(LineError { line: copy.line_of(conflict.key), message });
    }
    mistakes.sort_by_key(|mistake| mistake.line);
    mistakes.dedup();
    ParsedConfig { config: config.filter(|_| !copy.has_lost_a_value), mistakes }
}

/// Returns the name of the table that a line opens.
fn table_header(line: &str) -> Option<&str> {
    let name = line.trim().strip_prefix('[')?.split([']', '#']).next()?;
    Some(name.trim_start_matches('[').trim())
}

/// Splits a line into its key and its value, without the `=` or whatever was put in its place.
fn split_setting(line: &str) -> (&str, &str) {
    let line = line.trim();
    let end = line.find(|c: char| !c.is_alphanumeric() && !"_-.".contains(c)).unwrap_or(line.len());
    let (key, rest) = line.split_at(end);
    (key, rest.trim_start().trim_start_matches(['=', ':']).trim_start())
}

fn describe_place(table: &str) -> String {
    if table.is_empty() { "above the first [table]".into() } else { format!("under [{table}]") }
}

impl WorkingCopy {
    fn text(&self) -> String {
        self.lines.iter().map(|line| line.text.as_str()).collect::<Vec<_>>().join("\n")
    }

    fn table_at(&self, at: usize) -> &str {
        self.lines[..at].iter().rev().find_map(|line| table_header(&line.text)).unwrap_or_default()
    }

    fn path_at(&self, at: usize) -> String {
        let (key, _) = split_setting(&self.lines[at].text);
        format!("{}.{key}", self.table_at(at)).trim_start_matches('.').into()
    }

    fn line_of(&self, path: &str) -> usize {
        let at = (0..self.lines.len()).find(|at| self.path_at(*at) == path);
        at.map_or(1, |at| self.lines[at].number)
    }

    /// Changes the line at `at`, which the parser refused for `cause`. Returns what to tell its author.
    fn fix_line(&mut self, at: usize, cause: &str) -> String {
        if let Some(message) = self.fix_characters(at) {
            return message;
        }
        if cause.starts_with("missing field") {
            self.has_lost_a_value = true;
            self.insert_setting(self.lines[at].number, "auth.ldap", &format!("url = {SAMPLE_LDAP_URL}"));
            return format!("[auth.ldap] needs a line like `url = {SAMPLE_LDAP_URL}`");
        }
        if table_header(&self.lines[at].text).is_some() {
            return self.fix_header(at);
        }
        let path = self.path_at(at);
        let line = std::mem::take(&mut self.lines[at].text);
        let (written, value) = split_setting(&line);
        if cause.contains("comma") && written.is_empty() {
            return "the items of a list need commas; write `,` at the end of the line above".into();
        }
        if cause.starts_with("duplicate key") {
            return format!("`{written}` is set twice; remove one of the lines");
        }
        if let Some(keys) = keys::keys_of(&path).filter(|_| !written.is_empty()) {
            let example = match keys.contains(&"enabled") {
                true => format!("`enabled = {}`", !["false", "no", "off"].contains(&value.trim_matches('"'))),
                false => format!("its keys: {}", keys.join(", ")),
            };
            return format!("`{written}` is a table; write `[{path}]`, and below that {example}");
        }
        match ConfigKey::all().find(|key| key.path() == path) {
            Some(key) => self.fix_value(at, key, &line, cause),
            None => self.fix_key(at, &path, &line),
        }
    }

    /// Fixes the characters that come with text copied from a web page or a word processor.
    fn fix_characters(&mut self, at: usize) -> Option<String> {
        let to_plain = |c: char| match c {
            '“' | '”' | '„' => Some('"'),
            '‘' | '’' => Some('\''),
            '\t' => Some(c),
            _ if c.is_whitespace() => Some(' '),
            _ => Some(c).filter(|c| !text::is_invisible(*c)),
        };
        let line = &mut self.lines[at].text;
        let odd = line.split('#').next()?.chars().find(|c| to_plain(*c) != Some(*c))?;
        let holds = |kind: &str| format!("the line holds the {kind} U+{:04X}", u32::from(odd));
        let cause = match to_plain(odd) {
            Some(' ') => holds("no-break or other special space"),
            Some(_) => holds("curly quote"),
            None if text::without_colours(line) != *line => text::COLOURS.into(),
            None => holds("invisible character"),
        };
        *line = text::without_colours(line).chars().filter_map(to_plain).collect();
        let (line, path) = (&self.lines[at].text, self.path_at(at));
        let (written, value) = split_setting(line);
        let advice = match (table_header(line), ConfigKey::all().find(|key| key.path() == path)) {
            (Some(table), _) => format!("write `[{table}]`"),
            (_, Some(key)) => format!("write `{written} = {}`", key.shown(key.guess_value(value).as_deref())),
            _ => "type the line again".into(),
        };
        Some(format!("{cause}; {advice}"))
    }

    fn fix_header(&mut self, at: usize) -> String {
        let name = table_header(&self.lines[at].text).unwrap_or_default().to_owned();
        let tables: Vec<&str> = keys::tables().iter().skip(1).map(|(table, _)| *table).collect();
        let inner = tables.iter().copied().find(|table| table.ends_with(&format!(".{name}")));
        let meant = inner.or_else(|| text::nearest(&name, tables.iter().copied()));
        if let Some(line) = meant.map(|table| format!("[{table}]"))
            && line != self.lines[at].text.trim()
            && !self.lines[..at].iter().any(|earlier| table_header(&earlier.text) == meant)
        {
            let message = format!("there is no such table; write `{line}`");
            self.lines[at].text = line;
            return message;
        }
        self.has_lost_a_value = true;
        self.lines[at].text.clear();
        for line in self.lines[at..].iter_mut().take_while(|line| table_header(&line.text).is_none()) {
            line.text.clear();
        }
        match meant {
            Some(table) => format!("[{table}] has keys further up; put all of them under one `[{table}]`"),
            None => format!("there is no such table; write one of [{}]", tables.join("], [")),
        }
    }

    fn fix_value(&mut self, at: usize, key: ConfigKey, line: &str, cause: &str) -> String {
        let (written, value) = split_setting(line);
        let (guessed, (sample, kind)) = (key.guess_value(value), key.kind());
        self.has_lost_a_value |= guessed.is_none();
        let new = format!("{written} = {}", guessed.as_deref().unwrap_or(sample));
        if new != line {
            self.lines[at].text = new;
        }
        // Where the line is TOML and has the right type, the cause is in the gate's own words.
        let is_toml = toml::de::DeTable::parse(line).is_ok();
        let shown = key.shown(guessed.as_deref());
        match guessed {
            None if is_toml && cause.contains("; ") => format!("{written}: {cause}"),
            None if is_toml && !cause.starts_with("invalid ") => {
                format!("{written}: {cause}; write it like `{written} = {shown}`")
            }
            None => format!("`{written}` takes {kind}; write it like `{written} = {shown}`"),
            Some(_) if !line.contains('=') => format!("the `=` is missing; write `{written} = {shown}`"),
            Some(_) => format!("`{written}` takes {kind}; write `{written} = {shown}`"),
        }
    }

    fn fix_key(&mut self, at: usize, path: &str, line: &str) -> String {
        let (written, value) = split_setting(line);
        let (table, name) = path.rsplit_once('.').unwrap_or(("", path));
        let settings = || ConfigKey::all().filter(|key| keys::keys_of(&key.path()).is_none());
        let near = |keys: Vec<ConfigKey>| {
            let name = text::nearest(name, keys.iter().map(|key| key.name))?;
            keys.into_iter().find(|key| key.name == name)
        };
        // The site's own `url` would take a directory's too.
        let is_misplaced = |key: &ConfigKey| value.contains("ldap") && key.path() == "url";
        let fitting = |key: &ConfigKey| key.guess_value(value).is_some() && !is_misplaced(key);
        let elsewhere = settings().filter(|key| key.name == name).min_by_key(|key| !fitting(key));
        if let Some(advice) = keys::foreign_advice(name).filter(|_| elsewhere.is_none()) {
            return format!("unknown field `{written}`; {advice}");
        }
        let meant = elsewhere
            .or_else(|| near(settings().filter(|key| key.table == table).collect()))
            .or_else(|| near(settings().collect()));
        let Some(key) = meant else {
            // A line that is no setting at all may be a misplaced password.
            if written.is_empty() || value.is_empty() || !line.contains('=') {
                return "this is not a setting; write `key = value`, or start the line with `#`".into();
            }
            let known = keys::keys_of(self.table_at(at)).unwrap_or_default().join(", ");
            return format!(
                "unknown field `{written}`; the keys {} are {known}",
                describe_place(self.table_at(at))
            );
        };
        let guessed = key.guess_value(value);
        let advice = format!("write `{} = {}`", key.name, key.shown(guessed.as_deref()));
        let is_here = key.table == self.table_at(at);
        match guessed {
            Some(value) => {
                self.insert_setting(self.lines[at].number, key.table, &format!("{} = {value}", key.name))
            }
            None => self.has_lost_a_value = true,
        }
        match is_here {
            true => format!("unknown field `{written}`; {advice}"),
            false => format!("unknown field `{written}` here; {advice} {}", describe_place(key.table)),
        }
    }

    /// Adds a setting to `table`, under the header of that table or of the nearest one around it.
    fn insert_setting(&mut self, number: usize, table: &str, setting: &str) {
        let opens = |name| self.lines.iter().position(|line| table_header(&line.text) == Some(name));
        let outer = table.split_once('.').and_then(|(outer, inner)| Some((opens(outer)?, inner)));
        let (at, text) = match (opens(table), outer) {
            _ if table.is_empty() => (0, setting.to_owned()),
            (Some(at), _) => (at + 1, setting.to_owned()),
            (None, Some((at, inner))) => (at + 1, format!("{inner}.{setting}")),
            (None, None) => (0, format!("{table}.{setting}")),
        };
        self.lines.insert(at, Line { number, text });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mistakes(text: &str) -> Vec<(usize, String)> {
        read(text.as_bytes()).mistakes.into_iter().map(|mistake| (mistake.line, mistake.message)).collect()
    }

    #[test]
    fn every_mistake_is_reported_with_its_own_line_and_what_to_write() {
        let found = mistakes("export_all = yes\nrealm = \"Code\"\n[limts]\nqueue = \"5\"\n");
        let expected = [
            (1, "write `export_all = true`"),
            (2, "write `realm = \"Code\"` under [auth]"),
            (3, "write `[limits]`"),
            (4, "write `queue = 5`"),
        ];
        assert_eq!(found.len(), expected.len(), "{found:?}");
        for ((line, message), (expected_line, advice)) in found.into_iter().zip(expected) {
            assert!(line == expected_line && message.ends_with(advice), "{line}: {message}");
        }
    }

    #[test]
    fn there_is_no_configuration_if_a_value_cannot_be_guessed() {
        assert_eq!(read(b"export_all = yes").config.unwrap().export_all, Some(true));
        assert!(read(b"export_all = perhaps").config.is_none());
    }

    #[test]
    fn a_misplaced_password_is_never_quoted() {
        for line in ["hunter2", "bind_password = \"hunter2\"", "bind_password_file = hunter2"] {
            let found = mistakes(&format!("[auth.ldap]\nurl = \"ldap:///dc=test\"\n{line}\n"));
            assert!(!found.is_empty() && !format!("{found:?}").contains("hunter2"), "{found:?}");
        }
    }

    #[test]
    fn groups_cannot_come_from_a_variable_that_a_client_sets() {
        let count = |name: &str| mistakes(&format!("[auth]\ngroups_variable = \"{name}\"")).len();
        assert_eq!(["HTTP_GROUPS", "REDIRECT_http_groups", "QUERY_STRING", "REMOTE_USER"].map(count), [1; 4]);
        assert_eq!(["REMOTE_GROUPS", "REMOTE_USER_GROUPS"].map(count), [0; 2]);
    }
}
