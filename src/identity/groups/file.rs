//! Apache's group file: lines of `name: user user "two words"`, which a backslash continues.
//!
//! Apache takes all that follows the colon for names, commas and remarks included. Here such a line is
//! read as it was meant, and the difference is noted for `check`.

use crate::base::text::{self, LineError, composed, is_invisible, ldap_normalized};
use std::collections::HashMap;
use std::sync::OnceLock;

#[derive(Debug, Default)]
pub struct GroupFile {
    /// Maps each group to the first line that defines it.
    groups: HashMap<String, usize>,
    /// Maps each user to the groups that list them.
    memberships: HashMap<Vec<u8>, Vec<Membership>>,
    /// Maps each [`ldap_normalized`] name to the users that are spelt like it.
    spellings: OnceLock<HashMap<String, Vec<Vec<u8>>>>,
    /// These lines are read differently by Apache, or probably do not mean what they say.
    pub warnings: Vec<LineError>,
}

#[derive(Debug)]
pub struct Membership {
    pub line: usize,
    pub group: String,
}

/// A line, joined with the lines that continue it.
#[derive(Default)]
struct LogicalLine {
    line: usize,
    text: String,
    /// This says how Apache would read the line, if that differs.
    apache_difference: Option<&'static str>,
}

impl GroupFile {
    /// Lines with a mistake are left out.
    pub fn parse(bytes: &[u8]) -> (Self, Vec<LineError>) {
        let (text, mut mistakes) = text::as_text(bytes);
        let mut file = Self::default();
        for mut logical in logical_lines(&text) {
            if let Err(message) = file.add(&mut logical) {
                mistakes.push(LineError { line: logical.line, message });
            }
        }
        mistakes.sort_by_key(|mistake| mistake.line);
        (file, mistakes)
    }

    fn add(&mut self, logical: &mut LogicalLine) -> Result<(), String> {
        let (line, text) = (logical.line, logical.text.trim());
        if text.is_empty() {
            return Ok(());
        }
        if text.starts_with('#') {
            if logical.apache_difference == Some(COMMENT_HIDES_GROUP) {
                self.warnings.push(LineError { line, message: COMMENT_HIDES_GROUP.into() });
            }
            return Ok(());
        }
        let Some((written, rest)) = text.split_once(':') else {
            let (name, rest) = text.split_once([' ', '\t', '=']).unwrap_or((text, ""));
            let members = rest.trim_start().trim_start_matches('=').trim_start();
            return Err(format!("the colon is missing; write `{name}: {members}`"));
        };
        let name = written.trim().trim_start_matches('@').trim_matches('"');
        if name != written.trim() {
            logical.apache_difference =
                Some("Apache takes the `@` or the quotes for part of the group's name");
        }
        let rest = rest.trim_start_matches(':');
        let in_etc_group = etc_group_members(rest);
        let members = members(in_etc_group.unwrap_or(rest), &mut logical.apache_difference)?;
        if in_etc_group.is_some() {
            logical.apache_difference = Some("Apache does not read the lines of /etc/group");
        }
        if let Some(next) = members.iter().find(|member| member.ends_with(':')) {
            let message = format!(
                "`{next}` and the names after it count as members of `{name}`; give each group a line of its own, \
                 with no backslash before it"
            );
            self.warnings.push(LineError { line, message });
            logical.apache_difference = None;
        }
        if let Some(apache_difference) = logical.apache_difference {
            let quoted = |member: &String| match member.contains([' ', ',', ';', '#']) {
                true => format!("\"{member}\""),
                false => member.clone(),
            };
            let members: Vec<String> = members.iter().map(quoted).collect();
            let message = format!("{apache_difference}; write `{name}: {}`", members.join(" "));
            self.warnings.push(LineError { line, message });
        }
        let group = super::key(name);
        for member in members {
            let groups = self.memberships.entry(composed(member.as_bytes()).into_owned()).or_default();
            groups.push(Membership { line, group: group.clone() });
        }
        self.groups.entry(group).or_insert(line);
        Ok(())
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.groups.keys().map(String::as_str)
    }

    /// Returns the first line that defines `group`, or `None` if the file does not have it.
    pub fn line_of(&self, group: &str) -> Option<usize> {
        self.groups.get(group).copied()
    }

    pub fn memberships(&self) -> impl Iterator<Item = (&[u8], &Membership)> {
        self.memberships.iter().flat_map(|(user, groups)| groups.iter().map(|group| (&user[..], group)))
    }

    pub(super) fn groups_of(&self, user: &[u8]) -> impl Iterator<Item = &str> {
        self.memberships.get(user).into_iter().flatten().map(|membership| membership.group.as_str())
    }

    pub(super) fn groups_of_any_spelling(&self, name: &str) -> impl Iterator<Item = &str> {
        let spellings = self.spellings.get_or_init(|| {
            let mut spellings = HashMap::<_, Vec<_>>::new();
            for user in self.memberships.keys() {
                spellings.entry(ldap_normalized(user)).or_default().push(user.clone());
            }
            spellings
        });
        spellings.get(name).into_iter().flatten().flat_map(|user| self.groups_of(user))
    }
}

const COMMENT_HIDES_GROUP: &str =
    "the comment ends in a backslash, and so hides the group on the next line; remove it";

