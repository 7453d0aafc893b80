//! Lists the keys that exist and the values that they take, by asking the serde types that read
//! them.

use super::{Auth, Cache, Config, Ldap, Lfs, Limits, Push, Ssh, Upkeep, Web};
use serde::de::value::Error;
use serde::de::{DeserializeOwned, Deserializer, Error as _, Visitor};

pub const SAMPLE_LDAP_URL: &str = "\"ldaps://HOST/ou=people,dc=example,dc=com?uid\"";

/// Each kind of value has a sample and a description. A key is of the first kind that it accepts.
const VALUE_KINDS: [(&str, &str); 7] = [
    ("true", "true or false"),
    ("\"...\"", "text in quotes"),
    ("[\"...\"]", "a list in brackets"),
    ("\"30s\"", "a time in quotes"),
    ("\"512MiB\"", "a size in quotes"),
    ("100", "a positive whole number, without quotes"),
    (SAMPLE_LDAP_URL, "a URL in quotes"),
];

/// These keys belong to other programs. Each comes with what to do here instead.
const FOREIGN_KEYS: [(&[&str], &str); 25] = [
    (&["authname"], "write `realm = \"...\"` under [auth]"),
    (&["authuserfile"], "write `htpasswd = \"FILE\"` under [auth]"),
    (&["authgroupfile"], "write `groups = \"FILE\"` under [auth]"),
    (&["gitprojectroot", "projectroot"], "write `root = \"FOLDER\"` above the first [table]"),
    (&["githttpexportall"], "write `export_all = true` above the first [table]"),
    (&["url"], "write `url = \"ldaps://HOST/BASE?uid\"` under [auth.ldap]"),
    (&["binddn"], "write `bind_dn = \"...\"` under [auth.ldap]"),
    (
        &["bindpassword", "bindpw", "password"],
        "put the password in a file of its own, and write `bind_password_file = \"FILE\"` under [auth.ldap]",
    ),
    (&["trustedglobalcert"], "write `ca_file = \"FILE\"` under [auth.ldap]"),
    (&["trustedmode"], "write `starttls = true` under [auth.ldap], or use an ldaps:// URL"),
    (
        &["verifyservercert"],
        "certificates are always verified; name the server's own in `ca_file = \"FILE\"`",
    ),
    (
        &["trustedclientcert"],
        "the gate sends no client certificate; write `bind_dn = \"...\"` under [auth.ldap]",
    ),
    (&["dereferencealiases"], "aliases are followed unless `follow_aliases = false` is under [auth.ldap]"),
    (
        &["initialbindasuser", "initialbindpattern", "searchasuser", "compareasuser"],
        "a token brings no password to search with, so write `bind_dn = \"...\"` under [auth.ldap]",
    ),
    (
        &["remoteuserattribute", "remoteuserisdn"],
        "a user's name is the attribute in `url`, as in `url = \"ldaps://HOST/BASE?uid\"`",
    ),
    (
        &["groupattribute", "groupattributeisdn", "subgroupattribute", "subgroupclass", "maxsubgroupdepth"],
        "member, uniqueMember, memberUid and memberOf are all followed; write `group_base = \"DN\"` under [auth.ldap]",
    ),
    (
        &["referrals", "referralhoplimit"],
        "referrals are not followed; name a global catalog in `url`, as in HOST:3269",
    ),
    (&["timeout", "connectiontimeout"], "write `timeout = \"5s\"` under [auth.ldap]"),
    (
        &["retries", "retrydelay"],
        "each host is tried once; name several, as in `ldaps://HOST1 HOST2/BASE?uid`",
    ),
    (
        &["cachettl", "cacheentries", "opcachettl", "opcacheentries", "sharedcachesize", "sharedcachefile"],
        "to remember logins, write `login_time = \"60s\"` under [cache]",
    ),
    (
        &["bindauthoritative", "authbasicprovider"],
        "a name in the htpasswd file is checked there alone, and any other in the directory; remove the line",
    ),
    (&["charsetconfig"], "names and passwords are always UTF-8; remove the line"),
    (
        &["authorizeprefix"],
        "a user's attributes are not passed on, but hooks get REMOTE_USER; remove the line",
    ),
    (
        &["authtype", "comparednonserver", "connectionpoolttl", "librarydebug"],
        "the gate has no need of it; remove the line",
    ),
    (
        &["require"],
        "who gets in is for the access rules, as in `read @GROUP`; name their file with `acl = \"acl\"`",
    ),
];

