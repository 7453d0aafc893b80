//! The `pre-receive` hooks in `contrib/hooks/`, with each git and both object formats.

use super::*;

/// `change FILE` commits a change, and `push` goes to the site.
const FUNCTIONS: &str = r#"cd clone
change() { mkdir -p "./$(dirname -- "$1")"; echo more >>"./$1"; git add -A; git commit -qm change; }
push() { git push -f $URL/app.git "$@"; }"#;

struct Team<'a>(Site<'a>);

impl Team<'_> {
    fn run(&self, user: &str, script: &str) -> Output {
        run_as(&self.0, user, &format!("{FUNCTIONS}\n{script}"))
    }

    #[track_caller]
    fn may(&self, user: &str, script: &str) {
        self.run(user, script).success();
    }

    /// `script` starts from the server's `main`.
    #[track_caller]
    fn refuses(&self, user: &str, script: &str, reason: &str) {
        self.may(user, "git fetch -q $URL/app.git main; git checkout -qf --detach FETCH_HEAD");
        let said = self.run(user, script).failure();
        assert_contains(&said, "pre-receive hook declined");
        assert_contains(&said, reason);
    }
}

/// Runs `test` on a repository that had two commits before it got `hook`.
fn with_hook(hook: &str, test: impl Fn(&Sandbox, &Team) + Sync) {
    at_once(Git::all(), |git| {
        for format in ["sha1", "sha256"] {
            let sandbox = host_with_git(git, "repo app\n force alice bob\n", "export_all = true");
            sandbox.sh(&format!(
                "git init -q --object-format={format} clone; git init -q --bare --object-format={format} $ROOT/app.git"
            ));
            let team = Team(sandbox.serve(&[]));
            team.may("bob", "change deploy/run; change readme; push main");
            install(&sandbox, &format!("hooks/{hook}"), "git/app.git/hooks/pre-receive");
            test(&sandbox, &team);
        }
    });
}

#[test]
fn each_new_commit_needs_a_trusted_signature() {
    with_hook("pre-receive-signed", |sandbox, team| {
        sandbox.sh("for key in known unknown; do ssh-keygen -q -t ed25519 -N '' -f $key; done
            echo \"bob $(cat known.pub)\" >$SANDBOX/signers
            cd clone; git config gpg.format ssh; git config user.signingKey ~/known; git config commit.gpgSign true");
        team.refuses("bob", "change a; push HEAD:main", "allowedSignersFile");
        sandbox.sh("git -C $ROOT/app.git config gpg.ssh.allowedSignersFile $SANDBOX/signers");

        team.may("bob", "git checkout -q main; change a; push main main:topic main~2:refs/heads/old");
        team.may(
            "bob",
            "git tag -am tag v1; git checkout -qb side main~; change b; git merge -q main; push v1 side",
        );
        team.may("bob", "push :topic :v1");

        let unsigned = "git commit -q --allow-empty --no-gpg-sign -m unsigned";
        for rest in [
            "push HEAD:main",
            "change c; push :old HEAD:refs/heads/new",
            "git tag -am tag v2; push v2",
            "push HEAD:refs/other/place",
            "git merge -q --no-ff side; push HEAD:main",
            "git replace HEAD main; push HEAD:main 'refs/replace/*'",
        ] {
            team.refuses("bob", &format!("{unsigned}; {rest}"), "is not signed");
        }
        team.refuses("bob", "git merge -q --no-ff --no-gpg-sign side; push HEAD:main", "is not signed");
        team.refuses(
            "bob",
            &format!("for n in $(seq 12); do {unsigned}$n; done; push HEAD:main"),
            "and 2 more",
        );
        let altered = "change d; push $(git cat-file commit HEAD | sed '$s/$/d/' | git hash-object -wt commit --stdin):main";
        team.refuses("bob", altered, "has no trusted signature");
        team.refuses(
            "bob",
            "git commit -q --allow-empty -S$HOME/unknown -m x; push HEAD:main",
            "no trusted signature",
        );
        team.refuses("bob", "push HEAD^{tree}:refs/tags/tree", "expected commit type");
    });
}

#[test]
fn an_openpgp_key_counts_only_once_it_is_trusted() {
    with_hook("pre-receive-signed", |sandbox, team| {
        sandbox.sh("gpg -q --batch --passphrase '' --quick-generate-key 'Tester <tester@example.test>' ed25519
            gpg --export | HOME=$SANDBOX/home gpg -q --no-autostart --import
            git -C clone commit -qS --allow-empty -m signed; git -C clone tag signed; gpgconf --kill gpg-agent");
        team.refuses("bob", "push signed", "has no trusted signature");
        sandbox.sh("gpg --export-ownertrust | HOME=$SANDBOX/home gpg -q --no-autostart --import-ownertrust");
        team.may("bob", "push signed");
    });
}

#[test]
fn only_the_named_users_change_a_closed_path() {
    with_hook("pre-receive-closed-paths", |sandbox, team| {
        let set = |setting: &str| sandbox.sh(&format!("git -C $ROOT/app.git config --add {setting}"));
        team.refuses("alice", "change a; push HEAD:main", "needs receive.fsckObjects");
        set("receive.fsckObjects true");
        team.refuses("alice", "change a; push HEAD:main", "needs a setting");
        set("closed.deploy.allow alice");
        set("closed.deploy.allow bobby");

        team.may("bob", "git checkout -q main; change deployment; change doc/deploy; push main main:topic");
        team.may(
            "alice",
            "change deploy/run; push main; git checkout -qb draft; change deploy/new; push draft",
        );
        team.may(
            "bob",
            "git checkout -qb topic main~; change b; push topic; git merge -q main; push topic topic:main",
        );
        team.may("bob", "git tag -am tag v1 main~; push v1 main~2:refs/heads/old");
        team.may(
            "bob",
            "git checkout -q --orphan pages; git rm -qrf .; change index; push pages; push :pages :old",
        );

        for script in [
            "change deploy/run; push HEAD:main",
            "change deploy/run; git revert --no-edit HEAD; push HEAD:refs/heads/new",
            "change 'deploy/a \"b\"\né'; git tag -am tag v2; push v2",
            "change Deploy/run; push HEAD:main",
            "git mv deploy elsewhere; git commit -qm move; push HEAD:main",
            "chmod +x deploy/run; git commit -qam mode; push HEAD:main",
            "git checkout -q --orphan root; git commit -qm root; push root",
            "git merge -q --no-ff --no-commit draft; change deploy/run; push HEAD:refs/heads/new",
            "change deploy/run; side=$(git rev-parse HEAD); git checkout -q HEAD~; git merge -qs ours $side; push HEAD:main",
        ] {
            team.refuses("bob", script, "deploy is closed to you, and commit");
        }
        // None of these brings a version that alice has not pushed.
        for script in [
            "push draft:main",
            "push v1^{}:main",
            "git checkout -q v1; change c; git merge -qs ours topic; push HEAD:main",
            "push draft:refs/tags/v1",
        ] {
            team.refuses("bob", script, "must keep it as it is");
        }
        team.refuses("bob", "push HEAD^{tree}:refs/tags/tree", "expected commit type");

        for (path, file) in [("-a [1].é\\x/b", "-a [1].é\\x/b/c"), (":!x", ":!x"), ("*.key", "a/b.key")] {
            set(&format!("'closed.{path}.allow' alice"));
            team.refuses("bob", &format!("change '{file}'; push HEAD:main"), &format!("{path} is closed"));
            team.may("alice", "push HEAD:main");
        }
        set("closed.readme.misspelt alice");
        team.refuses("alice", "change readme; push HEAD:main", "readme is closed");
    });
}
