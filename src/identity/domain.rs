//! Names with a Kerberos realm or a Windows domain: `bob@EXAMPLE.TEST` and `EXAMPLE\bob`.

use bstr::ByteSlice;

/// Returns `name` without its domain, if that is one of `domains`.
pub fn strip_listed<'a>(name: &'a [u8], domains: &[String]) -> &'a [u8] {
    let is_listed =
        |domain: &[u8]| domains.iter().any(|listed| listed.as_bytes().eq_ignore_ascii_case(domain));
    let parts = name.rsplit_once_str("@").or(name.split_once_str("\\").map(|(domain, user)| (user, domain)));
    match parts {
        Some((user, domain)) if !user.is_empty() && is_listed(domain) => user,
        _ => name,
    }
}

/// Returns `name` without any domain, if it has one. That may be somebody else's name, so only
/// `deny` may use it.
pub fn strip_any(name: &[u8]) -> Option<&[u8]> {
    let before_realm = name.split_str("@").next()?;
    before_realm.rsplit_str("\\").find(|part| !part.is_empty()).filter(|user| *user != name)
}

/// Returns the names that [`strip_listed`] turns into `name`.
pub fn qualified(name: &[u8], domains: &[String]) -> impl Iterator<Item = Vec<u8>> {
    let domains = domains.iter().map(String::as_bytes);
    domains.flat_map(move |domain| [[name, b"@", domain].concat(), [domain, b"\\", name].concat()])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_listed_domain_comes_off_for_grants() {
        let domains = ["EXAMPLE.TEST".to_owned()];
        for name in ["bob@EXAMPLE.TEST", "bob@example.test", r"EXAMPLE.TEST\bob"] {
            assert_eq!(strip_listed(name.as_bytes(), &domains), b"bob");
        }
        for name in ["bob@OTHER", "bob@EXAMPLE.TEST@OTHER", r"EXAMPLE.TEST\bob@OTHER", "@EXAMPLE.TEST", "bob"]
        {
            assert_eq!(strip_listed(name.as_bytes(), &domains), name.as_bytes());
        }
    }

    #[test]
    fn every_domain_comes_off_for_deny() {
        for name in ["bob@OTHER", r"OTHER\bob", r"A\bob@B", r"bob\@corp.test@REALM"] {
            assert_eq!(strip_any(name.as_bytes()), Some(&b"bob"[..]));
        }
        assert_eq!([strip_any(b"bob"), strip_any(b"@OTHER")], [None, None]);
    }
}
