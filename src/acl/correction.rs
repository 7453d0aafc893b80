//! Guesses the line that the author of a wrong one meant. The guess is only ever shown: no request runs
//! under it.

use super::grammar;
use super::statement::{BuiltInGroup, Keyword, Verb};
use crate::base::text::{is_invisible, nearest, without_colours};

/// People write these in the place of `on` or `by`.
pub const PREPOSITIONS: [&str; 8] = ["to", "in", "into", "onto", "at", "for", "from", "of"];

/// Returns a well-formed line that differs from `written`, if one is likely.
pub fn line(written: &str) -> Option<String> {
    let words = guess_statement(&lenient_words(written))?;
    let corrected = words.join(" ");
    (grammar::well_formed(&corrected).is_some() && !written.split_whitespace().eq(corrected.split(' ')))
        .then_some(corrected)
}

/// Whether `written` was meant for a `repo` line.
pub fn starts_block(written: &str) -> bool {
    lenient_words(written).first().is_some_and(|first| guess_keyword(first) == Some(Keyword::Repo))
}

/// Says why `written` cannot be corrected, if it gives `read` or `deny` some refs.
pub fn misplaced_refs(written: &str) -> Option<&'static str> {
    let words = lenient_words(written);
    let (first, rest) = words.split_first()?;
    let has_refs = rest.iter().any(|word| word == "on") || rest.iter().skip(1).any(|word| word == "=");
    match guess_keyword(first).filter(|_| has_refs)? {
        Keyword::Rule(Verb::Read) => {
            Some("whoever reads a repository reads all of its refs; write `read WHO...`")
        }
        Keyword::Rule(Verb::Deny) => {
            Some("`deny WHO...` takes no refs; to guard some, write `protect REF... by WHO...`")
        }
        _ => None,
    }
}

fn guess_keyword(word: &str) -> Option<Keyword> {
    let word = word.trim_end_matches(':').to_lowercase();
    Keyword::from_synonym(&word).or_else(|| Keyword::named(nearest(&word, Keyword::names())?))
}

/// Splits a line leniently. Quotes become straight and each `=` becomes a word. Commas, semicolons, comments
/// and invisible characters are dropped.
fn lenient_words(line: &str) -> Vec<String> {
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

fn guess_statement(words: &[String]) -> Option<Vec<String>> {
    let (first, rest) = words.split_first()?;
    let (before, after) = match rest.iter().position(|word| word == "=") {
        Some(at) => (&rest[..at], &rest[at + 1..]),
        None => (&[][..], rest),
    };
    let line = |parts: &[&[String]]| Some(parts.concat());
    let word = |text: &str| [text.to_owned()];
    let start = |keyword: Keyword| word(keyword.name());
    let people: Vec<String> = after.iter().map(|name| correct_who(name)).collect();

    if let Some(name) = first.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        return line(&[&start(Keyword::Repo), &word(&correct_repository(name.trim_end_matches(":/")))]);
    }
    // Subversion writes `alice = rw`.
    if let [equals, right] = rest
        && equals == "="
        && matches!(right.as_str(), "r" | "rw")
    {
        return line(&[&start(guess_keyword(right)?), &word(&correct_who(first))]);
    }
    // For a group, Apache writes `devs: alice`, and gitolite `@devs = alice`.
    let is_apaches = first.strip_suffix(':').is_some_and(|name| Keyword::named(name).is_none());
    if is_apaches || (first.starts_with('@') && after.len() < rest.len()) {
        return line(&[&start(Keyword::Group), &word(first.trim_matches(['@', ':'])), &people]);
    }
    let keyword = guess_keyword(first)?;
    let correct = if first.starts_with("RW") { correct_gitolite_ref } else { correct_ref };
    let refs: Vec<String> = before.iter().map(|name| correct(name)).collect();
    match keyword {
        Keyword::Repo => line(&[
            &start(Keyword::Repo),
            &after.iter().map(|name| correct_repository(name)).collect::<Vec<_>>(),
        ]),
        Keyword::Group => {
            let mut names = [before, &people].concat();
            *names.first_mut()? = rest.first()?.trim_end_matches(':').into();
            line(&[&start(Keyword::Group), &names])
        }
        Keyword::Rule(Verb::Write | Verb::Force) if !refs.is_empty() => {
            line(&[&start(keyword), &people, &word("on"), &refs])
        }
        Keyword::Rule(Verb::Write | Verb::Force) => {
            let at = after.iter().position(|word| is_separator(word) || word.contains('/'));
            let Some(at) = at else { return line(&[&start(keyword), &people]) };
            let refs = after[at..].iter().filter(|word| !is_separator(word));
            line(&[
                &start(keyword),
                &people[..at],
                &word("on"),
                &refs.map(|r| correct_ref(r)).collect::<Vec<_>>(),
            ])
        }
        Keyword::Rule(Verb::Protect) => {
            let at = rest.iter().position(|word| word == "by" || word.starts_with('@')).unwrap_or(rest.len());
            let names = |words: &[String]| -> Vec<String> {
                words.iter().filter(|word| *word != "=" && !is_separator(word)).cloned().collect()
            };
            let refs: Vec<String> = names(&rest[..at]).iter().map(|name| correct_ref(name)).collect();
            let by = if at < rest.len() { word("by").to_vec() } else { Vec::new() };
            line(&[&start(Keyword::Rule(Verb::Protect)), &refs, &by, &names(&rest[at..])])
        }
        Keyword::Limit | Keyword::Moved => line(&[&start(keyword), before, after]),
        // Without its refs, the line would mean something else.
        _ if !refs.is_empty() => None,
        _ => line(&[&start(keyword), &people]),
    }
}

