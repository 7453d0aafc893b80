//! Ref rules leave a repository, and its own hooks, as they were.

use super::*;

const MAY_REWIND: &str = "repo **\n force bob\n";

/// Records all that a hook can reasonably depend on.
const RECORDER: &str = r#"{
    echo "$(basename "$0") $* in $PWD beside $(cat "$(dirname "$0")/neighbour")"
    echo "hooksPath=$(git config core.hooksPath) hooks=$(git rev-parse --git-path hooks)"
    echo "quarantine=${GIT_QUARANTINE_PATH:+yes} replace=${GIT_NO_REPLACE_OBJECTS-}"
    case $0 in *update) ;; *) cat;; esac
} >>$SANDBOX/record"#;

#[test]
fn hooks_run_just_as_they_do_when_no_rewind_needs_watching() {
    let places = [None, Some("relative/hooks"), Some("~/hooks"), Some("$SANDBOX/it's here")];
    at_once(Git::all().iter().flat_map(|git| places.map(|place| (git, place))), |(git, place)| {
        let sandbox = Sandbox::with_git(git);
        let repo = sandbox.repo("app.git");
        clone_with_branches(&sandbox);
        let folder = match place {
            None => "git/app.git/hooks",
            Some("relative/hooks") => "git/app.git/relative/hooks",
            Some("~/hooks") => "home/hooks",
            Some(_) => "it's here",
        };
        if let Some(place) = place {
            repo.hook("pre-receive", "echo core.hooksPath was ignored; exit 1");
            let file = if place.starts_with('~') { "$SANDBOX/home/.gitconfig" } else { "config" };
            repo.sh(&format!("git config --file {file} core.hooksPath \"{place}\""));
        }
        sandbox.write(format!("{folder}/neighbour"), "its own files");
        for name in HOOKS {
            sandbox.write_script(format!("{folder}/{name}"), RECORDER);
        }
        let site = sandbox.serve(&[]);

        let [watched, unwatched] = [MAY_NOT_REWIND, MAY_REWIND].map(|acl| {
            guard(&sandbox, acl);
            repo.sh("git -c core.hooksPath=/dev/null update-ref refs/heads/main v1^0");
            sandbox.write("record", "");
            push(&site, "bob", "ahead:main").success();
            sandbox.read("record")
        });

        assert_eq!(watched, unwatched);
        for name in HOOKS {
            assert!(
                watched.lines().any(|line| line.starts_with(name) && line.ends_with("its own files")),
                "{watched}"
            );
        }
    });
}

#[test]
fn the_clean_up_that_outlives_a_push_asks_the_repositorys_hook_first() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        let repo = sandbox.repo("app.git");
        guard(&sandbox, MAY_NOT_REWIND);
        clone_with_branches(&sandbox);
        repo.sh("git repack -adq; git config gc.autoPackLimit 1; git config receive.unpackLimit 1");
        if git.version >= (2, 52) {
            // Git's newer default strategy has no such hook.
            repo.sh("git config maintenance.strategy gc");
        }
        repo.hook("pre-auto-gc", "echo asked >>$SANDBOX/record; exit 1");
        let site = sandbox.serve(&[]);

        for pushes in 1..=5 {
            sandbox.write("record", "");
            sandbox.sh("git -C app commit -q --allow-empty -m more");
            push(&site, "bob", "main").success();

            wait_until("the hook is asked", || !sandbox.read("record").is_empty());
            wait_until("git has gone", || process_table::inside(&repo.path).is_empty());
            assert_eq!(repo.sh("ls objects/pack/*.pack").lines().count(), 1 + pushes);
        }
    });
}

#[test]
fn a_hook_with_no_interpreter_line_runs_as_a_shell_script() {
    let sandbox = guarded(MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    sandbox
        .sh("cd $ROOT/app.git; mkdir hooks; echo 'echo plain script' >hooks/update; chmod +x hooks/update");
    let site = sandbox.serve(&[]);
    let output = push(&site, "bob", "ahead:main");
    output.success();
    assert_contains(output.text(), "remote: plain script");
}

#[test]
fn a_hook_that_pushes_on_meets_the_other_repositorys_hooks_and_not_our_rules() {
    let sandbox = Sandbox::new();
    let (repo, mirror) = (sandbox.repo("app.git"), sandbox.repo("mirror.git"));
    guard(&sandbox, MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    repo.hook("post-receive", "git push --force ../mirror.git main~2:refs/heads/main");
    mirror.hook("post-receive", "echo the mirror has it");
    let site = sandbox.serve(&[]);

    assert_contains(push(&site, "bob", "ahead:main").text(), "the mirror has it");

    assert_eq!(mirror.id("main"), repo.id("main~2"));
}

#[test]
fn a_checked_out_branch_is_still_updated_in_place_or_by_its_hook() {
    let sandbox = Sandbox::new();
    let repo = sandbox.empty_repo("app.git", "").with_history();
    repo.sh("git reset -q --hard; git config receive.denyCurrentBranch updateInstead");
    guard(&sandbox, MAY_NOT_REWIND);
    clone_with_branches(&sandbox);
    let site = sandbox.serve(&[]);
    let commit = |text: &str| sandbox.sh(&format!("cd app; echo {text} >file; git commit -qam {text}"));

    commit("direct");
    push(&site, "bob", "main").success();
    assert_eq!(sandbox.read("git/app.git/file"), "direct\n");

    sandbox.write_script("git/app.git/.git/hooks/push-to-checkout", "echo by the hook >../file");
    commit("hooked");
    push(&site, "bob", "main").success();
    assert_eq!(sandbox.read("git/app.git/file"), "by the hook\n");
}

#[test]
fn a_wrapper_around_git_that_chooses_the_hooks_keeps_them_and_cannot_switch_the_rules_off() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.repo("app.git");
        guard(&sandbox, MAY_NOT_REWIND);
        clone_with_branches(&sandbox);
        sandbox.write_script("wrapper", r#"exec git -c core.hooksPath="$SANDBOX/shared" "$@""#);
        sandbox.write_script("shared/update", "echo hooks are in $(git config core.hooksPath)");
        sandbox.configure(&format!("git = 'wrapper'\n{CONFIG}"));
        let site = sandbox.serve(&[]);

        rejection(&push(&site, "bob", "+aside:main"), "main");

        let expected = format!("hooks are in {}", sandbox.path("shared").display());
        assert_contains(push(&site, "bob", "ahead:main").text(), &expected);
    });
}
