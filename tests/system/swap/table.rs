//! On each site, the guide's changes leave every caller with what they had. Real clients find out.

use super::sites::{self, Setup, Who};
use super::*;

/// The wrong password is sent unasked, as an intruder would send it.
const CALLERS: [(&str, &str); 4] = [
    ("anonymous", ""),
    (
        "wrong",
        r#"git config --global http.extraHeader "Authorization: Basic $(printf alice:wrong | base64)""#,
    ),
    ("bob", "URL=http://bob:secret@$HOST_PATH"),
    ("alice", "URL=http://alice:secret@$HOST_PATH"),
];

const CLONE: &str = "git clone -q --bare $URL/$REPO $HOME/smart && git -C $HOME/smart rev-parse main";
/// Git with curl 8.22 forgets a password from the URL halfway through a dumb clone, so a helper has it.
const DUMB: &str = "echo $URL >$HOME/.git-credentials &&
    GIT_SMART_HTTP=0 git -c credential.helper=store clone -q --bare http://$HOST_PATH/$REPO $HOME/dumb &&
    git -C $HOME/dumb rev-parse main";
const PUSH: &str = "git -C work push -q $URL/$REPO main:refs/heads/$(basename $HOME)";
const UPLOAD: &str = "git init -q $HOME/lfs && cd $HOME/lfs && git remote add origin $URL/$REPO &&
    oid=$(echo $HOME | git lfs clean | sed -n 's/^oid sha256://p') &&
    git -c lfs.transfer.maxRetries=1 lfs push --object-id origin $oid &&
    find $ROOT -name $oid | grep -q .";

/// Those who succeed at `job`.
fn who_can(sandbox: &Sandbox, site: &Site, repo: &str, job: &str) -> Vec<&'static str> {
    let can = |login: &str| {
        let home = sandbox.make_folder(sandbox.fresh_path("caller"));
        site.try_sh(&format!("export HOME={} REPO={repo}\n{login}\n{job}", home.display())).status.success()
    };
    CALLERS.into_iter().filter(|(_, login)| can(login)).map(|(name, _)| name).collect()
}

fn names(who: Who) -> &'static [&'static str] {
    match who {
        Who::Anyone => &["anonymous", "wrong", "bob", "alice"],
        Who::Users => &["bob", "alice"],
        Who::Alice => &["alice"],
        Who::Nobody => &[],
    }
}

/// Checks clones and pushes against what the site is meant to allow. Returns who reads by the dumb route.
fn survey(sandbox: &Sandbox, site: &Site, setup: &Setup) -> Vec<Vec<&'static str>> {
    let mut dumb = Vec::new();
    for &(repo, readers, pushers) in &setup.access {
        assert_eq!(who_can(sandbox, site, repo, CLONE), names(readers), "who clones {repo}");
        assert_eq!(who_can(sandbox, site, repo, PUSH), names(pushers), "who pushes to {repo}");
        dumb.push(who_can(sandbox, site, repo, DUMB));
    }
    dumb
}

fn compare(sandbox: &Sandbox, setup: &Setup, swap: impl FnOnce() -> Setup) {
    setup.furnish(sandbox);
    sandbox.sh("git clone -q $ROOT/public.git work");
    let dumb_before = survey(sandbox, &setup.start(sandbox), setup);

    sandbox.configure("lfs.enabled = true");
    let after = swap().start(sandbox);

    assert_eq!(survey(sandbox, &after, setup), dumb_before, "who reads by the dumb route");
    for &(repo, _, pushers) in &setup.access {
        assert_eq!(who_can(sandbox, &after, repo, UPLOAD), names(pushers), "who uploads to {repo}");
    }
}

macro_rules! stays_the_same {
    ($($site:ident),*) => {$(
        #[test]
        fn $site() {
            let setup = sites::$site();
            compare(&Sandbox::new(), &setup, || setup.swapped());
        }
    )*};
}

stays_the_same!(apache_open, apache_rewrite, apache_receivepack, apache_private, apache_gitweb);
stays_the_same!(apache_namespaces, apache_static, apache_static_gitweb);
stays_the_same!(apache_files, apache_wrapper, apache_fcgiwrap);
stays_the_same!(lighttpd_open, lighttpd_push_login, lighttpd_private);
stays_the_same!(nginx_no_user, nginx_auth_request, nginx_push_login);

#[test]
fn caddy_login() {
    let sandbox = Sandbox::new();
    let setup = sites::caddy_login(&sandbox);
    compare(&sandbox, &setup, || setup.swapped());
}

#[test]
fn nginx_cgit() {
    let sandbox = Sandbox::new();
    let socket = sandbox.path("cgit.sock");
    let mut cgit = sandbox.command("setsid");
    let script = r#"trap 'trap - TERM; kill -KILL 0' TERM; fcgiwrap -s "unix:$0" & wait"#;
    let mut fcgiwrap = Process::spawn(cgit.args(["sh", "-c", script]).arg(&socket));
    fcgiwrap.wait_for("listen", |_| socket.exists());
    let setup = sites::nginx_cgit(&socket);
    compare(&sandbox, &setup, || setup.swapped());

    // As the guide warns, the viewer knows nothing of rules.
    with_rules(&sandbox, "repo **\nread alice\n", "");
    let page =
        setup.swapped().start(&sandbox).call(&Request::get("/private/app.git/log/").login("bob", "secret"));
    assert_contains(page.expect(200), "Commit 3");
}

#[test]
fn nginx_gitolite() {
    let (sandbox, setup) = (Sandbox::new(), sites::nginx_gitolite());
    compare(&sandbox, &setup, || {
        with_rules(
            &sandbox,
            "repo public\nread bob\nforce alice\nrepo private/app\nforce alice\n",
            "lfs.enabled = true",
        );
        let commands = guide::block("Where gitolite decides").replace("/srv/git", "$ROOT");
        sandbox.sh(&commands);
        let line = guide::line_for("nginx, for every request");
        setup.swapped().edited("fastcgi_pass", &format!("{line} fastcgi_pass"))
    });
}
