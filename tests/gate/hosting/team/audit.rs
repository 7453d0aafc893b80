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
    // This logrotate does not run as root.
    let rotation = recipe("debian/logrotate").replace("su root root", "");
    sandbox.write("client/rotation", rotation.replace("/var/log/git-http-gate", &folder));
    sandbox.sh("logrotate --force --state state rotation");
    crowd();
    assert_eq!((events(&sandbox, "refusal").len(), sandbox.read("audit.jsonl.1").lines().count()), (16, 16));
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
    let site = sandbox.site(Front::Serve).start();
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

#[test]
fn dumb_fetches_and_archives_are_recorded_and_listings_are_not() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(TEAM, SETTINGS);
        let repo = sandbox.repo("team/app.git");
        repo.sh("git config http.uploadArchive true; git repack -adq");
        let site = sandbox.site(front).start();
        run_as(
            &site,
            "carol",
            "git ls-remote $URL/team/app.git; GIT_SMART_HTTP=0 git clone -q $URL/team/app.git",
        )
        .success();
        let wish = [pkt::line("argument main\n"), pkt::FLUSH.into()].concat();
        site.call(&Request::rpc(&repo.name, "git-upload-archive", wish).login("bob", PASSWORD)).expect(200);

        // A fetch is recorded once it has been sent.
        wait_until("both are recorded", || events(&sandbox, "fetch").len() >= 2);
        let mut fetches = events(&sandbox, "fetch");
        fetches.sort_by_key(|entry| entry["user"].to_string());
        let [archive, dumb] = &fetches[..] else { panic!("{fetches:?}") };
        assert_eq!([&archive["user"], &archive["service"]], ["bob", "upload-archive"]);
        let pack = repo.sh("ls objects/pack/*.pack");
        assert_eq!([&dumb["user"], &dumb["file"]], ["carol", &pack]);
        assert_eq!(dumb["bytes"].to_string(), repo.sh(&format!("wc -c <{pack}")));
    });
}

#[test]
fn over_ssh_an_archive_and_a_pack_from_the_cache_are_recorded() {
    let sandbox = host(TEAM, &format!("{SETTINGS}\ncache.dir = 'packs'"));
    sandbox.repo("team/app.git");
    sandbox.sh("mkdir -m 700 ../packs");
    let sshd = sandbox.sshd(&["bob", "carol"]);
    let clone = "rm -rf app; git clone --progress $URL/team/app.git 2>&1";
    let mut clones = 0;
    // Only a pack that git makes comes with its progress.
    wait_until("a pack comes from the cache", || {
        clones += 1;
        !sshd.sh("bob", clone).contains("Enumerating objects")
    });
    assert_ne!(sandbox.sh("find ../packs -name '*.pack'"), "");
    sshd.sh(
        "carol",
        "git ls-remote $URL/team/app.git; git archive --remote=$URL/team/app.git main >/dev/null",
    );

    let fetches = events(&sandbox, "fetch");
    assert_eq!(fetches.len(), clones + 1);
    let [cached, archive] = [clones - 1, clones]
        .map(|at| ["user", "protocol", "service", "result"].map(|field| &fetches[at][field]));
    assert_eq!(cached, ["bob", "ssh", "upload-pack", "ok"]);
    assert_eq!(archive, ["carol", "ssh", "upload-archive", "ok"]);
}
