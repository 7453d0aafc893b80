//! A web server's list of groups. It has commas between the names, but a DN has commas inside it too, so
//! nothing shows where one DN ends and the next begins.

use crate::identity::ldap::Dn;

/// Splits the list into names. The comma in `cn=guests\, admins` separates nothing, or that group
/// would get the rights of `admins`.
pub fn names(list: &str) -> impl Iterator<Item = &str> {
    Dn::split(list, ',').into_iter().map(str::trim).filter(|name| !name.is_empty())
}

/// A list that is cut at each comma, and at each semicolon, which Apache's LDAP module puts between
/// values.
pub struct ListParts(Vec<Dn>);

impl ListParts {
    pub fn of(names: &[String]) -> Self {
        Self(names.iter().flat_map(|name| Dn::split(name, ';')).map(Dn::new).collect())
    }

    /// Whether some reading of the list has `group`, as a DN, as the `cn` of one, or as a plain name.
    pub fn may_name(&self, group: &str) -> bool {
        let wanted: Vec<Dn> = Dn::split(group, ',').into_iter().map(Dn::new).collect();
        let as_common_name = Dn::new(&format!("cn={}", ldap3::dn_escape(group)));
        self.0.contains(&as_common_name) || self.0.windows(wanted.len()).any(|run| run == wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::identity::groups::key;

    fn may_name(list: &str, group: &str) -> bool {
        ListParts::of(&names(list).map(String::from).collect::<Vec<_>>()).may_name(&key(group))
    }

    #[test]
    fn a_dn_is_found_wherever_it_stands_and_however_it_is_spelt() {
        for list in [
            "cn=temps,dc=test",
            "devs, CN=Temps, DC=test,cn=other,dc=test",
            "cn=other,dc=test; cn=temps,dc=test",
        ] {
            assert!(may_name(list, "cn=temps,dc=test") && may_name(list, "temps"), "{list}");
        }
        assert!(may_name(r"cn=Sales\, East,dc=test", r"cn=sales\2C east,dc=test"));
    }

    #[test]
    fn parts_of_other_groups_do_not_make_a_dn() {
        assert!(!may_name("cn=temps,ou=other,dc=test", "cn=temps,dc=test"));
        assert!(!may_name("cn=devs,ou=temps,dc=test", "temps"));
    }
}
