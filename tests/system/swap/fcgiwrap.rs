//! What sites rely on in fcgiwrap and in nginx, when only the socket changes.

use super::*;

const BACKEND: &str = "/usr/lib/git-core/git-http-backend";

#[test]
fn a_sites_own_user_beats_the_stock_one_on_either_side_of_it() {
    let (sandbox, first) = (Sandbox::new(), sites::nginx_auth_request());
    first.furnish(&sandbox);
    sandbox.sh("git -C $ROOT/public.git config core.logAllRefUpdates true; git clone -q $ROOT/public.git");
    let own = "fastcgi_param REMOTE_USER $name;";
    let last = first.clone().edited(own, "").edited("fastcgi_pass", &format!("{own} fastcgi_pass"));

    for (branch, setup) in [("first", first), ("last", last)] {
        let site = setup.swapped().start(&sandbox);
        site.sh(&format!("git -C public push http://alice:secret@$HOST_PATH/public.git main:{branch}"));
        assert_contains(sandbox.read(format!("git/public.git/logs/refs/heads/{branch}")), "sso-alice");
    }
}

#[test]
fn the_first_of_two_roots_counts() {
    let sandbox = Sandbox::new();
    let setup = sites::nginx_no_user()
        .edited("fastcgi_pass", "fastcgi_param GIT_PROJECT_ROOT /srv/git/private; fastcgi_pass");
    setup.furnish(&sandbox);

    for setup in [setup.swapped(), setup] {
        let site = setup.start(&sandbox);
        site.call(&reading("public.git")).expect(200);
        site.call(&reading("app.git")).expect(404);
    }
}

#[test]
fn a_gitolite_site_is_refused_until_the_gate_has_rules() {
    let (sandbox, setup) = (Sandbox::new(), sites::nginx_gitolite());
    setup.furnish(&sandbox);
    let site = setup.swapped().start(&sandbox);

    assert_contains(site.call(&reading("private/app.git").login("bob", "secret")).refusal(403), "gitolite");
    wait_until("the log names the way out", || site.log().contains("`acl`"));

    let under_cgi = reading("private/app.git").var("GITOLITE_HTTP_HOME", "/var/lib/gitolite3");
    sandbox.cgi(&under_cgi).refusal(403);
    sandbox.cgi(&under_cgi.var("GL_USER", "alice")).expect(200);
}

#[test]
fn another_program_gets_one_warning_and_git_http_backend_none() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let wrapper = sandbox.write_script("my-wrapper", "exit 1");
    let gate = sandbox.fastcgi(&[]);

    for program in [BACKEND.into(), sandbox.gate_program(), wrapper.clone(), wrapper] {
        gate.call(&reading("app.git").var("SCRIPT_FILENAME", program)).expect(200);
    }

    wait_until("all are logged", || gate.log().matches("status=200").count() == 4);
    assert_eq!(gate.log().matches("does not run").count(), 1);
    assert_contains(gate.log(), "my-wrapper");
}

#[test]
fn the_report_on_many_refused_refs_fits_behind_nginxs_default_buffer() {
    let sandbox = Sandbox::new();
    let setup = sites::nginx_no_user();
    setup.furnish(&sandbox);
    with_rules(&sandbox, "repo **\nwrite @anyone\nprotect no/* by alice\n", "");
    let site = setup.swapped().start(&sandbox);
    sandbox.sh("git clone -q $ROOT/public.git");

    for length in (20..120).step_by(5) {
        let refs: Vec<_> = (0..25).map(|number| format!("main:refs/heads/no/{number:0length$}")).collect();
        let report = site.try_sh(&format!("git -C public push $URL/public.git {}", refs.join(" "))).failure();
        assert_eq!(report.matches("[remote rejected]").count(), 25, "{report}");
    }
}

#[test]
fn a_variable_whose_name_holds_an_equals_sign_is_ignored() {
    let sandbox = Sandbox::new();
    let slip = "SetEnv REMOTE_USER=$REDIRECT_REMOTE_USER\nProxyPass";
    let setup = sites::apache_fcgiwrap().edited("ProxyPass", slip);
    setup.furnish(&sandbox);
    let (before, after) = (setup.start(&sandbox), setup.swapped().start(&sandbox));

    assert_eq!(
        after.call(&reading("public.git")).expect(200),
        before.call(&reading("public.git")).expect(200)
    );
    // fcgiwrap makes a user's name of it, and so lets anyone push.
    let pushing = Request::discovery("public.git", "git-receive-pack");
    before.call(&pushing).expect(200);
    after.call(&pushing).refusal(403);
}

#[test]
fn a_program_may_be_named_by_the_document_root_and_the_script_name() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    for name in ["gitolite-shell", "git-http-backend"] {
        sandbox.write_script(format!("programs/{name}"), "exit 1");
    }
    let gate = sandbox.fastcgi(&[]);
    let request =
        |name| reading("app.git").var("DOCUMENT_ROOT", sandbox.path("programs")).var("SCRIPT_NAME", name);

    assert_contains(gate.call(&request("/gitolite-shell")).refusal(403), "gitolite");
    let without_path = request("/git-http-backend/app.git/info/refs").without_var("PATH_INFO");
    assert_contains(gate.call(&without_path).expect(200), "refs/heads/main");
}
