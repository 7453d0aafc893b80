//! The guide's lines for sites that add rules and leave the passwords to the web server.

use super::sites::{self, Setup};
use super::*;

const ALICE_ALONE: &str = "repo **\nwrite alice\n";

fn needs_line(sandbox: &Sandbox, setup: &Setup, before: &str, who: &str) {
    setup.furnish(sandbox);
    with_rules(sandbox, ALICE_ALONE, "");
    let by = |user, password| reading("public.git").login(user, password);

    let without = setup.swapped().start(sandbox);
    without.call(&by("alice", "secret")).expect(401);
    wait_until("the log gives a hint", || without.log().contains("AUTH_TYPE"));

    let site = setup.swapped().edited(before, &format!("{}\n{before}", guide::line_for(who))).start(sandbox);
    site.call(&by("alice", "secret")).expect(200);
    site.call(&by("alice", "wrong")).expect(401);
    site.call(&by("bob", "secret")).expect(404);
}

#[test]
fn caddy_names_its_user_with_one_line() {
    let sandbox = Sandbox::new();
    needs_line(&sandbox, &sites::caddy_login(&sandbox), "split /git", "Caddy");
}

#[test]
fn a_wrapper_names_its_user_with_one_line() {
    needs_line(&Sandbox::new(), &sites::apache_wrapper(), "exec /", "Apache, before a rewrite to a wrapper");
}

#[test]
fn where_nginx_checks_only_pushers_a_wrong_password_reads_nothing_private() {
    let (sandbox, setup) = (Sandbox::new(), sites::nginx_push_login());
    setup.furnish(&sandbox);
    with_rules(
        &sandbox,
        ALICE_ALONE,
        &guide::line_for("nginx, for some requests").replace("/etc/nginx/htpasswd", "users"),
    );
    let site = setup.swapped().start(&sandbox);

    site.call(&reading("private/app.git").login("alice", "wrong")).expect(401);
    site.sh("git clone http://alice:secret@$HOST_PATH/private/app.git; git -C app push origin main:topic");
}
