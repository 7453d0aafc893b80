//! The variables that sshd lets a client set. The gate cannot tell them from the administrator's.

use super::Report;
use crate::config;
use crate::front::ssh::sshd_config::SshdConfig;

const GATE_VARIABLES: [&str; 4] =
    [config::VARIABLE, "GIT_HTTP_EXPORT_ALL", "GIT_NAMESPACE", "GIT_PROJECT_ROOT"];

pub fn check(report: &mut Report) {
    for accepted in SshdConfig::read().accepted {
        if GATE_VARIABLES.iter().any(|name| accepted.may_match(name)) {
            report.warn(format_args!(
                "{}: `AcceptEnv {}` lets SSH clients set variables that steer the gate; of git's variables, \
                 accept only GIT_PROTOCOL",
                accepted.place, accepted.pattern
            ));
        }
    }
}
