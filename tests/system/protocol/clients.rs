//! Clients other than the newest git, and requests that only some histories bring about.

use crate::harness::*;

#[test]
fn every_git_clones_a_hundred_branches_with_a_gzipped_request() {
    at_once(
        Git::all().iter().flat_map(|git| Front::ONE_OF_EACH.map(|front| (git, front))),
        |(git, front)| {
            let sandbox = Sandbox::with_git(git);
            let repo = sandbox.repo("app.git").with_branches(100);
            let site = sandbox.site(front).start();

            for version in 0..=2 {
                let trace = site.sh(&format!(
                    "export GIT_TRACE_CURL=1 GIT_TRACE_CURL_NO_DATA=1
                git -c protocol.version={version} clone --mirror $URL/app.git v{version} 2>&1"
                ));
                assert_contains(trace, "Send header: Content-Encoding: gzip");
                assert_eq!(site.sh(&format!("git -C v{version} for-each-ref")), repo.refs());
            }
        },
    );
}

const LIBGIT2: &str = r#"/usr/bin/python3 - <<'END'
import os, pygit2
url = os.environ["URL"]
empty = pygit2.clone_repository(url + "/empty.git", "empty")
assert not list(empty.references)
full = pygit2.clone_repository(url + "/app.git", "app")
who = pygit2.Signature("Tester", "tester@example.test")
tree = full.TreeBuilder()
tree.insert("big", full.create_blob(os.urandom(2 << 20)), pygit2.GIT_FILEMODE_BLOB)
full.create_commit("HEAD", who, who, "big", tree.write(), [full.head.target])
full.remotes["origin"].push(["refs/heads/main"])
END"#;

const DULWICH: &str = r#"/usr/bin/python3 - <<'END'
import os
from dulwich import porcelain
url = os.environ["URL"]
# Its own clone cannot take the way in which newer gits advertise an empty repository.
assert not any(name.startswith(b"refs/") for name in porcelain.fetch(porcelain.init("empty"), url + "/empty.git").refs)
porcelain.clone(url + "/app.git", "app")
os.chdir("app")
with open("big", "wb") as file:
    file.write(os.urandom(2 << 20))
porcelain.add(".", ["big"])
porcelain.commit(".", b"big")
porcelain.push(".", url + "/app.git", "refs/heads/main")
END"#;

const JGIT: &str = r#"
# Debian's launcher leaves these off its class path.
jars='org.eclipse.jgit.lfs org.eclipse.jgit.http.apache httpclient httpcore commons-logging'
export JGIT_CLASSPATH="$(printf '/usr/share/java/%s.jar:' $jars)"
export JAVA_TOOL_OPTIONS='-XX:TieredStopAtLevel=1 -XX:+UseSerialGC'
jgit clone $URL/empty.git empty
jgit clone $URL/app.git app
cd app
head -c 2097152 /dev/urandom >big
git add big
git commit -m big
jgit push origin refs/heads/main"#;

#[test]
fn libgit2_dulwich_and_jgit_clone_and_push() {
    for script in [LIBGIT2, DULWICH, JGIT] {
        at_once(Front::ONE_OF_EACH, |front| {
            let sandbox = Sandbox::new();
            sandbox.empty_repo("empty.git", "--bare");
            let repo = sandbox.repo("app.git").pushable();

            sandbox.site(front).start().sh(script);

            assert!(sandbox.has("client/empty/.git/HEAD"));
            assert_eq!(sandbox.read("client/app/file"), "version 3\n");
            assert_eq!(repo.id("main"), sandbox.sh("git -C app rev-parse HEAD"));
            assert_eq!(repo.sh("git cat-file -s main:big"), "2097152");
        });
    }
}
