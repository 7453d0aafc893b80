//! What a kept pack depends on, and what it does not.

use super::*;

#[test]
fn a_clone_of_thousands_of_branches_does_not_hang() {
    let sandbox = Sandbox::new();
    // The order for their pack is more than two pipes and a buffer between them hold.
    let repo = sandbox.repo("app.git").with_branches(8000);
    repo.sh("git pack-refs --all");
    let site = sandbox.serve(&[]);

    for version in [0, 2] {
        let clone = format!("git -c protocol.version={version} clone -q --bare $URL/app.git {version}");
        assert_eq!(site.sh(&format!("{clone}; git -C {version} for-each-ref")), repo.refs());
    }
    assert_eq!(cached_files(&sandbox, "tmp", ".pack").len(), 1);
}

#[test]
fn each_client_gets_the_framing_that_it_asked_for() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = heavy_repo(&sandbox, "app.git", 100_000);
    let asking = |capability: &str| {
        let want = pkt::line(format!("want {} ofs-delta no-progress{capability}\n", repo.id("main")));
        Request::rpc("app.git", "git-upload-pack", [want, pkt::FLUSH.into(), pkt::line("done\n")].concat())
    };

    let small = sandbox.cgi(&asking(" side-band"));
    assert_current(&sandbox, &asking(" side-band"), &small);
    assert!(pkt::payloads(&small.body).iter().all(|payload| payload.len() <= 996));
    assert!(sandbox.cgi(&asking("")).body == sandbox.original_cgi(&asking("")).body);
    assert_eq!(git.runs(), 1);

    // This one takes an argument that the gate leaves to git.
    repo.sh("git config uploadpack.allowSidebandAll true; git config uploadpack.blobPackfileUri \"$(git rev-parse main:data main:data | xargs) https://example.test/p\"");
    let request = fetch(&repo, &repo.id("main"), &["sideband-all", "packfile-uris https"]);
    let reply = sandbox.cgi(&request);
    assert_contains(&reply.body, "packfile-uris");
    assert_current(&sandbox, &request, &reply);
}

#[test]
fn the_client_for_which_a_pack_is_made_sees_gits_progress() {
    let sandbox = Sandbox::new();
    sandbox.repo("app.git");
    let site = sandbox.serve(&[]);

    assert_contains(site.sh("git clone --progress $URL/app.git 2>&1"), "remote: Enumerating objects");
}

#[test]
fn a_pack_serves_only_the_repository_that_it_was_made_from() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let (repo, twin) = (sandbox.repo("app.git"), sandbox.repo("twin.git"));
    let request = fetch_main(&repo);
    let runs_for = |request: &Request| git.runs_in(|| drop(sandbox.cgi(request).pack()));
    assert_eq!([runs_for(&request), runs_for(&request), runs_for(&fetch_main(&twin))], [1, 0, 1]);

    // The new one has the commit, but not the secret in it.
    sandbox.sh("rm -rf $ROOT/app.git");
    sandbox.empty_repo("app.git", "--bare");
    repo.sh("git -C ../twin.git cat-file commit main | git hash-object -t commit -w --stdin");

    assert!(pkt::band(&sandbox.cgi(&request).body, 1).is_empty());
}

#[test]
fn an_object_that_is_removed_is_not_served_from_an_old_pack() {
    let loose = "rm -f objects/$(git rev-parse main:data | sed 's|..|&/|')";
    let packed = "git rev-list --objects --all | grep -v ' data$' | cut -d' ' -f1 >../kept
        old=$(ls objects/pack/*); git pack-objects -q objects/pack/pack <../kept; rm -f $old";
    at_once([("true", loose), ("git repack -adq", packed)], |(set_up, removal)| {
        let sandbox = Sandbox::new();
        sandbox.configure("cache.dir = 'packs'");
        let repo = heavy_repo(&sandbox, "app.git", 1000);
        repo.sh(set_up);
        let request = fetch_main(&repo);
        sandbox.cgi(&request).pack();

        repo.sh(removal);

        let reply = sandbox.cgi(&request);
        assert!(pkt::band(&reply.body, 1).is_empty(), "{reply:?}");
        assert_contains(pkt::band(&reply.body, 3), "possible repository corruption");
    });
}

#[test]
fn a_pack_made_while_a_tag_came_and_went_is_not_kept() {
    let sandbox = Sandbox::new();
    let git = WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = sandbox.repo("app.git");
    let request = fetch(&repo, &repo.id("main"), &["include-tag"]);
    settle();
    git.stand_in(
        r#"git -c user.name=T -c user.email=t@example.test tag -a -m x passing main; git "$@"; git tag -d passing >&2"#,
    );
    let passing = sandbox.cgi(&request).pack();
    git.stand_in("");

    let reply = sandbox.cgi(&request);

    assert!(reply.pack() != passing);
    assert_current(&sandbox, &request, &reply);
}

#[test]
fn a_sparse_filter_follows_the_branch_that_holds_its_patterns() {
    let sandbox = Sandbox::new();
    WatchedGit::install(&sandbox, "cache.dir = 'packs'");
    let repo = sandbox.repo("app.git");
    let request = fetch(&repo, &repo.id("main"), &["filter sparse:oid=refs/patterns"]);

    for pattern in ["/file", "/nothing"] {
        repo.sh(&format!(
            "git config uploadpack.allowFilter true
            git update-ref refs/patterns $(echo {pattern} | git hash-object -w --stdin)"
        ));
        assert_current(&sandbox, &request, &sandbox.cgi(&request));
    }
}
