//! Finding all mistakes of a configuration file, each with the line to write.
//!
//! The TOML parser stops at the first mistake and describes it in Rust's terms. So that line is mended
//! or dropped, and the file is parsed again. A request never runs under such a mended file.

use super::Config;
use super::conflicts;
use super::keys::{self, Key, LDAP_URL};
use crate::base::text::{self, Mistake};

/// Each costs one more parse.
const MAX_MISTAKES: usize = 100;

pub struct Reading {
    /// What the file says once its mistakes are mended. `None` if a value could not be guessed.
    pub config: Option<Config>,
    pub mistakes: Vec<Mistake>,
}

struct Line {
    /// In the file as it was written.
    number: usize,
    text: String,
}

struct Draft {
    lines: Vec<Line>,
    has_lost_a_value: bool,
}

pub fn read(bytes: &[u8]) -> Reading {
    let (source, mut mistakes) = text::as_text(bytes);
    let lines = (1..).zip(source.split('\n')).map(|(number, text)| Line { number, text: text.into() });
    let mut draft = Draft { lines: lines.collect(), has_lost_a_value: !mistakes.is_empty() };
    let mut config = None;
    while config.is_none() && mistakes.len() < MAX_MISTAKES {
        let source = draft.text();
        // The parser's full message quotes the line, which might hold a misplaced password.
        match toml::from_str::<Config>(&source) {
            Ok(parsed) => config = Some(parsed),
            Err(error) => {
                let at = text::line_at(source.as_bytes(), error.span().map_or(0, |span| span.start)) - 1;
                let line = draft.lines[at].number;
                mistakes.push(Mistake { line, message: draft.mend(at, error.message().trim()) });
                if draft.text() == source {
                    break;
                }
            }
        }
    }
    for conflict in config.iter().flat_map(conflicts::find) {
        let message = format!("{} {}", conflict.key, conflict.message);
        mistakes.push(Mistake { line: draft.line_of(conflict.key), message });
    }
    mistakes.sort_by_key(|mistake| mistake.line);
    mistakes.dedup();
    Reading { config: config.filter(|_| !draft.has_lost_a_value), mistakes }
}

/// The table that a line opens.
fn header(line: &str) -> Option<&str> {
    let name = line.trim().strip_prefix('[')?.split([']', '#']).next()?;
    Some(name.trim_start_matches('[').trim())
}

/// A line's key, and its value without the `=` or whatever was put in its place.
fn setting(line: &str) -> (&str, &str) {
    let line = line.trim();
    let end = line.find(|c: char| !c.is_alphanumeric() && !"_-.".contains(c)).unwrap_or(line.len());
    let (key, rest) = line.split_at(end);
    (key, rest.trim_start().trim_start_matches(['=', ':']).trim_start())
}

fn place(table: &str) -> String {
    if table.is_empty() { "above the first [table]".into() } else { format!("under [{table}]") }
}

impl Draft {
    fn text(&self) -> String {
        self.lines.iter().map(|line| line.text.as_str()).collect::<Vec<_>>().join("\n")
    }

    fn table_at(&self, at: usize) -> &str {
        self.lines[..at].iter().rev().find_map(|line| header(&line.text)).unwrap_or_default()
    }

    fn path_at(&self, at: usize) -> String {
        let (key, _) = setting(&self.lines[at].text);
        format!("{}.{key}", self.table_at(at)).trim_start_matches('.').into()
    }

    fn line_of(&self, path: &str) -> usize {
        let at = (0..self.lines.len()).find(|at| self.path_at(*at) == path);
        at.map_or(1, |at| self.lines[at].number)
    }

    /// Changes the line at `at`, which the parser refused for `cause`. Returns what to tell its author.
    fn mend(&mut self, at: usize, cause: &str) -> String {
        if let Some(message) = self.mend_characters(at) {
            return message;
        }
        if cause.starts_with("missing field") {
            self.has_lost_a_value = true;
            self.put(self.lines[at].number, "auth.ldap", &format!("url = {LDAP_URL}"));
            return format!("[auth.ldap] needs a line like `url = {LDAP_URL}`");
        }
        if header(&self.lines[at].text).is_some() {
            return self.mend_header(at);
        }
        let path = self.path_at(at);
        let line = std::mem::take(&mut self.lines[at].text);
        let (written, value) = setting(&line);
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
        match Key::all().find(|key| key.path() == path) {
            Some(key) => self.mend_value(at, key, &line, cause),
            None => self.mend_key(at, &path, &line),
        }
    }