/// Joins continued lines, and removes comments, colour codes and invisible characters.
fn logical_lines(text: &str) -> Vec<LogicalLine> {
    let (mut joined, mut logical) = (Vec::new(), LogicalLine::default());
    for (number, written) in (1..).zip(text.lines()) {
        let uncoloured = text::without_colours(written);
        let line = uncoloured.trim_end();
        if logical.text.is_empty() {
            logical.line = number;
        }
        let mut part = line.strip_suffix('\\').unwrap_or(line);
        let is_unseen = |c: char| is_invisible(c) && !c.is_whitespace();
        if logical.text.trim_start().starts_with('#') {
            logical.apache_difference =
                (part.contains(':') && !part.trim_start().starts_with('#')).then_some(COMMENT_HIDES_GROUP);
        } else if let Some(start) =
            comment_start(part).filter(|start| !logical.text.is_empty() || !part[..*start].trim().is_empty())
        {
            logical.apache_difference = Some("Apache takes the words of a remark for members");
            part = &part[..start];
        } else if part.contains(is_unseen) {
            logical.apache_difference =
                Some("Apache takes an invisible character on this line for part of a name");
        }
        if uncoloured != written {
            logical.apache_difference =
                Some("Apache takes the terminal's colour codes on this line for part of a name");
        }
        logical.text.extend(part.chars().filter(|c| !is_unseen(*c)));
        if !line.ends_with('\\') {
            joined.push(std::mem::take(&mut logical));
        }
    }
    joined.push(logical);
    joined
}

/// Returns `None` if `c` opens no quote.
fn closing_quote(c: char) -> Option<char> {
    match c {
        '"' | '\'' => Some(c),
        '“' => Some('”'),
        '‘' => Some('’'),
        _ => None,
    }
}

/// Finds a `#` that starts a word outside of quotes.
fn comment_start(line: &str) -> Option<usize> {
    let (mut starts_word, mut quote) = (true, None);
    for (at, c) in line.char_indices() {
        match quote {
            Some(end) if c == end => quote = None,
            Some(_) => {}
            None if starts_word && c == '#' => return Some(at),
            None if starts_word => quote = closing_quote(c),
            None => {}
        }
        starts_word = c.is_whitespace() || ":,;".contains(c);
    }
    None
}

/// Returns `alice,bob` for `x:1001:alice,bob`, which follows a group's name in /etc/group.
fn etc_group_members(rest: &str) -> Option<&str> {
    let (number, members) =
        ["x:", "*:"].iter().find_map(|password| rest.strip_prefix(password))?.split_once(':')?;
    number.parse::<u32>().is_ok().then_some(members)
}

fn members(mut rest: &str, apache_difference: &mut Option<&'static str>) -> Result<Vec<String>, String> {
    if rest.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        *apache_difference = Some("Apache takes the no-break space on this line for part of a name");
    }
    let mut members = Vec::new();
    while let Some(first) = rest.trim_start().chars().next() {
        rest = rest.trim_start();
        if let Some(end) = closing_quote(first) {
            if !first.is_ascii() {
                *apache_difference = Some("Apache takes curly quotes for part of a name");
            }
            let member;
            (member, rest) = quoted(&rest[first.len_utf8()..], end)?;
            members.push(member);
            continue;
        }
        let mut word = rest.split(char::is_whitespace).next().unwrap_or(rest);
        // The commas inside a certificate's subject, such as `CN=bob,O=Example`, are its own.
        let is_subject = word.contains('=');
        let end = if is_subject {
            word.trim_end_matches([',', ';']).len()
        } else {
            word.find([',', ';']).unwrap_or(word.len())
        };
        if end < word.len() {
            *apache_difference = Some("Apache takes a comma or a semicolon for part of a name");
        }
        rest = &rest[word.len().min(end + 1)..];
        word = &word[..end];
        if word.ends_with('#') {
            *apache_difference =
                Some("a `#` with no space before it is part of a name, and starts no remark");
        }
        if !word.is_empty() {
            members.push(word.replace("\\\\", "\\"));
        }
    }
    Ok(members)
}

/// Returns the name up to the quote `end`, and what follows it. As in Apache, a backslash escapes
/// itself and the quote.
fn quoted(text: &str, end: char) -> Result<(String, &str), String> {
    let (mut name, mut chars) = (String::new(), text.chars());
    while let Some(c) = chars.next() {
        match c {
            _ if c == end => return Ok((name, chars.as_str())),
            '\\' if chars.as_str().starts_with(['\\', end]) => name.extend(chars.next()),
            _ => name.push(c),
        }
    }
    Err(format!("a quote is not closed; write `{end}` after the name"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members_of(file: &GroupFile) -> Vec<&str> {
        let mut users: Vec<_> = file.memberships().map(|(user, _)| str::from_utf8(user).unwrap()).collect();
        users.sort();
        users
    }

    #[test]
    fn quotes_and_continued_lines_are_read_as_apache_reads_them() {
        let (file, mistakes) = GroupFile::parse(b"# team\nDevs: alice \\\n \"bob b\" CN=c,O=d\n");
        assert_eq!(members_of(&file), ["CN=c,O=d", "alice", "bob b"]);
        assert_eq!(file.line_of("devs"), Some(2));
        assert!(mistakes.is_empty() && file.warnings.is_empty());
    }

    #[test]
    fn a_line_that_apache_would_misread_is_read_as_meant_with_a_warning() {
        for line in
            ["devs: alice, bob", "devs: alice bob # carol", "devs:x:1001:alice,bob", "@devs: alice bob"]
        {
            let (file, _) = GroupFile::parse(line.as_bytes());
            assert_eq!(members_of(&file), ["alice", "bob"], "{line}");
            assert!(file.warnings[0].message.ends_with("write `devs: alice bob`"), "{line}");
        }
    }

    #[test]
    fn a_line_with_a_mistake_is_reported_and_gives_nobody_a_group() {
        let (file, mistakes) = GroupFile::parse(b"devs alice\nops: bob \"carol\n");
        assert_eq!(mistakes.iter().map(|mistake| mistake.line).collect::<Vec<_>>(), [1, 2]);
        assert!(members_of(&file).is_empty());
    }
}
