//! The example policy in `contrib/policy/`.

use super::*;

const STATE: &str = "state/team/app.state";

fn host_that_follows_state() -> Sandbox {
    let sandbox = host("repo team/*\n force @anyone\n create @anyone\n", "");
    install(&sandbox, "policy/follow-state", "follow-state");
    configure(&sandbox, &format!("push.policy = ['follow-state', '{}']", sandbox.path("state").display()));
    sandbox
}

#[test]
fn refs_move_only_as_the_recorded_state_says() {
    at_once([Front::ApacheCgid, Front::Nginx], |front| {
        let sandbox = host_that_follows_state();
        let site = sandbox.site(front).start();
        let push = |refs: &str| site.try_sh(&format!("git -C work push $URL/team/app.git {refs}"));
        let record = || sandbox.write(STATE, sandbox.sh("git -C work show-ref --dereference"));
        let event = format!("refs/nostr/{}", "5e".repeat(32));

        assert_contains(push("main").failure(), "no state is on record");
        assert_eq!(root_listing(&sandbox), "");
        push(&format!("main:{event}")).success();

        let first = sandbox.sh("cd work; git tag -am one v1; git branch pr/1; git rev-parse main");
        record();
        push("main v1").success();
        assert_contains(push("pr/1").failure(), "refs/heads/pr/1: pr/ branches are not accepted");
        assert_contains(push(":v1").failure(), "refs/tags/v1: the recorded state has it at");

        sandbox.sh("cd work; git commit -q --allow-empty -m second; git tag -d v1");
        assert_contains(
            push("main").failure(),
            &format!("refs/heads/main: the recorded state has it at {first}"),
        );
        record();
        push(&format!("main :v1 main:{event}")).success();

        let refs = sandbox.sh("git -C $ROOT/team/app.git show-ref");
        let second = sandbox.sh("git -C work rev-parse main");
        assert_eq!(refs, format!("{second} refs/heads/main\n{second} {event}"));
    });
}

#[test]
fn odd_refs_and_odd_records_get_a_reason() {
    let sandbox = host_that_follows_state();
    let (id, other, zero) = ("a".repeat(64), "b".repeat(64), "0".repeat(64));
    let judge = |repository: &str, new: &str, name: &str| {
        let line = format!("printf '%s\\n' '{zero} {new} {name}'");
        sandbox.try_sh(&format!("{line} | GIT_HTTP_GATE_REPO={repository} ../follow-state $SANDBOX/state"))
    };

    sandbox.write(
        STATE,
        format!("\u{feff}# comment\r\n\r\n{}\trefs/heads/é \r\n{id} refs/notes/x", id.to_uppercase()),
    );
    judge("team/app", &id, "refs/heads/é").success();
    judge("team/app", &zero, &format!("refs/nostr/{id}")).success();
    for (new, name, reason) in [
        (&other, "refs/heads/é", "the recorded state has it at"),
        (&id, "refs/heads/unlisted", "not in the recorded state"),
        (&id, "refs/notes/x", "only branches, tags and"),
        (&id, &format!("refs/nostr/{}", &id[1..]), "only branches, tags and"),
        (&id, &format!("refs/nostr/{id}/more"), "only branches, tags and"),
        (&id, "two words", "expected 'old new ref'"),
    ] {
        assert_contains(judge("team/app", new, name).failure(), reason);
    }
    assert_contains(judge("../state/team/app", &id, "refs/heads/é").failure(), "no name");
    assert_contains(judge("team/other", &zero, "refs/heads/main").failure(), "no state is on record");

    for (record, reason) in [
        (format!("{id} refs/heads/main\nmain {id}\n"), "line 2 of the recorded state is not 'ID REF'"),
        (format!("{id} refs/heads/main\n{other} refs/heads/main\n"), "a second id"),
    ] {
        sandbox.write(STATE, record);
        assert_contains(judge("team/app", &id, "refs/heads/main").failure(), reason);
    }
    sandbox.sh(&format!("chmod 0 $SANDBOX/{STATE}"));
    let unreadable = judge("team/app", &id, "refs/heads/main").failure();
    assert_eq!(unreadable, "the recorded state cannot be read: Permission denied\n");
}
