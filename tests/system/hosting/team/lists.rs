use serde_json::json;

use super::*;

#[test]
fn every_list_comes_as_json() {
    let sandbox = host(&format!("{TEAM} force bob on topic/*\n"), SETTINGS);
    let listed = |command: &str| {
        serde_json::from_str::<Value>(&sandbox.sh(&format!("$GATE {command} --json"))).unwrap()
    };
    let own = |command: &str| {
        let text = sandbox.sh(&format!("SSH_ORIGINAL_COMMAND='{command} --json' $GATE ssh bob"));
        serde_json::from_str::<Value>(&text).unwrap()
    };
    assert_eq!(["repo list", "token list", "key list"].map(listed), [json!([]), json!([]), json!([])]);
    sandbox.sh("$GATE repo create team/app; ssh-keygen -q -t ed25519 -N '' -C 'a \"b\"' -f key; $GATE key add bob key.pub");
    let token = sandbox.sh("$GATE token create bob --read-only --repo 'team/*' --label nightly");

    let rights = json!({ "read": "all", "write": "all", "force": "some" });
    assert_eq!(listed("repo list"), json!([{ "name": "team/app", "archived": false }]));
    assert_eq!(
        listed("repo list --user bob"),
        json!([{ "name": "team/app", "archived": false, "rights": rights }])
    );
    assert_eq!(listed("repo who team/app")[1], json!({ "name": "bob", "rights": rights }));
    assert_eq!(listed("user list")[1], json!({ "name": "bob", "locked": false, "password": true }));
    assert_eq!(
        listed("token list"),
        json!([{
            "id": token.split('_').nth(1), "user": "bob", "expires": null, "expired": false,
            "access": "read", "repositories": ["team/*"], "label": "nightly", "groups": [],
        }])
    );
    assert_eq!(
        listed("key list"),
        json!([{
            "fingerprint": sandbox.sh("ssh-keygen -lf key.pub | cut -d' ' -f2"),
            "user": "bob", "type": "ssh-ed25519", "comment": "a \"b\"", "source": "folder",
        }])
    );
    assert_eq!(
        ["info", "token list", "key list"].map(own),
        ["repo list --user bob", "token list", "key list"].map(listed)
    );
}

#[test]
fn a_list_for_a_misspelt_user_says_that_there_is_no_such_account() {
    let sandbox = host("repo **\n read @authenticated\n", SETTINGS);
    sandbox.repo("app.git");
    assert_contains(sandbox.sh("$GATE repo list --user bbo 2>&1"), "bbo has no open account");
    assert_eq!(sandbox.sh("$GATE repo list --user bob 2>&1"), "app read");
}
