//! `probe` shows each way in which a swap can go wrong.

use super::sites::Setup;
use super::*;

fn probe(site: &Site, arguments: &str) -> Output {
    site.try_sh(&format!("echo secret | $GATE probe $URL {arguments} --user alice --password-stdin"))
}

fn probe_once(setup: &Setup, repo: &str, configure: impl FnOnce(&Sandbox)) -> Output {
    let sandbox = Sandbox::new();
    setup.furnish(&sandbox);
    configure(&sandbox);
    probe(&setup.start(&sandbox), repo)
}

fn with_lfs(sandbox: &Sandbox) {
    sandbox.configure("lfs.enabled = true");
}

#[test]
fn the_guides_first_and_last_steps_agree_after_a_good_swap() {
    let (sandbox, setup) = (Sandbox::new(), sites::apache_private());
    setup.furnish(&sandbox);
    let run = |site: &Site, heading| {
        let commands = guide::block(heading)
            .replace("/srv/git git-http-gate", "$ROOT $GATE")
            .replace("https://git.example.com/git", "$URL --password-stdin");
        site.sh(&format!("echo secret | {{\n{commands}}}"));
    };

    run(&setup.start(&sandbox), "First: record what the site does");
    run(&setup.swapped().start(&sandbox), "Last: compare");

    let expected = "\
private/app.git anonymous: read=no dumb=no push=no lfs-upload=no
private/app.git made-up: read=no dumb=no push=no lfs-upload=no
private/app.git alice: read=yes dumb=yes push=yes lfs-upload=no
public.git anonymous: read=yes dumb=yes push=no lfs-upload=no
public.git made-up: read=yes dumb=yes push=no lfs-upload=no
public.git alice: read=yes dumb=yes push=no lfs-upload=no
large chunked request: yes
";
    assert_eq!(sandbox.read("client/after"), expected);
}

#[test]
fn it_changes_nothing_and_costs_one_failed_login() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    add_users(&sandbox);
    with_rules(
        &sandbox,
        "repo **\nwrite alice\ncreate alice\n",
        "lfs.enabled = true\nauth.htpasswd = 'users'",
    );
    let site = sandbox.site(Front::Nginx).start();
    let files = || sandbox.sh("find $ROOT -printf '%p %s\\n' | sort");
    let before = files();

    let report: serde_json::Value =
        serde_json::from_str(&probe(&site, "app.git new.git --json").success()).unwrap();

    assert_eq!(report["access"][2]["lfs_upload"], "yes", "{report}");
    assert_eq!(report["chunked"], "yes");
    assert_eq!(files(), before);
    assert_eq!(site.log().matches("login failed from").count(), 1);
}

#[test]
fn a_login_that_was_lost_with_its_block_shows() {
    let setup = sites::apache_files();
    let renamed = setup.swapped().edited("<Files git-http-backend>", "<Files git-http-gate>");

    assert_contains(probe_once(&setup, "public.git", |_| {}).success(), "anonymous: read=no");
    assert_contains(probe_once(&renamed, "public.git", |_| {}).success(), "anonymous: read=yes");
}

#[test]
fn a_name_that_nobody_checks_is_a_problem() {
    let unchecked = sites::nginx_no_user().swapped().edited("fastcgi_param REMOTE_USER '';", "");
    assert_contains(probe_once(&unchecked, "public.git", |_| {}).failure(), "gets more than no login: push");

    let vouching = sites::nginx_push_login()
        .swapped()
        .edited("fastcgi_pass", "fastcgi_param AUTH_TYPE Basic; fastcgi_pass");
    let report =
        probe_once(&vouching, "private/app.git", |sandbox| with_rules(sandbox, "repo **\nwrite alice\n", ""));
    assert_eq!(report.status.code(), Some(1));
    assert_contains(report.text(), "gets more than no login: read, dumb");
}

#[test]
fn a_gitolite_site_differs_until_its_rules_are_written() {
    let setup = sites::nginx_gitolite();

    let before = probe_once(&setup, "public.git gitolite-admin.git", |_| {}).success();
    assert_contains(&before, "public.git alice: read=yes dumb=yes push=yes");
    assert_contains(&before, "gitolite-admin.git alice: read=no");
    assert_contains(probe_once(&setup.swapped(), "public.git", |_| {}).success(), "alice: read=no");
}

#[test]
fn patterns_that_miss_the_upload_show() {
    let only_posts = sites::apache_receivepack()
        .swapped()
        .edited("Require group committers", "<Limit POST>\nRequire group committers\n</Limit>");
    let report = probe_once(&only_posts, "public.git", with_lfs).failure();
    assert_contains(report, "anonymous can upload to LFS, but cannot push");

    let one_folder =
        sites::apache_rewrite().swapped().edited("} /git-receive-pack$", "} ^/git/[^/]+/git-receive-pack$");
    let report = probe_once(&one_folder, "public.git", with_lfs).success();
    assert_contains(report, "alice can push, but cannot upload to LFS");
}

#[test]
fn a_caddy_that_refuses_chunked_requests_shows() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git").pushable();
    let site =
        sandbox.site(Front::Caddy).current_caddy().edit_recipe("import streaming hold_pushes", "").start();

    let report = site.sh("$GATE probe $URL app.git");

    assert_contains(&report, "large chunked request: no");
    assert_contains(&report, "411");
}

#[test]
fn https_is_trusted_as_git_trusts_it() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    sandbox
        .sh("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=gate \
        -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out tls.pem");
    let (port, client) = (Port::reserve(), sandbox.path("client"));
    let tls = format!(
        "listen {0} ssl; ssl_certificate {1}/tls.pem; ssl_certificate_key {1}/key.pem;",
        port.address,
        client.display()
    );
    let _site = sandbox.site(Front::Nginx).directives(&tls).start();
    let command = format!("$GATE probe https://{}/git app.git", port.address);

    assert_contains(sandbox.try_sh(&command).failure(), "http.sslCAInfo");
    assert_contains(sandbox.sh(&format!("GIT_SSL_CAINFO=tls.pem {command}")), "read=yes");
    sandbox.sh(&format!("git config --global http.https://{}.sslCAInfo '~/tls.pem'", port.address));
    assert_contains(sandbox.sh(&command), "read=yes");
}

#[test]
fn what_is_no_git_server_gets_a_clear_error() {
    let (sandbox, unused) = (Sandbox::new(), Port::reserve());
    let recipe =
        "location /git { default_type text/html; return 200 hello; } location /old { return 301 /git; }";
    let site = sandbox.site(Front::Nginx).recipe(recipe).start();

    for (arguments, cause) in [
        (format!("http://{} app.git", unused.address), "cannot reach"),
        ("$URL app.git".into(), "no git server answers"),
        (format!("http://{}/old app.git", site.address), "redirects to"),
        ("$URL".into(), "name the repositories"),
        ("http://alice:secret@$HOST_PATH app.git".into(), "use --user"),
        ("$HOST_PATH app.git".into(), "https://HOST/PATH"),
    ] {
        assert_contains(site.try_sh(&format!("$GATE probe {arguments}")).failure(), cause);
    }
}