/// Returns each table with its keys. The top of the file is called "".
pub fn tables() -> [(&'static str, &'static [&'static str]); 10] {
    [
        ("", fields::<Config>()),
        ("auth", fields::<Auth>()),
        ("auth.ldap", fields::<Ldap>()),
        ("limits", fields::<Limits>()),
        ("push", fields::<Push>()),
        ("cache", fields::<Cache>()),
        ("lfs", fields::<Lfs>()),
        ("ssh", fields::<Ssh>()),
        ("upkeep", fields::<Upkeep>()),
        ("web", fields::<Web>()),
    ]
}

pub fn keys_of(table: &str) -> Option<&'static [&'static str]> {
    tables().into_iter().find(|(name, _)| *name == table).map(|(_, keys)| keys)
}

/// Says what to write in place of a directive of Apache or another program.
pub fn foreign_advice(key: &str) -> Option<&'static str> {
    let key = key.to_ascii_lowercase().replace(['_', '-'], "");
    let key = key.trim_start_matches("authldap").trim_start_matches("ldap");
    FOREIGN_KEYS.iter().find(|(names, _)| names.contains(&key)).map(|(_, advice)| *advice)
}

/// A key that exists.
#[derive(Clone, Copy)]
pub struct ConfigKey {
    pub table: &'static str,
    pub name: &'static str,
}

impl ConfigKey {
    pub fn all() -> impl Iterator<Item = Self> {
        tables().into_iter().flat_map(|(table, names)| names.iter().map(move |name| Self { table, name }))
    }

    pub fn path(self) -> String {
        if self.table.is_empty() { self.name.into() } else { format!("{}.{}", self.table, self.name) }
    }

    pub fn accepts(self, value: &str) -> bool {
        let mut text = format!("{} = {value}\n", self.path());
        if self.table == "auth.ldap" && self.name != "url" {
            text += &format!("auth.ldap.url = {SAMPLE_LDAP_URL}\n");
        }
        toml::from_str::<Config>(&text).is_ok()
    }

    /// Returns a sample value, and the name of its kind.
    pub fn kind(self) -> (&'static str, &'static str) {
        VALUE_KINDS.into_iter().find(|(sample, _)| self.accepts(sample)).unwrap_or(("...", "another value"))
    }

    /// Guesses the valid value that `written` was meant to be.
    pub fn guess_value(self, written: &str) -> Option<String> {
        let uncommented = written.split(" #").next().unwrap_or(written).trim();
        let bare = uncommented.trim_end_matches([';', ',']).trim_matches(['"', '\'']);
        let truth = match bare.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => Some("true"),
            "false" | "no" | "off" => Some("false"),
            _ => None,
        };
        let mut guesses = vec![uncommented.to_owned(), written.to_owned()];
        match truth {
            Some(truth) => guesses.push(truth.into()),
            None if bare.is_empty() || bare.starts_with(['[', '{']) => {}
            None => {
                let words: Vec<&str> = bare.split_whitespace().collect();
                guesses.extend([bare.replace(',', "_"), format!("{bare:?}"), format!("{words:?}")]);
                guesses.extend(bare.parse::<u8>().map(|number| (number != 0).to_string()));
            }
        }
        guesses.into_iter().find(|guess| self.accepts(guess))
    }

    /// Returns `value` as a message may show it. A password is sometimes written in place of its
    /// file's name, so such a value is replaced by a sample.
    pub fn shown(self, value: Option<&str>) -> &str {
        value.filter(|_| !self.name.contains("password")).unwrap_or_else(|| self.kind().0)
    }
}

/// Returns the field names that serde's derived code for `T` asks a deserializer for.
fn fields<T: DeserializeOwned>() -> &'static [&'static str] {
    let mut names = &[][..];
    let _ = T::deserialize(FieldListener(&mut names));
    names
}

struct FieldListener<'a>(&'a mut &'static [&'static str]);

impl<'de> Deserializer<'de> for FieldListener<'_> {
    type Error = Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        *self.0 = fields;
        self.deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _visitor: V) -> Result<V::Value, Error> {
        Err(Error::custom("there are no values here"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_a_listed_table_or_takes_a_known_kind_of_value() {
        for key in ConfigKey::all().filter(|key| keys_of(&key.path()).is_none()) {
            assert!(key.accepts(key.kind().0), "{}", key.path());
        }
    }
}
