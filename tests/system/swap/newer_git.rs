//! What later gits do differently. Each test runs for every git on `PATH` that has the feature.

use super::*;

const WRITERS: &str = "repo **\ncreate @anyone\nwrite @anyone\n";

fn gits_since(version: (u32, u32)) -> impl Iterator<Item = &'static Git> {
    Git::all().iter().filter(move |git| git.version >= version)
}

#[test]
fn maintenance_starts_after_a_guarded_push() {
    for git in Git::all() {
        let sandbox = Sandbox::with_git(git);
        sandbox.repo("app.git");
        with_rules(&sandbox, WRITERS, "");
        let trace = sandbox.path("trace");
        let site = sandbox.site(Front::Serve).env("GIT_TRACE", trace.to_str().unwrap()).start();

        site.sh("git clone -q $URL/app.git; cd app; git commit -q --allow-empty -m more; git push");

        let trace = sandbox.read("trace");
        assert!(trace.contains("maintenance run --auto") || trace.contains("gc --auto"), "{git:?}: {trace}");
    }
}

#[test]
fn a_large_first_push_leaves_no_lock() {
    for git in Git::all() {
        let sandbox = Sandbox::with_git(git);
        with_rules(&sandbox, WRITERS, "");
        let site = sandbox.site(Front::Serve).start();

        site.sh(r"git init -q work; cd work
            for n in $(seq 1500); do
                printf 'commit refs/heads/main\ncommitter T <t@example.test> %s +0000\ndata 0\n' $n
            done | git fast-import --quiet
            git push -q $URL/new.git main");

        wait_until("no lock is left", || sandbox.sh("find $ROOT -name '*.lock' || true").is_empty());
        assert_eq!(sandbox.sh("git -C $ROOT/new.git rev-list --count main"), "1500");
    }
}

/// Lists the refs often enough to fill a cache, has `delete` remove the tag, and lists them again.
fn never_stale(sandbox: &Sandbox, request: &Request, delete: &str) -> String {
    let gate = sandbox.fastcgi(&[]);
    for _ in 0..3 {
        std::thread::sleep(std::time::Duration::from_millis(130));
        assert_contains(gate.call(request).expect(200), "refs/tags/v1");
    }
    sandbox.sh(delete);
    assert_lacks(gate.call(request).expect(200), "refs/tags/v1");
    wait_until("all are logged", || gate.log().matches("status=200").count() == 4);
    gate.log()
}

#[test]
fn an_unknown_variable_turns_the_cache_off_and_everyday_ones_do_not() {
    for (name, warnings) in [("GIT_NEXT_YEAR", 1), ("GIT_PAGER", 0), ("GIT_TERMINAL_PROMPT", 0)] {
        let sandbox = Sandbox::new();
        sandbox.repo("app.git");
        let log = never_stale(
            &sandbox,
            &Request::ls_refs("app.git").var(name, "1"),
            "git -C $ROOT/app.git tag -d v1",
        );
        assert_eq!(log.matches(&format!("nothing is cached where {name}")).count(), warnings, "{log}");
    }
    for git in gits_since((2, 54)) {
        for is_extension in [true, false] {
            let sandbox = Sandbox::with_git(git);
            let repo = sandbox.repo("app.git");
            repo.sh("mkdir $SANDBOX/elsewhere; cp -r HEAD refs $SANDBOX/elsewhere");
            let place = format!("files://{}", sandbox.path("elsewhere").display());
            let mut request = Request::ls_refs("app.git");
            let mut delete = "rm $SANDBOX/elsewhere/refs/tags/v1";
            if is_extension {
                repo.sh(&format!(
                    "git config core.repositoryFormatVersion 1; git config extensions.refStorage {place}"
                ));
            } else {
                request = request.var("GIT_REFERENCE_BACKEND", place);
                // Git 2.55's upload-pack reads the usual place in spite of the variable.
                delete = "rm $SANDBOX/elsewhere/refs/tags/v1 $ROOT/app.git/refs/tags/v1";
            }
            assert_contains(never_stale(&sandbox, &request, delete), "nothing is cached");
        }
    }
}

const OF_EVERY_PUSH: &str = "'core.fsync'='objects,derived-metadata,reference' 'core.fsyncMethod'='batch' 'core.useReplaceRefs'='false'";

#[test]
fn a_sites_hook_runs_after_the_guard_and_sees_none_of_its_settings() {
    const HOOK: &str = r#"echo "hook saw [$(git config core.hooksPath)] [${GIT_CONFIG_PARAMETERS-}]""#;
    let as_file = Git::all().iter().map(|git| (git, false));
    for (git, is_configured) in as_file.chain(gits_since((2, 54)).map(|git| (git, true))) {
        let sandbox = Sandbox::with_git(git);
        let repo = sandbox.repo("app.git");
        if is_configured {
            sandbox.write_script("hook", HOOK);
            repo.sh("git config hook.site.command $SANDBOX/hook; git config hook.site.event pre-receive");
        } else {
            repo.hook("pre-receive", HOOK);
        }
        with_rules(&sandbox, WRITERS, "");
        let site = sandbox.site(Front::Serve).start();

        let forward =
            site.sh("git clone -q $URL/app.git; cd app; git commit -q --allow-empty -m more; git push 2>&1");
        assert_eq!(
            forward.matches(&format!("hook saw [] [{OF_EVERY_PUSH}]")).count(),
            1,
            "{git:?}: {forward}"
        );
        assert_lacks(site.try_sh("git -C app push -f origin main~2:main").failure(), "hook saw");
    }
}
