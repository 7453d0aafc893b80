//! From a line with a mistake to the line that its author probably meant. It is only ever shown: no
//! request runs under a guess.

use super::parse::{is_well_formed, keywords};
use crate::base::text::{is_invisible, nearest, without_colours};

/// Other programs' words, gitolite's and Subversion's among them, for each keyword.
const SYNONYMS: [(&str, &[&str]); 9] = [
    ("read", &["r", "ro", "clone", "fetch", "pull", "readonly", "read-only"]),
    ("write", &["w", "rw", "rwc", "push", "allow", "readwrite", "read-write"]),
    ("force", &["rw+", "rw+c", "rw+d", "rw+cd", "admin"]),
    ("create", &["c"]),
    ("deny", &["-", "block", "ban"]),
    ("protect", &["protected", "lock"]),
    ("archived", &["archive"]),
    ("repo", &["repository", "repositories"]),
    ("moved", &["renamed"]),
];

/// The built-in group that is meant by other programs' names for everybody.
pub fn everybody(name: &str) -> Option<&'static str> {
    match name.to_ascii_lowercase().as_str() {
        "*" | "all" | "everyone" | "everybody" | "valid-user" | "$authenticated" => Some("authenticated"),
        "anonymous" | "$anonymous" | "anybody" | "public" => Some("anyone"),
        _ => None,
    }
}

/// A well-formed line that differs from `written`, if one is likely.
pub fn line(written: &str) -> Option<String> {
    let words = statement(&plain_words(written))?;
    let mended = words.join(" ");
    (is_well_formed(&mended) && !written.split_whitespace().eq(mended.split(' '))).then_some(mended)
}

/// `message`, ending in the line to write.
pub fn advising(message: &str, mended: &str) -> String {
    if message.starts_with("write ") {
        return format!("{message}, here `{mended}`");
    }
    // A list of all keywords is of no use beside the right one.
    let message = message.split("; a line starts with").next().unwrap_or(message);
    let joint = if message.ends_with('?') { " Then" } else { ";" };
    format!("{message}{joint} write `{mended}`")
}

/// Whether `written` was meant for a `repo` line.
pub fn starts_block(written: &str) -> bool {
    plain_words(written).first().is_some_and(|first| keyword(first) == Some("repo"))
}

/// Why `written` cannot be mended, if it gives `read` or `deny` some refs.
pub fn misplaced_refs(written: &str) -> Option<&'static str> {
    let words = plain_words(written);
    let (first, rest) = words.split_first()?;
    let has_refs = rest.iter().any(|word| word == "on") || rest.iter().skip(1).any(|word| word == "=");
    match keyword(first).filter(|_| has_refs)? {
        "read" => Some("whoever reads a repository reads all of its refs; write `read WHO...`"),
        "deny" => Some("`deny WHO...` takes no refs; to guard some, write `protect REF... by WHO...`"),
        _ => None,
    }
}

fn keyword(word: &str) -> Option<&'static str> {
    let word = word.trim_end_matches(':').to_lowercase();
    let synonym = SYNONYMS.iter().find(|(_, others)| others.contains(&word.as_str()));
    synonym.map(|(keyword, _)| *keyword).or_else(|| nearest(&word, keywords()))
}

/// With straight quotes, without separators, remarks and invisible characters, and with each `=` as a word.
fn plain_words(line: &str) -> Vec<String> {
    let (mut words, mut word, mut is_quoted) = (Vec::new(), String::new(), false);
    for c in without_colours(line).chars().filter(|c| c.is_whitespace() || !is_invisible(*c)) {
        let is_apostrophe = matches!(c, '\'' | '‘' | '’') && (is_quoted || word.is_empty() || word == "@");
        match c {
            _ if is_apostrophe || matches!(c, '"' | '“' | '”' | '„') => {
                is_quoted = !is_quoted;
                word.push('"');
            }
            _ if is_quoted => word.push(c),
            '#' => break,
            '=' => words.extend([std::mem::take(&mut word), "=".into()]),
            ',' | ';' => words.push(std::mem::take(&mut word)),
            _ if c.is_whitespace() => words.push(std::mem::take(&mut word)),
            _ => word.push(c),
        }
    }
    words.push(if is_quoted { format!("{}\"", word.trim_end()) } else { word });
    words.retain(|word| !word.is_empty());
    words
}