    /// For what text that is copied from a web page or a word processor brings along.
    fn mend_characters(&mut self, at: usize) -> Option<String> {
        let plain = |c: char| match c {
            '“' | '”' | '„' => Some('"'),
            '‘' | '’' => Some('\''),
            '\t' => Some(c),
            _ if c.is_whitespace() => Some(' '),
            _ => Some(c).filter(|c| !text::is_invisible(*c)),
        };
        let line = &mut self.lines[at].text;
        let odd = line.split('#').next()?.chars().find(|c| plain(*c) != Some(*c))?;
        let holds = |kind: &str| format!("the line holds the {kind} U+{:04X}", u32::from(odd));
        let cause = match plain(odd) {
            Some(' ') => holds("no-break or other special space"),
            Some(_) => holds("curly quote"),
            None if text::without_colours(line) != *line => text::COLOURS.into(),
            None => holds("invisible character"),
        };
        *line = text::without_colours(line).chars().filter_map(plain).collect();
        let (line, path) = (&self.lines[at].text, self.path_at(at));
        let (written, value) = setting(line);
        let advice = match (header(line), Key::all().find(|key| key.path() == path)) {
            (Some(table), _) => format!("write `[{table}]`"),
            (_, Some(key)) => format!("write `{written} = {}`", key.shown(key.mend(value).as_deref())),
            _ => "type the line again".into(),
        };
        Some(format!("{cause}; {advice}"))
    }

    fn mend_header(&mut self, at: usize) -> String {
        let name = header(&self.lines[at].text).unwrap_or_default().to_owned();
        let tables: Vec<&str> = keys::tables().iter().skip(1).map(|(table, _)| *table).collect();
        let inner = tables.iter().copied().find(|table| table.ends_with(&format!(".{name}")));
        let meant = inner.or_else(|| text::nearest(&name, tables.iter().copied()));
        if let Some(line) = meant.map(|table| format!("[{table}]"))
            && line != self.lines[at].text.trim()
            && !self.lines[..at].iter().any(|earlier| header(&earlier.text) == meant)
        {
            let message = format!("there is no such table; write `{line}`");
            self.lines[at].text = line;
            return message;
        }
        self.has_lost_a_value = true;
        self.lines[at].text.clear();
        for line in self.lines[at..].iter_mut().take_while(|line| header(&line.text).is_none()) {
            line.text.clear();
        }
        match meant {
            Some(table) => format!("[{table}] has keys further up; put all of them under one `[{table}]`"),
            None => format!("there is no such table; write one of [{}]", tables.join("], [")),
        }
    }

    fn mend_value(&mut self, at: usize, key: Key, line: &str, cause: &str) -> String {
        let (written, value) = setting(line);
        let (mended, (sample, kind)) = (key.mend(value), key.kind());
        self.has_lost_a_value |= mended.is_none();
        let new = format!("{written} = {}", mended.as_deref().unwrap_or(sample));
        if new != line {
            self.lines[at].text = new;
        }
        // Where the line is TOML and has the right type, the cause is in the gate's own words.
        let is_toml = toml::de::DeTable::parse(line).is_ok();
        let shown = key.shown(mended.as_deref());
        match mended {
            None if is_toml && cause.contains("; ") => format!("{written}: {cause}"),
            None if is_toml && !cause.starts_with("invalid ") => {
                format!("{written}: {cause}; write it like `{written} = {shown}`")
            }
            None => format!("`{written}` takes {kind}; write it like `{written} = {shown}`"),
            Some(_) if !line.contains('=') => format!("the `=` is missing; write `{written} = {shown}`"),
            Some(_) => format!("`{written}` takes {kind}; write `{written} = {shown}`"),
        }
    }

    fn mend_key(&mut self, at: usize, path: &str, line: &str) -> String {
        let (written, value) = setting(line);
        let (table, name) = path.rsplit_once('.').unwrap_or(("", path));
        let settings = || Key::all().filter(|key| keys::keys_of(&key.path()).is_none());
        let near = |keys: Vec<Key>| {
            let name = text::nearest(name, keys.iter().map(|key| key.name))?;
            keys.into_iter().find(|key| key.name == name)
        };
        // The site's own `url` would take a directory's too.
        let is_misplaced = |key: &Key| value.contains("ldap") && key.path() == "url";
        let fitting = |key: &Key| key.mend(value).is_some() && !is_misplaced(key);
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
            return format!("unknown field `{written}`; the keys {} are {known}", place(self.table_at(at)));
        };
        let mended = key.mend(value);
        let advice = format!("write `{} = {}`", key.name, key.shown(mended.as_deref()));
        let is_here = key.table == self.table_at(at);
        match mended {
            Some(value) => self.put(self.lines[at].number, key.table, &format!("{} = {value}", key.name)),
            None => self.has_lost_a_value = true,
        }
        match is_here {
            true => format!("unknown field `{written}`; {advice}"),
            false => format!("unknown field `{written}` here; {advice} {}", place(key.table)),
        }
    }

    /// Adds a setting to `table`, under the header of that table or of the nearest one around it.
    fn put(&mut self, number: usize, table: &str, setting: &str) {
        let opens = |name| self.lines.iter().position(|line| header(&line.text) == Some(name));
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
