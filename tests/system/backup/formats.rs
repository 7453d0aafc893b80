//! Each git, with each of its formats.

use super::*;

#[test]
fn each_git_copies_and_tests_each_of_its_formats() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.configure(SITE);
        let mut formats = vec![("plain.git", "--bare"), ("sha256.git", "--bare --object-format=sha256")];
        formats.extend(git.has_reftable().then_some(("reftable.git", "--bare --ref-format=reftable")));
        let repos = Vec::from_iter(
            formats.iter().map(|(name, flags)| sandbox.empty_repo(name, flags).with_history()),
        );
        for script in ["git gc -q".into(), commit("new")] {
            repos.iter().for_each(|repo| drop(repo.sh(&script)));
            assert_eq!(back_up(&sandbox).stderr, "");
            repos.iter().for_each(|repo| assert_copied(&sandbox, &repo.name));
        }
        sandbox.gate(&["check", "--objects"]).success();

        // The object is well formed, but is not the one that its name says.
        let swap =
            "other=$(echo other | git hash-object -w --stdin | sed 's|..|objects/&/|'); mv -f $other $blob";
        repos.iter().for_each(|repo| drop(repo.sh(&format!("blob=$({}); {swap}", commit("newer")))));
        for said in [back_up(&sandbox).failure(), sandbox.gate(&["check", "--objects"]).failure()] {
            assert_eq!(said.matches("it is damaged").count(), repos.len(), "{said}");
        }
    });
}

#[test]
fn a_partial_clone_is_copied_and_no_program_of_its_configuration_runs() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.configure(SITE);
        sandbox.repo("app.git").sh("git config uploadpack.allowFilter true");
        let program = sandbox.write_script("program", "touch $SANDBOX/ran");
        sandbox.sh(&format!(
            "cd $ROOT; git clone -q --bare --filter=blob:none file://$ROOT/app.git part.git; cd part.git
            for key in remote.origin.uploadpack core.fsmonitor core.pager core.alternateRefsCommand; do
                git config $key {}
            done",
            program.display()
        ));
        back_up(&sandbox).success();
        sandbox.sh("git -C $ROOT/part.git branch new main");
        back_up(&sandbox).success();
        sandbox.gate(&["check", "--objects"]).success();
        assert!(!sandbox.has("ran"));
        assert_contains(sandbox.sh("git -C ../backup/repos/part.git for-each-ref"), "refs/heads/new");
    });
}
