use super::*;

#[test]
fn pushes_fetches_and_refusals_are_recorded_on_every_kind_of_front() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(TEAM, SETTINGS);
        let repo = sandbox.repo("team/app.git");
        let (site, old) = (sandbox.site(front).start(), repo.id("main"));
        let work =
            "git clone -q $URL/team/app.git; git -C app fetch; git -C app commit -q --allow-empty -m two";
        run_as(&site, "bob", &format!("{work}; git -C app push")).success();
        run_as(&site, "bob", "git -C app push -f origin main~2:main").failure();
        run_as(&site, "carol", "git -C app push $URL/team/app.git main:other").failure();
        site.call(&Request::get("/team/app.git/HEAD").login("e\"}\n{ve", "hunter2")).expect(401);

        let [taken, refused] = &events(&sandbox, "push")[..] else {
            panic!("{}", sandbox.read("audit.jsonl"))
        };
        let moved = serde_json::json!([{ "name": "refs/heads/main", "old": old, "new": repo.id("main"), "result": "ok" }]);
        assert_eq!(taken["refs"], moved);
        let who =
            ["user", "via", "repository", "address", "result"].map(|field| taken[field].as_str().unwrap());
        assert_eq!(who, ["bob", "password", "team/app", "127.0.0.1", "ok"]);
        assert_eq!(refused["refs"][0]["reason"], "you may not rewind this ref");
        assert_eq!(events(&sandbox, "refusal")[0]["user"], "carol");
        assert_eq!(events(&sandbox, "login")[0]["user"], "e\"}\n{ve");
        assert_eq!(events(&sandbox, "fetch").len(), 1);
        assert_lacks(sandbox.read("audit.jsonl"), "hunter2");
        assert_lacks(sandbox.read("audit.jsonl"), PASSWORD);
    });
}

#[test]
fn each_ref_has_the_result_that_git_gave_it() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git").hook("update", "test $1 != refs/heads/bad");
    let site = sandbox.site(Front::Serve).start();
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
    let site = sandbox.site(Front::Serve).start();
    run_as(&site, "bob", "git clone -q $URL/team/app.git").success();
    let push = run_as(&site, "bob", "git -C app push origin main:new");
    assert_contains(push.failure(), "the audit log cannot be written");
    assert_lacks(repo.refs(), "new");
    assert_contains(sandbox.gate(&["check"]).failure(), "pushes are refused");
}

#[test]
fn lines_of_many_processes_stay_whole_and_survive_logrotate() {
    let sandbox = host(TEAM, SETTINGS);
    sandbox.repo("team/app.git");
    let site = sandbox.site(Front::Serve).start();
    let crowd = || {
        at_once([0; 8], |_| {
            sandbox
                .cgi(&Request::get(&format!("/{}/HEAD", "x/".repeat(1500) + "y")).login("bob", PASSWORD))
                .expect(404);
            site.call(&Request::get("/other/HEAD").login("bob", PASSWORD)).expect(404);
        })
    };
    crowd();
    assert_eq!(events(&sandbox, "refusal").len(), 16);
    let folder = sandbox.path("").display().to_string();
    sandbox.write("client/rotation", recipe("debian/logrotate").replace("/var/log/git-http-gate", &folder));
    sandbox.sh("logrotate --force --state state rotation");
    crowd();
    assert_eq!((events(&sandbox, "refusal").len(), sandbox.read("audit.jsonl.1").lines().count()), (16, 16));
}
