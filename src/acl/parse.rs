//! The grammar of ACL files. What could be meant in two ways is a mistake.

use super::limit::LimitLine;
use super::{Acl, Block, Place, Statement, Verb, Who, mend};
use crate::base::pattern::Pattern;
use crate::base::text::{COLOURS, Mistake, as_text, composed, is_invisible, loose, suggestion};
use crate::identity::groups;
use std::collections::HashSet;

pub const BUILT_IN_GROUPS: [&str; 3] = ["anyone", "authenticated", "owner"];

/// Mistakes for which the right line is worked out. A request pays for that too.
const MAX_MENDED: usize = 1000;

/// Each verb with its form.
const VERBS: [(&str, Verb, &str); 8] = [
    ("read", Verb::Read, "read WHO..."),
    ("write", Verb::Write, "write WHO... [on REF...]"),
    ("force", Verb::Force, "force WHO... [on REF...]"),
    ("create", Verb::Create, "create WHO..."),
    ("protect", Verb::Protect, "protect REF... [by WHO...]"),
    ("deny", Verb::Deny, "deny WHO..."),
    ("archived", Verb::Archived, "archived"),
    ("gone", Verb::Gone, "gone"),
];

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
}

struct Parser {
    acl: Acl,
    place: Place,
    line: usize,
    used_groups: HashSet<String>,
}

/// The rules in `text`, or its first mistake.
pub fn parse(text: &str, place: Place) -> Result<Acl, Mistake> {
    let (acl, mistakes) = read(text.as_bytes(), place);
    mistakes.into_iter().next().map_or(Ok(acl), Err)
}

/// With all mistakes, in order. Rules that come with a mistake lack its line, and must not be used.
pub(super) fn read(bytes: &[u8], place: Place) -> (Acl, Vec<Mistake>) {
    let (text, mut mistakes) = as_text(bytes);
    let mut parser = Parser::new(place);
    for line in text.lines() {
        parser.line += 1;
        if let Err(mut message) = parser.add_line(line) {
            if mistakes.len() < MAX_MENDED
                && let Some(mended) = mend::line(line)
            {
                message = mend::advising(&message, &mended);
                // The lines below are judged as if this one were right.
                let _ = parser.add_line(&mended);
            } else if let Some(cause) = mend::misplaced_refs(line) {
                message = cause.into();
            } else if mend::starts_block(line) && place == Place::Central {
                parser.open_unknown_block();
            }
            mistakes.push(Mistake { line: parser.line, message });
        }
    }
    mistakes.sort_by_key(|mistake| mistake.line);
    let Acl { outside_groups, groups, .. } = &mut parser.acl;
    outside_groups.retain(|(_, group)| !groups.contains(group));
    (parser.acl, mistakes)
}

/// Whether `line` has the form of a statement, wherever it stands.
pub(super) fn is_well_formed(line: &str) -> bool {
    let mut parser = Parser::new(Place::Central);
    let block = if line.starts_with("moved") { "repo -" } else { "repo {owner}" };
    parser.add_line(block).and_then(|()| parser.add_line(line)).is_ok()
}

/// The words with which a line can start.
pub(super) fn keywords() -> impl Iterator<Item = &'static str> + Clone {
    VERBS.iter().map(|(name, ..)| *name).chain(["limit", "moved", "group", "repo"])
}

pub(super) fn words(line: &str) -> Result<Vec<Word<'_>>, String> {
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

fn needs_block(keyword: &str) -> String {
    format!("`{keyword}` needs a `repo` line above it, such as `repo **` for all repositories")
}

impl Parser {
    fn new(place: Place) -> Self {
        let mut acl = Acl::default();
        if place == Place::InRepository {
            acl.blocks.push(Block::default());
        }
        Self { acl, place, line: 0, used_groups: HashSet::new() }
    }

    fn add_line(&mut self, line: &str) -> Result<(), String> {
        self.add(&words(line)?)
    }

    /// In place of a `repo` line that cannot be read, so that its statements are not blamed for that.
    fn open_unknown_block(&mut self) {
        let repositories = Pattern::repository("{owner}").into_iter().collect();
        self.acl.blocks.push(Block { line: self.line, repositories, ..Block::default() });
    }

    fn add(&mut self, words: &[Word]) -> Result<(), String> {
        match words {
            [] => Ok(()),
            [first, rest @ ..] if first.is("group") => self.group(rest),
            [first, rest @ ..] if first.is("repo") => self.repo(rest),
            [first, rest @ ..] if first.is("limit") => self.limit(rest),
            [first, rest @ ..] if first.is("moved") => {
                self.acl.add_move(self.line, &rest.iter().map(|word| word.text).collect::<Vec<_>>())
            }
            [first, rest @ ..] => self.statement(*first, rest),
        }
    }

