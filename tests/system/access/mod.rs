//! Logins and access rules.

mod active_directory;
mod apache_ldap;
mod callers;
mod fail2ban;
mod hook_variables;
mod htpasswd;
mod ldap_groups;
mod ldap_logins;
mod meaning;
mod own_hooks;
mod properties;
mod ref_rules;
mod review;
mod rewinds;
mod routes;
mod servers;
mod throttle;
mod tokens;
mod user_command;
mod web_server_logins;

use crate::common::access::*;
use crate::harness::*;
