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
fn dumb_fetches_and_archives_are_recorded_and_listings_are_not() {
    at_once(Front::ONE_OF_EACH, |front| {
        let sandbox = host(TEAM, SETTINGS);
        let repo = sandbox.repo("team/app.git");
        repo.sh("git config http.uploadArchive true; git repack -adq");
        let site = sandbox.site(front).start();
        run_as(
            &site,
            "carol",
            // With curl 8.22, git can lose the URL's login during a dumb clone, and then asks its helper.
            r#"git ls-remote $URL/team/app.git
            helper='!f() { echo username=carol; echo password=secret; }; f'
            GIT_SMART_HTTP=0 git -c credential.helper="$helper" clone -q $URL/team/app.git"#,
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
