//! What a repository's hooks are told about a push.

use std::collections::BTreeMap;

use super::*;

fn recording<'a>(sandbox: &'a Sandbox, name: &str) -> Repo<'a> {
    let repo = sandbox.repo(name);
    repo.sh("git config core.logAllRefUpdates true");
    repo.hook("pre-receive", "env >$SANDBOX/environment");
    repo
}

fn recorded(sandbox: &Sandbox) -> BTreeMap<String, String> {
    let text = sandbox.read("environment");
    text.lines()
        .filter_map(|line| line.split_once('='))
        .map(|(name, value)| (name.into(), value.into()))
        .collect()
}

#[test]
fn hooks_get_the_verified_user_and_the_request_but_no_credentials() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = Sandbox::new();
        let repo = recording(&sandbox, "team/app.git");
        guard(&sandbox, MEMBERS_ONLY);
        let site = sandbox.site(front).start();

        let ids = ["one", "two"].map(|message| {
            site.sh(&format!(
                "rm -rf app; git clone -q {}; cd app; git commit --allow-empty -m {message}
                git -c http.extraHeader='Proxy: http://proxy.invalid' -c http.extraHeader='X-Ticket: 7' push",
                url("alice", "team/app")
            ));
            recorded(&sandbox)["GIT_HTTP_GATE_REQUEST_ID"].clone()
        });

        let variables = recorded(&sandbox);
        for (name, value) in [
            ("GIT_HTTP_GATE_USER", "alice"),
            ("GIT_HTTP_GATE_REPO", "team/app"),
            ("GIT_HTTP_GATE_PROTOCOL", "http"),
            ("GIT_HTTP_GATE_REMOTE_ADDR", "127.0.0.1"),
            ("REMOTE_USER", "alice"),
            ("REMOTE_ADDR", "127.0.0.1"),
            ("REQUEST_METHOD", "POST"),
            ("HTTP_X_TICKET", "7"),
        ] {
            assert_eq!(variables.get(name).map(String::as_str), Some(value), "{name}");
        }
        for secret in ["alicepw", "YWxpY2U6YWxpY2Vwdw", "proxy.invalid"] {
            assert_lacks(sandbox.read("environment"), secret);
        }
        assert!(!ids[0].is_empty() && ids[0] != ids[1], "{ids:?}");
        if front != Front::ApacheCgid {
            wait_until("the request's id is logged", || site.log().contains(&ids[1]));
        }
        assert_eq!(repo.sh("git log -g -1 --format='%gn %ge' main"), "alice alice@http.127.0.0.1");
    });
}

#[test]
fn a_name_that_nobody_checked_never_reaches_a_hook() {
    let sandbox = Sandbox::new();
    let repo = recording(&sandbox, "app.git");
    guard(&sandbox, "repo app\n write @anyone\n");
    sandbox.configure(&format!("{CONFIG}tokens = 'tokens'"));
    let token = sandbox.gate(&["token", "create", "alice"]).success();
    let claiming = |branch| {
        repo.push_request(branch, 10).var("REMOTE_USER", "mallory").var("GIT_HTTP_GATE_USER", "mallory")
    };

    sandbox.cgi(&claiming("anonymous")).expect(200);
    assert_lacks(sandbox.read("environment"), "mallory");

    let request = claiming("token").login("mallory", &token);
    let (_, header) = request.headers.last().unwrap().clone();
    sandbox.cgi(&request.var("REDIRECT_HTTP_AUTHORIZATION", &header)).expect(200);
    assert_eq!(recorded(&sandbox)["GIT_HTTP_GATE_USER"], "alice");
    assert_lacks(sandbox.read("environment"), "mallory");
    assert_lacks(sandbox.read("environment"), &header);
}