fn is_separator(word: &str) -> bool {
    word == "on" || word == "by" || PREPOSITIONS.contains(&word)
}

fn correct_who(name: &str) -> String {
    // The other synonyms, such as `public`, could be a user's name.
    let is_synonym = matches!(name, "*" | "@all" | "$authenticated" | "$anonymous");
    let group = BuiltInGroup::from_synonym(name.trim_start_matches('@')).filter(|_| is_synonym);
    group.map_or_else(|| name.into(), |group| format!("@{group}"))
}

fn correct_repository(name: &str) -> String {
    let name = name.trim_start_matches("./").trim_start_matches('/').replace("//", "/");
    let name =
        ["{user}", "{name}", "{username}"].iter().fold(name, |name, other| name.replace(other, "{owner}"));
    if name.is_empty() || name.ends_with('/') { name + "**" } else { name }
}

/// gitolite's patterns for refs are regular expressions that match the start of a name.
fn correct_gitolite_ref(name: &str) -> String {
    let corrected = correct_ref(name);
    let is_whole = name.ends_with('$') && !corrected.ends_with('*');
    if is_whole { corrected } else { format!("{}**", corrected.trim_end_matches('*')) }
}

fn correct_ref(name: &str) -> String {
    let name = name.trim_start_matches('^').trim_end_matches('$').replace(".*", "*");
    let name = name.replace("/USER/", "/{user}/").replace("{name}", "{user}").replace("{username}", "{user}");
    if name.ends_with('/') { name + "**" } else { name }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lines_of_gitolite_subversion_and_apache_are_translated() {
        for (written, meant) in [
            ("RW+ topic/ = alice @all", "force alice @authenticated on topic/**"),
            ("RW+ personal/USER/ = @all", "force @authenticated on personal/{user}/**"),
            ("RW main$ refs/tags/v rel/.* = ci", "write ci on main refs/tags/v** rel/**"),
            ("@devs = alice bob", "group devs alice bob"),
            ("write dave to release/*", "write dave on release/*"),
            ("[app:/]", "repo app"),
            ("alice = rw", "write alice"),
            ("devs: alice, bob", "group devs alice bob"),
        ] {
            assert_eq!(line(written).as_deref(), Some(meant));
        }
    }

    #[test]
    fn no_correction_widens_a_rule_by_dropping_its_refs() {
        for written in ["R main = bob", "deny bob on main"] {
            assert!(line(written).is_none() && misplaced_refs(written).is_some(), "{written}");
        }
    }
}
