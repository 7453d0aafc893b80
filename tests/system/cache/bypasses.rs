//! A pack either comes from the cache, or the log and `check` say why it does not.

use crate::common::cache::*;
use crate::harness::*;

const SITE: &str = "root = 'git'\nexport_all = true\ncache.dir = 'cache'\n";

/// Plays a later git, whose upload-pack gives pack-objects one more argument.
const LATER_GIT: &str = r#"
GIT_CONFIG_PARAMETERS=$(printf %s "${GIT_CONFIG_PARAMETERS-}" | sed 's/order() {/& set -- "$@" --depth=50;/')
export GIT_CONFIG_PARAMETERS
exec git "$@""#;

#[test]
fn a_clone_without_a_terminal_is_cached_with_every_git_and_check_proves_it() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.repo("app.git");
        sandbox.configure(SITE);
        let site = sandbox.site(Front::ApacheCgid).start();

        site.sh("git clone -q $URL/app.git quiet; git clone --progress $URL/app.git loud");

        assert_eq!(cached_files(&sandbox, "cache", ".pack").len(), 1, "{git:?}");
        assert_lacks(site.log(), "not cached");
        assert_contains(sandbox.gate(&["check"]).success(), "repository came from the pack cache");
        assert_eq!(sandbox.sh("ls -A $SANDBOX/tmp"), "");
    });
}

#[test]
fn the_log_says_once_why_packs_bypass_the_cache_and_check_says_so_too() {
    let wrapped = "git = 'wrapper'";
    let own_hook = "[uploadpack]\npackObjectsHook = env\n";
    let cases = [
        (wrapped, LATER_GIT, "", "an argument that the gate does not know: --depth"),
        (wrapped, r#"exec git -c uploadpack.packObjectsHook=env "$@""#, "", "did not run the gate's"),
        ("", "", own_hook, "the site's own uploadpack.packObjectsHook"),
    ];
    at_once(cases, |(settings, wrapper, git_config, reason)| {
        for front in [Front::ApacheCgid, Front::Nginx] {
            let sandbox = Sandbox::new();
            sandbox.repo("app.git");
            sandbox.write_script("wrapper", wrapper);
            sandbox.write("home/.gitconfig", git_config);
            sandbox.configure(&format!("{settings}\n{SITE}"));
            let site = sandbox.site(front).start();

            let said = site.sh("for copy in a b; do git clone --progress $URL/app.git $copy 2>&1; done");

            assert_lacks(said, "gate");
            wait_until("the reason is logged", || site.log().contains(reason));
            assert_eq!(site.log().matches(reason).count(), 1, "{front:?}");
            assert_contains(sandbox.gate(&["check"]).text(), reason);
        }
    });
}

#[test]
fn the_log_names_a_pack_that_is_too_large_and_a_filter_that_cannot_be_cached() {
    let sandbox = Sandbox::new();
    let repo = heavy_repo(&sandbox, "app.git", 700_000);
    repo.sh("git config uploadpack.allowFilter true");
    sandbox.configure(&format!("{SITE}cache.size = '1MiB'"));
    let sparse = fetch(&repo, &repo.id("main"), &["filter sparse:oid=v1:file"]);

    assert_contains(
        sandbox.cgi(&fetch_main(&repo)).stderr,
        "not cached: it is larger than half of cache.size",
    );
    assert_contains(sandbox.cgi(&sparse).stderr, "not cached: its filter may name a branch");
}
