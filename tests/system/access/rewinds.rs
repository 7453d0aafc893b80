//! The check for rewinds in a push of many refs, and in the usual one of a few new commits.

use crate::harness::*;

#[test]
fn a_fast_forward_from_a_clone_of_depth_one_is_taken_and_cuts_no_history() {
    at_once(Git::all(), |git| {
        let sandbox = Sandbox::with_git(git);
        sandbox.write("acl", "repo app\nwrite alice\n");
        sandbox.write("htpasswd", "alice:{PLAIN}secret\n");
        sandbox.configure("acl = 'acl'\nauth.htpasswd = 'htpasswd'");
        let repo = sandbox.repo("app.git");
        repo.sh("git config receive.shallowUpdate true; git branch stable main~2");
        let site = sandbox.site(Front::Nginx).start();

        // The client cannot see that it is a fast-forward.
        site.sh("git clone -q --depth 1 http://alice:secret@$HOST_PATH/app.git; cd app
            git commit -q --allow-empty -m more; git push -qf origin @:stable");

        assert_eq!(repo.id("stable~"), repo.id("main"));
        assert!(!sandbox.has("git/app.git/shallow"));
    });
}
