//! The central access rules.

use super::{Report, Site};
use crate::acl::Files;
use crate::admin::accounts::{check_user_in, read_users};
use crate::identity::{Caller, ldap};

/// Returns the central rules, if they can be used.
pub fn check(site: Site, caller: &Caller, report: &mut Report) -> Option<Files> {
    let config = site.config;
    let files = match site.gate.acls.load(config, None, caller) {
        Ok(files) => files,
        Err(error) => {
            report.problem(error);
            return None;
        }
    };
    config.acl.iter().for_each(|file| report.add(Ok(format!("access rules {}", file.display()))));
    // With a broken source of logins, every name would look wrong.
    if let (0, Ok(users)) = (report.problems(), read_users(config)) {
        let can_log_in = |name: &[u8]| check_user_in(users.as_ref(), name, config).is_ok();
        files.doubtful_users(can_log_in).iter().for_each(|doubt| report.warn(doubt));
    }
    files.doubtful_refs().iter().for_each(|doubt| report.warn(doubt));
    let used = files.directory_groups(caller);
    let names: Vec<&str> = used.iter().map(|(_, name)| *name).collect();
    let ask = |ldap: &crate::config::Ldap| {
        ldap.url.hosts.iter().find_map(|host| ldap::look_up(ldap, host, &[], &names).ok())
    };
    let unknown = config.auth.ldap.as_ref().filter(|_| !names.is_empty()).and_then(ask).unwrap_or_default();
    for (place, name) in
        used.iter().filter(|(_, name)| matches!(unknown.groups.get(*name), Some(ldap::Answer::Nothing(_))))
    {
        report.problem(format_args!(
            "{place}: neither a file nor the directory has the group `@{name}`; mend its name"
        ));
    }
    Some(files)
}
