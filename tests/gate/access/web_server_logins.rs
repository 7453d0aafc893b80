//! When the web server's word on who is calling counts, and when it does not.

use super::*;

#[test]
fn remote_user_counts_only_with_auth_type_or_when_trusted() {
    let sandbox = guarded(FOR_ALICE);
    let claim = pushing("app.git").var("REMOTE_USER", "alice");
    for config in [CONFIG, "acl = 'acl'\n[auth]\n"] {
        sandbox.configure(config);
        let ignored = sandbox.cgi(&claim);
        assert_ne!(ignored.status, 200);
        assert_contains(ignored.stderr, "AUTH_TYPE");
        sandbox.cgi(&claim.clone().var("AUTH_TYPE", "Basic")).expect(200);

        sandbox.configure(&format!("{config}trust_remote_user = true"));
        sandbox.cgi(&claim).expect(200);
    }
}

#[test]
fn with_no_logins_and_no_rules_remote_user_counts_as_for_git_http_backend() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let claim = pushing("app.git").var("REMOTE_USER", "alice");
    sandbox.cgi(&claim).expect(200);

    sandbox.write("git/app.git/git-http-gate.acl", "write alice\n");
    assert_ne!(sandbox.cgi(&claim).status, 200);
    sandbox.cgi(&claim.var("AUTH_TYPE", "Basic")).expect(200);
}

#[test]
fn a_url_that_the_rules_guard_and_the_web_server_does_not_is_named_in_the_log() {
    let sandbox = guarded(FOR_ALICE);
    sandbox.configure("acl = 'acl'");
    let reply = sandbox.cgi(&by("alice", pushing("app.git")));
    reply.refusal(401);
    assert_contains(reply.stderr, "the web server named no user");
}

#[test]
fn a_wrapper_that_passes_config_is_refused_with_the_line_to_write() {
    let sandbox = guarded(FOR_ALICE);
    let file = sandbox.path("config.toml").display().to_string();
    let call = |script: &str| {
        let wrapper = sandbox.write_script(sandbox.fresh_path("wrapper"), script);
        cgi::call(
            &mut sandbox.cgi_command(&wrapper, &reading("app.git").without_var("GIT_HTTP_GATE_CONFIG")),
            b"",
        )
    };
    for arguments in [format!("--config {file}"), format!("--config={file} fastcgi")] {
        let run = format!("exec $SANDBOX/git-http-gate {arguments}");
        let reply = call(&run);
        reply.refusal(500);
        let line = reply.stderr.split('`').nth(1).unwrap();
        // A wrapper that names the file in both ways has its rules.
        call(&format!("{line}\n{run}")).refusal(401);
    }
}