    fn group(&mut self, words: &[Word]) -> Result<(), String> {
        let (name, members) = words.split_first().ok_or("write `group NAME WHO...`")?;
        let name = groups::key(name.text.trim_start_matches('@').trim_matches('"'));
        if name.ends_with(':') {
            return Err("write `group NAME WHO...`, with no colon".into());
        }
        if BUILT_IN_GROUPS.contains(&name.as_str()) {
            return Err(format!("`@{name}` is built in; give the group another name"));
        }
        for member in members {
            match self.who(*member)? {
                Who::Owner => return Err("`@owner` cannot be in a group; name it in the rule".into()),
                member => self.acl.memberships.entry(member).or_default().push(name.clone()),
            }
        }
        self.acl.groups.insert(name);
        Ok(())
    }

    fn repo(&mut self, words: &[Word]) -> Result<(), String> {
        if self.place == Place::InRepository {
            return Err("a repository's own file takes no `repo` line; remove it".into());
        }
        if words.is_empty() {
            return Err("write `repo PATTERN...`".into());
        }
        let repositories =
            words.iter().map(|word| Pattern::repository(word.text)).collect::<Result<_, _>>()?;
        self.acl.blocks.push(Block { line: self.line, repositories, ..Block::default() });
        Ok(())
    }

    fn limit(&mut self, words: &[Word]) -> Result<(), String> {
        let words: Vec<&str> = words.iter().map(|word| word.text).collect();
        let limit = LimitLine::parse(self.line, &words)?;
        let block = self.acl.blocks.last_mut().ok_or_else(|| needs_block("limit"))?;
        block.limits.push(limit);
        Ok(())
    }

    fn statement(&mut self, first: Word, words: &[Word]) -> Result<(), String> {
        let Some(&(name, verb, form)) = VERBS.iter().find(|(name, ..)| first.is(name)) else {
            let known = keywords();
            let mut advice = suggestion(first.text, known.clone());
            if advice.is_empty() {
                advice = format!("; a line starts with one of {}", known.collect::<Vec<_>>().join(", "));
            }
            return Err(format!("unknown statement `{}`{advice}", first.text));
        };
        let is_keyword = |word: &Word| word.is("on") || word.is("by");
        let (who, refs) = match (verb, words.iter().position(is_keyword).map(|at| words.split_at(at))) {
            (Verb::Archived | Verb::Gone, _) if words.is_empty() => (words, words),
            (Verb::Archived | Verb::Gone, _) => return Err(format!("`{name}` stands alone on its line")),
            (Verb::Protect, None) if !words.is_empty() => (&[][..], words),
            (_, None) if !words.is_empty() => (words, &[][..]),
            (Verb::Protect, Some((refs @ [_, ..], [by, who @ ..]))) if by.is("by") && !who.is_empty() => {
                (who, refs)
            }
            (Verb::Write | Verb::Force, Some((who @ [_, ..], [on, refs @ ..])))
                if on.is("on") && !refs.is_empty() =>
            {
                (who, refs)
            }
            _ => return Err(format!("write `{form}`")),
        };
        if who.iter().chain(refs).any(is_keyword) || refs.iter().any(|r| !r.quoted && r.text.starts_with('@'))
        {
            return Err(format!("write `{form}`"));
        }
        let who: Vec<Who> = who.iter().map(|word| self.who(*word)).collect::<Result<_, _>>()?;
        let refs = refs.iter().map(|word| Pattern::reference(word.text)).collect::<Result<_, _>>()?;

        let block = self.acl.blocks.last_mut().ok_or_else(|| needs_block(name))?;
        if who.contains(&Who::Owner) && !block.repositories.iter().any(Pattern::has_owner) {
            let example = "as in `repo users/{owner}/*`";
            return Err(format!(
                "`@owner` needs an {{owner}} segment in the `repo` line above it, {example}"
            ));
        }
        if verb == Verb::Create && self.place == Place::InRepository {
            return Err("`create` has no meaning inside a repository; move it to the central file".into());
        }
        block.statements.push(Statement { line: self.line, verb, who, refs });
        Ok(())
    }

    fn who(&mut self, word: Word) -> Result<Who, String> {
        let Some(group) = word.text.strip_prefix('@') else {
            if !word.quoted && word.text.contains('*') {
                let advice = "for everybody write @authenticated or @anyone, and before refs write `on`";
                return Err(format!("`{}` is not a user; {advice}", word.text));
            }
            let name = composed(word.text.as_bytes()).into_owned();
            if !name.iter().all(|byte| byte.is_ascii_graphic() && !byte.is_ascii_uppercase()) {
                self.acl.spellings.entry(loose(&name)).or_default().insert(name.clone());
            }
            return Ok(Who::User(name));
        };
        let group = groups::key(group.trim_matches('"'));
        Ok(match group.as_str() {
            "" => return Err("`@` needs a group's name right after it".into()),
            "anyone" => Who::Anyone,
            "authenticated" => Who::Authenticated,
            "owner" => Who::Owner,
            _ => {
                if self.used_groups.insert(group.clone()) {
                    self.acl.outside_groups.push((self.line, group.clone()));
                }
                Who::Group(group)
            }
        })
    }
}
