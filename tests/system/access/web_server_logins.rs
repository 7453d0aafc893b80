//! When the web server's word on who is calling counts, and when it does not.

use super::*;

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
fn a_query_that_apache_makes_arguments_of_chooses_no_configuration() {
    let sandbox = guarded(FOR_ALICE);
    let open = sandbox.write("open.toml", "");
    let site = sandbox.site(Front::ApacheCgi).start();
    for file in [open, sandbox.path("missing.toml")] {
        site.call(&Request::get(&format!("/app.git/HEAD?--config+{}", file.display()))).refusal(500);
    }
}
