//! Patterns for the names of repositories and refs.
//!
//! A glob crate would compile a regular expression for each pattern on every CGI request, and has no
//! way to tie a segment to the caller's name.

use super::text::composed;
use bstr::{BStr, BString, ByteSlice};

/// Matching costs the number of wildcards times the name's length.
const MAX_LENGTH: usize = 1024;
/// Each of these stands for a user's name, the first in a repository's name and the second in a ref's.
const OWNER: &str = "{owner}";
const USER: &str = "{user}";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Piece {
    Text(BString),
    Star,
    DoubleStar,
    /// This is `**/` at the start of a segment, which also matches no folder at all.
    DoubleStarSlash,
    /// This is [`OWNER`] or [`USER`].
    User,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern(Vec<Piece>);

impl Pattern {
    pub fn repository(text: &str) -> Result<Self, String> {
        let name = text.strip_suffix("/.git").unwrap_or(text);
        let pattern = Self::parse(name.strip_suffix(".git").unwrap_or(name), OWNER)?;
        if pattern.0.iter().filter(|piece| **piece == Piece::User).count() > 1 {
            return Err(format!("`{text}` has more than one {OWNER}"));
        }
        Ok(pattern)
    }

    pub fn reference(text: &str) -> Result<Self, String> {
        if let Some(wrong) = [" ", "~", "^", ":", "\\", ".."].iter().find(|w| text.contains(**w)) {
            return Err(format!("`{text}` cannot match, since no ref has `{wrong}` in its name"));
        }
        Self::parse(&if text.starts_with("refs/") { text.into() } else { format!("refs/heads/{text}") }, USER)
    }

    fn parse(text: &str, placeholder: &str) -> Result<Self, String> {
        if text.len() > MAX_LENGTH {
            return Err(format!("a pattern is longer than {MAX_LENGTH} bytes"));
        }
        for segment in text.split('/') {
            let advice = match segment {
                "" if text.ends_with('/') => "ends with a slash; add `*` or `**` for what is below",
                "" => "has an empty segment; write it with no leading or doubled slash",
                "." | ".." => "has a `.` or `..` segment; write the name as it is under the root",
                _ if segment == placeholder => continue,
                _ if segment.contains(placeholder) => &format!("must have {placeholder} as a whole segment"),
                _ if segment.contains(['?', '[', '{']) || segment.contains("***") => {
                    &format!("is not understood; the wildcards are `*`, `**` and `{placeholder}`")
                }
                _ => continue,
            };
            return Err(format!("`{text}` {advice}"));
        }

        let text = composed(text.as_bytes());
        let (mut pieces, mut rest) = (Vec::new(), &text[..]);
        while !rest.is_empty() {
            let starts_segment = text[..text.len() - rest.len()].last().is_none_or(|byte| *byte == b'/');
            let (piece, length) = match rest {
                [b'*', b'*', b'/', ..] if starts_segment => (Piece::DoubleStarSlash, 3),
                [b'*', b'*', ..] => (Piece::DoubleStar, 2),
                [b'*', ..] => (Piece::Star, 1),
                [b'{', ..] => (Piece::User, placeholder.len()),
                _ => {
                    let length = rest.find_byteset("*{").unwrap_or(rest.len());
                    (Piece::Text(rest[..length].into()), length)
                }
            };
            pieces.push(piece);
            rest = &rest[length..];
        }
        Ok(Self(pieces))
    }

    /// Whether it has an `{owner}` or `{user}` segment.
    pub fn has_user(&self) -> bool {
        self.0.contains(&Piece::User)
    }

    /// Returns the one name that the pattern matches, if it has no wildcard.
    pub fn literal(&self) -> Option<&BStr> {
        match self.0.as_slice() {
            [Piece::Text(text)] => Some(text.as_bstr()),
            _ => None,
        }
    }

    /// Returns the [literal](Self::literal), or else the folders before the first wildcard, with
    /// their last slash.
    pub fn fixed_start(&self) -> &[u8] {
        match self.0.as_slice() {
            [Piece::Text(text)] => text,
            [Piece::Text(text), ..] => &text[..text.rfind_byte(b'/').map_or(0, |slash| slash + 1)],
            _ => b"",
        }
    }

    /// Returns the text that every matching name starts with.
    pub fn start(&self) -> &[u8] {
        match self.0.first() {
            Some(Piece::Text(text)) => text,
            _ => b"",
        }
    }

    /// Returns the text that every matching name ends with.
    pub fn end(&self) -> &[u8] {
        match self.0.last() {
            Some(Piece::Text(text)) => text,
            _ => b"",
        }
    }

    pub fn starts_with(&self, start: &str) -> bool {
        self.start().starts_with(start.as_bytes())
    }

    /// This is false only if no name matches both.
    pub fn may_overlap(&self, other: &Self) -> bool {
        match (self.literal(), other.literal()) {
            (Some(name), _) => other.matches(name),
            (_, Some(name)) => self.matches(name),
            _ => self.start().starts_with(other.start()) || other.start().starts_with(self.start()),
        }
    }

    /// `name` must be in the form that [`composed`] gives. `{owner}` and `{user}` match any one segment.
    pub fn matches(&self, name: &[u8]) -> bool {
        self.matches_with(name, None)
    }

    /// Whether `name` matches with `user` as its `{owner}` or `{user}` segment.
    pub fn is_owned_by(&self, name: &[u8], user: &[u8]) -> bool {
        self.has_user() && self.applies_to(Some(user)) && self.matches_with(name, Some(user))
    }

    /// This is false if the pattern needs a user's name, and `user` has none that is one segment.
    pub fn applies_to(&self, user: Option<&[u8]>) -> bool {
        !self.has_user() || user.is_some_and(|user| !user.contains(&b'/'))
    }

    /// As [`Self::matches`], but `{user}` matches only the name `user`, as plain text.
    pub fn matches_for(&self, name: &[u8], user: Option<&[u8]>) -> bool {
        self.applies_to(user) && self.matches_with(name, user)
    }

    fn matches_with(&self, name: &[u8], user: Option<&[u8]>) -> bool {
        match self.0.as_slice() {
            [Piece::Text(text)] => return text == name,
            [Piece::Text(text), ..] if !name.starts_with(text) => return false,
            _ => {}
        }
        // For each length, this says whether the pieces so far can match that much of the name.
        let mut reached = vec![false; name.len() + 1];
        reached[0] = true;
        for piece in &self.0 {
            let text = match piece {
                Piece::Text(text) => Some(text.as_slice()),
                Piece::User => user,
                _ => None,
            };
            let (before, mut open) = (reached.clone(), false);
            for (length, reached) in reached.iter_mut().enumerate() {
                let after_slash = name[..length].ends_with(b"/");
                open &= !after_slash || matches!(piece, Piece::DoubleStar | Piece::DoubleStarSlash);
                *reached = match (text, piece) {
                    (Some(text), _) => name[..length].ends_with(text) && before[length - text.len()],
                    (None, Piece::DoubleStarSlash) => before[length] || (open && after_slash),
                    (None, _) => before[length] || open,
                };
                open |= before[length];
            }
        }
        reached[name.len()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_star_stays_in_a_segment_and_two_cross_them() {
        for (pattern, name, expected) in [
            ("team/app.git", "team/app", true),
            ("team/app", "team/app2", false),
            ("team/*", "team/app", true),
            ("team/*", "team/a/b", false),
            ("*", "a/", false),
            ("team/**", "team/a/b", true),
            ("team/**", "team", false),
            ("**/app", "app", true),
            ("**/app", "a/b/app", true),
            ("**/app", "webapp", false),
            ("a/**/z", "a/z", true),
            ("*-*-x", "a-b-c-x", true),
            ("users/{owner}/*", "users/bob/app", true),
            ("users/{owner}/*", "users/bob/a/b", false),
        ] {
            let matches = Pattern::repository(pattern).unwrap().matches(name.as_bytes());
            assert_eq!(matches, expected, "{pattern} {name}");
        }
    }

    #[test]
    fn an_owner_is_one_whole_segment_and_never_a_pattern() {
        let pattern = Pattern::repository("users/{owner}/**").unwrap();
        assert!(pattern.is_owned_by(b"users/bob/a/b", b"bob"));
        for user in ["bo", "*", "bob/a", "a"] {
            assert!(!pattern.is_owned_by(b"users/bob/a/b", user.as_bytes()), "{user}");
        }
    }

    #[test]
    fn the_user_in_a_ref_is_one_whole_segment_and_never_a_pattern() {
        let (pattern, name) = (Pattern::reference("of/{user}/**").unwrap(), b"refs/heads/of/bob/a/b");
        assert!(pattern.matches_for(name, Some(b"bob")));
        for user in [None, Some("bo"), Some("Bob"), Some("*"), Some("**"), Some("{user}"), Some("bob/a")] {
            assert!(!pattern.matches_for(name, user.map(str::as_bytes)), "{user:?}");
        }
        for pattern in ["{user}-*", "of/x{user}", "of/{owner}/*", "{User}"] {
            assert!(Pattern::reference(pattern).is_err(), "{pattern}");
        }
    }

    #[test]
    fn patterns_that_could_never_match_are_mistakes() {
        for pattern in ["", "/a", "a/", "a//b", "../a", "a?", "{a,b}", "x{owner}", "{owner}/{owner}"] {
            assert!(Pattern::repository(pattern).is_err(), "{pattern}");
        }
    }
}
