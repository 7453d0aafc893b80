//! Apache's `AuthLDAPURL` syntax: `ldap[s]://host[:port] …/base?attribute?scope?filter`.

use percent_encoding::percent_decode_str;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Hash)]
#[serde(try_from = "String")]
pub struct LdapUrl {
    pub tls: bool,
    /// Each is `host` or `host:port`. They are tried in this order.
    pub hosts: Vec<String>,
    pub base: String,
    pub attribute: String,
    pub one_level: bool,
    /// The filter always has its outer parentheses.
    pub filter: String,
}

impl TryFrom<String> for LdapUrl {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        let url = url.trim();
        refuse_apache_extras(url)?;
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let tls = match scheme.to_ascii_lowercase().as_str() {
            "ldap" => false,
            "ldaps" => true,
            _ => return Err("the URL must start with ldap:// or ldaps://".into()),
        };
        let (hosts, rest) = rest.split_once('/').unwrap_or((rest, ""));
        let mut hosts: Vec<String> = decoded(hosts)?.split_whitespace().map(Into::into).collect();
        if hosts.is_empty() {
            hosts.push("localhost".into());
        }
        if !hosts.iter().all(|host| is_host(host)) {
            return Err("the URL needs one or more of host[:port], separated by spaces".into());
        }

        let mut parts = rest.splitn(4, '?').map(decoded);
        let mut next = |default: &str| {
            let part = parts.next().transpose()?.filter(|part| !part.is_empty());
            Ok::<_, String>(part.unwrap_or_else(|| default.into()))
        };
        let (base, attributes) = (next("")?, next("uid")?);
        let (scope, filter) = (next("sub")?, next("none")?);

        // As in Apache, only the first attribute holds the name, and `base` means `sub`.
        let attribute = attributes.split(',').next().unwrap_or_default().trim().to_owned();
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-.;".contains(c);
        if attribute.is_empty() || !attribute.chars().all(allowed) {
            return Err(format!("{attribute:?} is not an attribute name"));
        }
        let one_level = match scope.to_ascii_lowercase().as_str() {
            "one" | "onelevel" | "onetree" => true,
            "sub" | "subtree" | "base" => false,
            _ => return Err(format!("the scope is {scope:?}; write `one` or `sub`")),
        };
        Ok(Self { tls, hosts, base, attribute, one_level, filter: strict_filter(&filter)? })
    }
}

/// Refuses what may follow `AuthLDAPURL` on Apache's line, but is no part of the URL.
fn refuse_apache_extras(url: &str) -> Result<(), String> {
    if url
        .to_ascii_lowercase()
        .split_whitespace()
        .skip(1)
        .any(|word| word.starts_with("ldap") && word.contains("://"))
    {
        return Err("there are two URLs; write one, as in `ldap://HOST1 HOST2/BASE?uid`".into());
    }
    let Some((before, mode)) = url.rsplit_once(char::is_whitespace) else { return Ok(()) };
    let ends_in_bare_filter = before.matches('?').count() >= 3 && !before.ends_with([')', '"', '?']);
    let advice = match mode.to_ascii_uppercase().as_str() {
        _ if ends_in_bare_filter => return Ok(()),
        "TLS" | "STARTTLS" => "add the line `starttls = true`",
        "SSL" => "start the URL with ldaps://",
        "NONE" => "start the URL with ldap://",
        _ => return Ok(()),
    };
    Err(format!("`{mode}` is no part of the URL; remove it, and {advice}"))
}

/// Makes one RFC 4515 filter from what Apache and OpenLDAP's library accept: `none`, no outer
/// parentheses, spaces between the parts, and several filters in a row.
fn strict_filter(written: &str) -> Result<String, String> {
    let written = written.trim();
    if written.eq_ignore_ascii_case("none") {
        return Ok("(objectClass=*)".into());
    }
    let whole = if written.starts_with('(') { written.to_owned() } else { format!("({written})") };
    let mut filter = String::new();
    for c in whole.chars() {
        let is_between_parts = ["(", ")", "(&", "(|", "(!"].iter().any(|end| filter.ends_with(end));
        if !(c.is_whitespace() && is_between_parts) {
            filter.push(c);
        }
    }
    let all = format!("(&{filter})");
    [filter, all].into_iter().find(|filter| ldap3::parse_filter(filter).is_ok()).ok_or_else(|| {
        format!(
            "{written:?} is not an LDAP filter; write it like (objectClass=person), with nothing after it"
        )
    })
}

fn decoded(part: &str) -> Result<String, String> {
    let text = percent_decode_str(part).decode_utf8();
    text.map(Into::into).map_err(|_| "the URL's %-escapes are not UTF-8".into())
}

fn is_host(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    match name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<LdapUrl, String> {
        url.to_owned().try_into()
    }

    #[test]
    fn apaches_defaults_and_host_lists_are_understood() {
        let url = parse("ldap://a.test [::1]:1389/ou=My%20People,dc=test").unwrap();
        assert_eq!(url.hosts, ["a.test", "[::1]:1389"]);
        assert_eq!((&*url.base, &*url.attribute), ("ou=My People,dc=test", "uid"));
        assert_eq!((&*url.filter, url.one_level, url.tls), ("(objectClass=*)", false, false));

        let url = parse("ldaps://a.test/dc=test?mail,cn?one?objectClass=user").unwrap();
        assert_eq!((&*url.attribute, &*url.filter), ("mail", "(objectClass=user)"));
        assert!(url.one_level && url.tls);
        assert_eq!(parse("ldap:///dc=test").unwrap().hosts, ["localhost"]);
    }

    #[test]
    fn each_wrong_part_is_named() {
        for (url, cause) in [
            ("http://a.test/", "ldap://"),
            ("ldap://a.test/dc=test?uid STARTTLS", "starttls = true"),
            ("ldap://a.test/dc=test?uid?sub?(a=b) SSL", "ldaps://"),
            ("ldap://a.test/dc=test ldap://b.test/dc=test", "HOST1 HOST2"),
            ("ldap://a.test:99999/dc=test", "host"),
            ("ldap://a.test/dc=test?u)id", "attribute"),
            ("ldap://a.test/dc=test?uid?all", "scope"),
            ("ldap://a.test/dc=test?uid?sub?(a=b", "filter"),
        ] {
            assert!(parse(url).unwrap_err().contains(cause), "{url}");
        }
    }
}
