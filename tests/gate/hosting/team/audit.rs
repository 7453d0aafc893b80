use super::*;

#[test]
fn each_ref_has_the_result_that_git_gave_it() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git").hook("update", "test $1 != refs/heads/bad");
    let site = sandbox.serve(&[]);
    run_as(&site, "alice", "git -C work push $URL/team/app.git main:bad main:good").failure();
    let push = &events(&sandbox, "push")[0];
    assert_eq!(
        [&push["result"], &push["refs"][0]["result"], &push["refs"][1]["result"]],
        ["partial", "refused", "ok"]
    );
}

#[test]
fn a_client_that_wants_no_report_and_lies_about_the_old_id_is_recorded_truly() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/app.git").with_branches(1);
    let old = repo.id("topic-0");
    let command = pkt::line(format!("{} {} refs/heads/topic-0", "1".repeat(40), "0".repeat(40)));
    let request = Request::rpc(&repo.name, "git-receive-pack", [command, pkt::FLUSH.into()].concat());
    sandbox.cgi(&request.login("alice", PASSWORD)).expect(200);
    assert_lacks(repo.refs(), "topic-0");
    let recorded = &events(&sandbox, "push")[0]["refs"][0];
    assert_eq!([&recorded["result"], &recorded["old"]], ["ok", &old]);
}

#[test]
fn without_a_log_pushes_are_refused_and_reads_go_on() {
    let sandbox = host(TEAM, &SETTINGS.replace("audit.jsonl", "missing/audit.jsonl"));
    let repo = sandbox.repo("team/app.git");
    let site = sandbox.serve(&[]);
    run_as(&site, "bob", "git clone -q $URL/team/app.git").success();
    let push = run_as(&site, "bob", "git -C app push origin main:new");
    assert_contains(push.failure(), "the audit log cannot be written");
    assert_lacks(repo.refs(), "new");
    assert_contains(sandbox.gate(&["check"]).failure(), "pushes are refused");
}

#[test]
fn a_push_that_breaks_off_after_its_pack_is_recorded_as_git_took_it() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    let break_off = |request: Request, body: Vec<u8>| {
        let request = request.body(body).login("bob", PASSWORD).var("CONTENT_LENGTH", "9000000");
        sandbox.cgi(&request);
        events(&sandbox, "push").pop().unwrap()
    };
    let whole = repo.push_request("whole", 10);
    let padded = [whole.body.clone(), vec![0; 1 << 20]].concat();
    let entry = break_off(whole, padded);
    assert_eq!([&entry["refs"][0]["new"], &entry["result"]], [&repo.id("whole"), "ok"]);

    let cut = repo.push_request("cut", 1 << 20);
    let half = cut.body[..1 << 19].to_vec();
    assert_eq!(break_off(cut, half)["result"], "refused");
    assert_lacks(repo.refs(), "cut");
}

#[test]
fn the_ref_that_a_proc_receive_hook_reports_is_recorded() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    let answer = ["ok refs/for/main", "option refname refs/changes/1"].map(pkt::line).concat();
    sandbox.write("answer", [&answer[..], b"0000"].concat());
    repo.sh("git config receive.procReceiveRefs refs/for");
    repo.hook(
        "proc-receive",
        "skip() { while size=$(head -c 4); [ $size != 0000 ]; do head -c $((0x$size - 4)) >/dev/null; done; }
        skip; printf 000dversion=10000; skip; cat $SANDBOX/answer",
    );
    let site = sandbox.serve(&[]);
    run_as(&site, "bob", "git -C work push $URL/team/app.git main:refs/for/main").success();
    let recorded = &events(&sandbox, "push")[0]["refs"][0];
    assert_eq!([&recorded["name"], &recorded["result"]], ["refs/changes/1", "ok"]);
}

#[test]
fn a_push_that_cannot_be_recorded_is_not_acknowledged() {
    let sandbox = host(TEAM, SETTINGS);
    let repo = sandbox.repo("team/app.git");
    let request = repo.push_request("new", 10).login("bob", PASSWORD);
    // The log is as large as a file may be, so it opens but takes nothing, as on a full disk.
    sandbox.write("audit.jsonl", "\n".repeat(1 << 20));
    let limited = sandbox.write_script(
        "limited",
        &format!("trap '' XFSZ; ulimit -f 2048; exec {}", sandbox.gate_program().display()),
    );
    let reply = cgi::call(&mut sandbox.cgi_command(&limited, &request), &request.body);
    assert_contains(&reply.body, "some refs may have moved");
    assert_lacks(&reply.body, "ok refs/heads/new");
    assert_contains(&reply.stderr, &format!("{} refs/heads/new", repo.id("new")));
}
