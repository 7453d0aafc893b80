//! Repositories that need upkeep, and a git that can be held in the middle of it.

use crate::harness::{Repo, Sandbox, process_table, wait_until};

pub const UPKEEP: &str = "root = 'git'\nexport_all = true\nupkeep.enabled = true\n";

/// Defines `grow COUNT [BRANCH]`, which adds that many commits of three objects each.
pub const GROW: &str = r#"grow() {
    branch=refs/heads/${2:-main}; from=$(git rev-parse -q --verify $branch || true); salt=$(date +%N)
    for number in $(seq $1); do
        printf 'commit %s\ncommitter T <t@example.test> now\ndata 0\n' $branch
        [ -z "$from" ] || echo "from $from"; from=
        printf 'M 644 inline file\ndata <<END\n%s\nEND\n\n' $salt-$number
    done | git fast-import --quiet --date-format=now
}
"#;

/// Makes a gc due from 10 objects on. After a gc of 160 or more, 10 loose objects make a roll-up due, and 80 a gc.
pub const EAGER: &str = "git config gc.auto 80";

/// A site whose `app.git` has one pack of 300 objects and nothing else, as a push leaves it. `work` is its clone.
pub fn unpacked<'a>(sandbox: &'a Sandbox, init_flags: &str) -> Repo<'a> {
    sandbox.configure(UPKEEP);
    let repo = sandbox.empty_repo("app.git", &format!("--bare {init_flags}")).pushable();
    repo.sh(&format!("{GROW} grow 100; {EAGER}; git clone -q --no-local --bare . $HOME/work"));
    repo
}

pub fn has_bitmap(repo: &Repo) -> bool {
    repo.sh("ls objects/pack").contains(".bitmap")
}

/// Returns the processes that pushes have started for upkeep.
pub fn upkeeps(sandbox: &Sandbox) -> Vec<u32> {
    process_table::with_argument(&sandbox.path(""), "--after-push")
}

pub fn wait_for_upkeep(sandbox: &Sandbox) {
    wait_until("upkeep has ended", || upkeeps(sandbox).is_empty());
}

/// Configures a git that notes its arguments in `git.log`. One that runs `word` makes `held`, and waits while
/// `hold` is there.
pub fn hold_git_at(sandbox: &Sandbox, word: &str, more_config: &str) {
    let (folder, git) = (sandbox.path("").display().to_string(), sandbox.git.exec_path.join("git"));
    let script = format!(
        r#"echo "$*" >>{folder}/git.log
        case " $* " in *" {word} "*) echo $$ >{folder}/held; while [ -e {folder}/hold ]; do sleep 0.05; done; esac
        exec {} "$@""#,
        git.display()
    );
    sandbox.write_script("held-git", &script);
    sandbox.write("hold", "");
    sandbox.configure(&format!("git = 'held-git'\n{UPKEEP}{more_config}"));
}

/// Returns the id of the git that is held.
pub fn wait_until_held(sandbox: &Sandbox) -> u32 {
    wait_until("git is held", || sandbox.has("held") && sandbox.read("held").ends_with('\n'));
    let id = sandbox.read("held").trim().parse().unwrap();
    std::fs::remove_file(sandbox.path("held")).unwrap();
    id
}

pub fn release(sandbox: &Sandbox) {
    std::fs::remove_file(sandbox.path("hold")).unwrap();
}
