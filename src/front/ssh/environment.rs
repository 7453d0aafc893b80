//! The variables that sshd passes on. With `AcceptEnv GIT_*` a client sets them, and they look just like
//! those that the administrator has set. So git gets one of its own variables only if sshd's
//! configuration shows that no client can have set it.

use super::sshd_config::SshdConfig;
use crate::config;
use crate::gate::Gate;
use crate::request::failure::{Failure, FailureKind};
use crate::request::variables::Variables;
use std::sync::LazyLock;

const NAMESPACE: &str = "GIT_NAMESPACE";
/// These may configure the site's hooks, so dropping one silently could turn a check off.
const GIT_CONFIG_VARIABLES: [&str; 4] =
    ["GIT_CONFIG_COUNT", "GIT_CONFIG_GLOBAL", "GIT_CONFIG_PARAMETERS", "GIT_CONFIG_SYSTEM"];

/// Most sessions have none of git's variables, and never read this.
static SSHD: LazyLock<SshdConfig> = LazyLock::new(SshdConfig::read);

/// The session's variables, without those that could make git run, read or write something else.
pub fn variables() -> Variables {
    let may_be_from_client = |name: &&str| std::env::var_os(name).is_some() && !SSHD.no_client_can_set(name);
    let client_settable =
        ["GIT_PROJECT_ROOT", "GIT_HTTP_EXPORT_ALL"].into_iter().filter(may_be_from_client).collect();
    Variables::inherited().with_client_settable(client_settable).filtered(|name| {
        let is_read_by_gate =
            name.starts_with(b"GIT_HTTP_") || matches!(name, b"GIT_PROJECT_ROOT" | b"GIT_PROTOCOL");
        !name.starts_with(b"GIT_")
            || is_read_by_gate
            || name == NAMESPACE.as_bytes()
            || SSHD.no_client_can_set(&String::from_utf8_lossy(name))
    })
}

/// Fails if the session has a variable that can be neither believed nor ignored.
pub fn check(gate: &Gate, variables: &Variables) -> Result<(), Failure> {
    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    if let Some(name) =
        GIT_CONFIG_VARIABLES.into_iter().filter(is_set).find(|name| !SSHD.no_client_can_set(name))
    {
        return Err(Failure::fatal(
            FailureKind::BadRequest,
            format_args!(
                "{name} is not taken over SSH, where a client may have set it; the server's settings for \
                 git belong in its account's ~/.gitconfig"
            ),
        ));
    }
    refuse_if_accepted(NAMESPACE)?;
    if gate.config_file(&Variables::default()).is_none() {
        refuse_if_accepted(config::VARIABLE)?;
    }
    // If the configuration is broken, the request itself reports that.
    let Ok(config) = gate.config(variables) else { return Ok(()) };
    if config.root.is_none() {
        refuse_if_accepted("GIT_PROJECT_ROOT")?;
    }
    if config.export_all.is_none() {
        refuse_if_accepted("GIT_HTTP_EXPORT_ALL")?;
    }
    Ok(())
}

/// Fails if the variable is set, and sshd is seen to take it from clients.
fn refuse_if_accepted(name: &str) -> Result<(), Failure> {
    let line = std::env::var_os(name).and_then(|_| SSHD.accepted.iter().find(|line| line.may_match(name)));
    let Some(line) = line else { return Ok(()) };
    let text = format!("{name} is not taken here, since sshd lets a client set it");
    let cause = format!("fatal: {text}; mend {}: accept only GIT_PROTOCOL", line.place);
    Err(Failure::new(FailureKind::BadRequest, text).logging(cause))
}
