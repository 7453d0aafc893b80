//! Advice for an administrator whose logins are not set up yet, or are set up wrongly.

use super::web_server::RemoteUserTrust;
use crate::config::Config;
use crate::request::failure::Failure;
use crate::request::variables::Variables;

/// Names the mistake in a web server's set-up that would explain why a request has no user.
pub fn login_setup_hint(variables: &Variables, config: &Config, is_challenged: bool) -> Option<&'static str> {
    if variables.non_empty("REMOTE_USER").is_some()
        && let Some(hint) = RemoteUserTrust::of(variables, config).hint(variables, config)
    {
        return Some(hint);
    }
    if is_challenged && !config.auth.has_logins() {
        return Some(
            "hint: the rules need a login, but the web server named no user; let it ask for one on this URL \
             too, or give the gate logins of its own",
        );
    }
    // The recipes set an empty header, which tells a client without credentials from a hidden one.
    let is_hidden = variables.get("HTTP_AUTHORIZATION").is_none() && variables.authorization().is_none();
    (is_challenged && variables.are_from_apache() && is_hidden)
        .then_some("hint: no credentials arrived; if the client sent some, Apache needs `CGIPassAuth On`")
}

/// Whoever pushes to plain `serve` has usually just started it, and no web server could log them in.
pub fn add_push_hint(mut failure: Failure, variables: &Variables) -> Failure {
    let is_serve = variables.get("SERVER_SOFTWARE").is_some_and(|name| name.starts_with(b"git-http-gate/"));
    if is_serve && failure.text == "Service not enabled: 'receive-pack'" {
        failure.text += "\nhint: to let anyone push, run `git config http.receivepack true` in the served \
                         repository.\nhint: for logins, write `htpasswd = \"htpasswd\"` under [auth] in the \
                         configuration, and run `git-http-gate user add NAME`.";
    }
    failure
}
