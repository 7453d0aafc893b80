//! Tokens: made once, stored as hashes, and never worth more than their user's password.

use super::*;

#[test]
fn git_clones_and_pushes_with_a_token_as_password_or_as_bearer() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = with_tokens();
        let token = create_token(&sandbox, &["alice"]);
        let site = sandbox.site(front).start();

        site.sh(&format!(
            "git clone http://ignored:{token}@$HOST_PATH/app.git; cd app; git push origin main:basic
            git -c http.extraHeader='Authorization: Bearer {token}' push $URL/app.git main:bearer"
        ));

        assert_eq!(sandbox.sh("git -C $ROOT/app.git branch --list 'b*'"), "  basic\n  bearer");
        assert_lacks(site.log() + &site.server_log(), id_and_secret(&token).1);
    });
}

#[test]
fn outside_its_scope_a_token_fetches_a_public_submodule() {
    let sandbox = with_tokens();
    sandbox.write("acl", format!("{TOKEN_RULES}repo lib\n read @anyone\n"));
    sandbox.repo("lib.git");
    sandbox.empty_repo("team/top.git", "--bare");
    sandbox.sh("git clone -q $ROOT/team/top.git; cd top; git -c protocol.file.allow=always submodule -q add ../../lib.git
        git commit -q -m lib; git push -q origin HEAD:main");
    let token = create_token(&sandbox, &["bob", "--read-only", "--repo", "team/*"]);

    let site = sandbox.site(Front::Nginx).start();
    site.sh(&format!(
        "git -c http.extraHeader='Authorization: Bearer {token}' clone --recurse-submodules $URL/team/top.git build"
    ));

    assert!(sandbox.has("client/build/lib/file"));
}

#[test]
fn behind_a_web_servers_own_login_a_token_reads_only_within_its_scope() {
    let sandbox = with_tokens();
    sandbox.repo("team/top.git");
    sandbox.write("acl", "repo **\n read @anyone\n");
    let token = create_token(&sandbox, &["alice", "--repo", "team/*"]);
    sandbox.sh(&format!("htpasswd -cb $SANDBOX/apache-users ci {token}"));
    let login = format!(
        "AuthType Basic\nAuthName Git\nAuthUserFile {:?}\nRequire valid-user",
        sandbox.path("apache-users")
    );
    let site = sandbox.site(Front::ApacheCgid).edit_recipe("Require all granted", &login).start();

    for acl in ["acl = 'acl'", ""] {
        sandbox.configure(&format!("{acl}\n[auth]\nhtpasswd = 'htpasswd'\ntokens = 'tokens'"));
        assert_eq!(site.call(&reading("app.git")).status, 401);
        site.call(&reading("team/top.git").login("ci", &token)).expect(200);
        site.call(&reading("app.git").login("ci", &token)).refusal(404);
    }
}
