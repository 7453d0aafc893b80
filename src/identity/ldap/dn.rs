//! Distinguished names (RFC 4514), in one spelling.

use crate::base::text::case_folded;
use std::fmt;

/// The parts run from the entry upward. Case, spaces and the way a character is escaped are
/// normalized.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Dn(Vec<String>);

impl Dn {
    pub fn new(text: &str) -> Self {
        let parts = Self::split(text, ',').into_iter().filter(|part| !part.trim().is_empty());
        Self(parts.map(normalize_part).collect())
    }

    /// Returns `None` if `name` is a group's plain name and not a DN.
    pub fn of_group(name: &str) -> Option<Self> {
        let dn = name.contains('=').then(|| Self::new(name))?;
        (dn.0.len() > 1 && dn.0.iter().all(|part| part.contains('='))).then_some(dn)
    }

    /// Splits at each `separator` that no backslash escapes.
    pub fn split(text: &str, separator: char) -> Vec<&str> {
        let mut is_escaped = false;
        let is_separator = |c: char| {
            let is_separator = c == separator && !is_escaped;
            is_escaped = c == '\\' && !is_escaped;
            is_separator
        };
        text.split(is_separator).collect()
    }

    pub fn is_under(&self, base: &Self) -> bool {
        self.0.ends_with(&base.0)
    }

    /// Returns `corp.test` for an entry under `dc=corp,dc=test`.
    pub fn dns_domain(&self) -> String {
        self.0.iter().filter_map(|part| part.strip_prefix("dc=")).collect::<Vec<_>>().join(".")
    }

    /// Returns the value of the first part: `devs` in `cn=devs,dc=test`.
    pub fn first_value(&self) -> String {
        self.0
            .first()
            .and_then(|part| part.split_once('='))
            .map(|(_, value)| unescaped(value))
            .unwrap_or_default()
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(","))
    }
}

fn normalize_part(part: &str) -> String {
    let normalize = |pair: &str| match pair.split_once('=') {
        Some((attribute, value)) => {
            let value = case_folded(&unescaped(value)).split_whitespace().collect::<Vec<_>>().join(" ");
            format!("{}={}", attribute.trim().to_ascii_lowercase(), ldap3::dn_escape(value))
        }
        None => case_folded(pair.trim()),
    };
    let mut pairs: Vec<String> = Dn::split(part, '+').into_iter().map(normalize).collect();
    pairs.sort();
    pairs.join("+")
}

fn unescaped(value: &str) -> String {
    let (mut bytes, mut rest) = (Vec::new(), value.as_bytes());
    while let [first, after @ ..] = rest {
        let coded = after.get(..2).and_then(|digits| hex::decode(digits).ok());
        let (byte, length) = match (first, coded, after) {
            (b'\\', Some(coded), _) => (coded[0], 3),
            (b'\\', None, [escaped, ..]) => (*escaped, 2),
            _ => (*first, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_spaces_and_escapes_make_no_difference() {
        assert_eq!(
            Dn::new(r"CN=Test\, José , OU = A+L=b,dc=test"),
            Dn::new(r"cn=test\2C jos\C3\A9,l=B+ou=a,DC=test")
        );
        assert!(Dn::new("cn=a,ou=b,dc=test").is_under(&Dn::new("OU=b, dc=test")));
        assert!(!Dn::new(r"cn=a\,ou=b,dc=test").is_under(&Dn::new("ou=b,dc=test")));
    }

    #[test]
    fn a_plain_name_may_hold_a_comma_or_an_equals_sign() {
        assert!(["a=b", "Sales, East", "a=b, c"].iter().all(|name| Dn::of_group(name).is_none()));
    }
}
