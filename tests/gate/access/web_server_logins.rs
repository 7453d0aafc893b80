//! When the web server's word on who is calling counts, and when it does not.

use super::*;

const FOR_ALICE: &str = "repo app\n write alice\n";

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
fn the_name_that_nginxs_stock_parameters_pass_on_unchecked_gets_nobody_in() {
    let sandbox = guarded(FOR_ALICE);
    let site = sandbox.site(Front::Nginx).edit_recipe("fastcgi_param REMOTE_USER \"\";", "").start();
    site.call(&pushing("app.git").login("alice", "guess")).refusal(401);
    site.call(&by("alice", pushing("app.git"))).expect(200);

    sandbox.configure("acl = 'acl'");
    assert_ne!(site.call(&pushing("app.git").login("alice", "guess")).status, 200);
}

#[test]
fn a_header_cannot_stand_in_for_the_web_servers_variables() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = guarded(FOR_ALICE);
        sandbox.configure(&format!("{CONFIG}trust_remote_user = true"));
        let site = sandbox.site(front).start();
        let names = ["Remote-User", "REMOTE_USER", "X-Remote-User", "Auth-Type", "Git-Http-Gate-User"];
        let request = names.iter().fold(reading("app.git"), |request, name| request.header(name, "alice"));
        site.call(&request).refusal(401);
    });
}

#[test]
fn apaches_own_login_feeds_the_acl() {
    let sandbox = guarded(FOR_ALICE);
    sandbox.configure("acl = 'acl'");
    sandbox.sh("cd $SANDBOX; htpasswd -cb apache-users alice alicepw; htpasswd -b apache-users bob bobpw");
    let login = format!(
        "AuthType Basic\nAuthName Git\nAuthUserFile {:?}\nRequire valid-user",
        sandbox.path("apache-users")
    );
    let site = sandbox.site(Front::ApacheCgid).edit_recipe("Require all granted", &login).start();

    site.call(&by("alice", pushing("app.git"))).expect(200);
    site.call(&by("bob", reading("app.git"))).refusal(404);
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
fn under_apache_without_cgipassauth_the_log_names_the_directive() {
    let sandbox = guarded(FOR_ALICE);
    let site = sandbox
        .site(Front::ApacheCgid)
        .edit_recipe("CGIPassAuth On", "")
        .edit_recipe("SetEnv HTTP_AUTHORIZATION \"\"", "")
        .start();
    site.call(&by("alice", reading("app.git"))).refusal(401);
    wait_until("the hint is logged", || site.log().contains("CGIPassAuth"));
}

#[test]
fn git_is_asked_for_a_password_when_it_starts_a_push_to_a_public_repository() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = guarded("repo app\n read @anyone\n write alice\n");
        let askpass =
            sandbox.write_script("askpass", "case $1 in User*) echo alice;; *) echo alicepw;; esac");
        let site = sandbox.site(front).start();
        site.sh("git clone $URL/app.git");

        let without_acl = "[auth]\nhtpasswd = 'htpasswd'\n";
        for (branch, config) in [("one", CONFIG), ("two", without_acl)] {
            sandbox.configure(&format!("{config}realm = 'Our code'"));
            let reply = site.call(&pushing("app.git"));
            reply.refusal(401);
            assert_contains(reply.header("WWW-Authenticate").unwrap(), "Basic realm=\"Our code\"");
            site.sh(&format!("GIT_ASKPASS={askpass:?} git -C app push origin main:{branch}"));
        }
    });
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

#[test]
fn a_query_that_apache_makes_arguments_of_chooses_no_configuration() {
    let sandbox = guarded(FOR_ALICE);
    let open = sandbox.write("open.toml", "");
    let site = sandbox.site(Front::ApacheCgi).start();
    for file in [open, sandbox.path("missing.toml")] {
        site.call(&Request::get(&format!("/app.git/HEAD?--config+{}", file.display()))).refusal(500);
    }
}