fn statement(words: &[String]) -> Option<Vec<String>> {
    let (first, rest) = words.split_first()?;
    let (before, after) = match rest.iter().position(|word| word == "=") {
        Some(at) => (&rest[..at], &rest[at + 1..]),
        None => (&[][..], rest),
    };
    let line = |parts: &[&[String]]| Some(parts.concat());
    let word = |text: &str| [text.to_owned()];
    let people: Vec<String> = after.iter().map(|name| person(name)).collect();

    if let Some(name) = first.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        return line(&[&word("repo"), &word(&repository(name.trim_end_matches(":/")))]);
    }
    // Subversion's `alice = rw`.
    if let [equals, right] = rest
        && equals == "="
        && matches!(right.as_str(), "r" | "rw")
    {
        return line(&[&word(keyword(right)?), &word(&person(first))]);
    }
    // Apache's `devs: alice`, and gitolite's `@devs = alice`.
    let is_apaches = first.strip_suffix(':').is_some_and(|name| !keywords().any(|keyword| keyword == name));
    if is_apaches || (first.starts_with('@') && after.len() < rest.len()) {
        return line(&[&word("group"), &word(first.trim_matches(['@', ':'])), &people]);
    }
    let keyword = keyword(first)?;
    let refs: Vec<String> = before.iter().map(|name| reference(name)).collect();
    match keyword {
        "repo" => line(&[&word("repo"), &after.iter().map(|name| repository(name)).collect::<Vec<_>>()]),
        "group" => {
            let mut names = [before, &people].concat();
            *names.first_mut()? = rest.first()?.trim_end_matches(':').into();
            line(&[&word("group"), &names])
        }
        "write" | "force" if !refs.is_empty() => line(&[&word(keyword), &people, &word("on"), &refs]),
        "write" | "force" => {
            let at = after.iter().position(|word| word == "on" || word == "by" || word.contains('/'));
            let Some(at) = at else { return line(&[&word(keyword), &people]) };
            let refs = after[at..].iter().filter(|word| *word != "on" && *word != "by");
            line(&[
                &word(keyword),
                &people[..at],
                &word("on"),
                &refs.map(|r| reference(r)).collect::<Vec<_>>(),
            ])
        }
        "protect" => {
            let at = rest.iter().position(|word| word == "by" || word.starts_with('@')).unwrap_or(rest.len());
            let names = |words: &[String]| -> Vec<String> {
                words.iter().filter(|word| !["=", "on", "by"].contains(&word.as_str())).cloned().collect()
            };
            let refs: Vec<String> = names(&rest[..at]).iter().map(|name| reference(name)).collect();
            let by = if at < rest.len() { word("by").to_vec() } else { Vec::new() };
            line(&[&word("protect"), &refs, &by, &names(&rest[at..])])
        }
        "limit" | "moved" => line(&[&word(keyword), before, after]),
        // Without its refs, the line would mean something else.
        _ if !refs.is_empty() => None,
        _ => line(&[&word(keyword), &people]),
    }
}

fn person(name: &str) -> String {
    match name {
        "*" | "@all" | "$authenticated" | "$anonymous" => {
            format!("@{}", everybody(name.trim_start_matches('@')).unwrap_or_default())
        }
        _ => name.into(),
    }
}

fn repository(name: &str) -> String {
    let name = name.trim_start_matches("./").trim_start_matches('/').replace("//", "/");
    let name =
        ["{user}", "{name}", "{username}"].iter().fold(name, |name, other| name.replace(other, "{owner}"));
    if name.is_empty() || name.ends_with('/') { name + "**" } else { name }
}

/// gitolite's are regular expressions that match the start of a name.
fn reference(name: &str) -> String {
    let name = name.trim_start_matches('^').trim_end_matches('$').replace(".*", "*");
    if name.ends_with('/') { name + "**" } else { name }
}
