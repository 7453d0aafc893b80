//! Repositories made from a seed, so that every run measures the same objects.

use std::io::{self, BufWriter, Write};
use std::process::Stdio;

use fastrand::Rng;

use crate::harness::Sandbox;
use crate::stage::{Scale, run};

/// Names a bare repository to copy and measure, in place of the one from the seed.
const REAL_HISTORY: &str = "BENCH_HISTORY";

const SEED: u64 = 1;
const COMMITS: usize = 30_000;
const FILES: usize = 2_400;
const FILES_IN_A_FOLDER: usize = 40;
const BRANCHES: usize = 100;
const TAGS: usize = 400;

/// Something like a source tree with a long history, packed as `git gc` leaves a bare repository.
pub struct Project {
    pub name: &'static str,
    pub tip: String,
    pub refs: usize,
    pub objects: usize,
    pub pack_bytes: usize,
}

impl Project {
    pub fn generate(sandbox: &Sandbox, scale: &Scale) -> Self {
        let name = "project.git";
        let git = |script: &str| run(sandbox.script(script).current_dir(sandbox.root().join(name)));
        if let Ok(real) = std::env::var(REAL_HISTORY) {
            run(sandbox.script("cp -R \"$REAL\" $ROOT/project.git").env("REAL", real));
            git(
                "git update-ref refs/heads/main HEAD && git symbolic-ref HEAD refs/heads/main && git repack -adq",
            );
        } else {
            import(sandbox, name, |stream| write_history(stream, scale.of(COMMITS), scale.of(FILES)));
            // One thread, because the deltas that several choose depend on their timing.
            git("git repack -adFq --threads=1 --window=4");
        }
        git("git pack-refs --all && git commit-graph write --reachable && sync -f .");
        let number = |script| git(script).parse().unwrap();
        Self {
            name,
            tip: git("git rev-parse main"),
            refs: number("git for-each-ref | wc -l"),
            objects: number("git count-objects -v | sed -n 's/in-pack: //p'"),
            pack_bytes: number("cat objects/pack/*.pack | wc -c"),
        }
    }
}

/// A repository whose one commit holds `mebibytes` of data that does not compress.
pub fn generate_noise(sandbox: &Sandbox, name: &str, mebibytes: usize) {
    import(sandbox, name, |stream| {
        let (mut random, mut content) = (Rng::with_seed(SEED), vec![0; 1 << 20]);
        write!(stream, "commit refs/heads/main\n{}", signed("committer", 0, "Noise"))?;
        (0..mebibytes).try_for_each(|number| {
            random.fill(&mut content);
            writeln!(stream, "M 644 inline part-{number}\ndata {}", content.len())?;
            stream.write_all(&content)
        })
    });
}

fn import(sandbox: &Sandbox, name: &str, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) {
    let repo = sandbox.empty_repo(name, "--bare");
    let mut command =
        sandbox.script("exec git -c pack.compression=0 fast-import --quiet --big-file-threshold=512k");
    let mut git = command.current_dir(&repo.path).stdin(Stdio::piped()).spawn().unwrap();
    let mut stream = BufWriter::with_capacity(1 << 16, git.stdin.take().unwrap());
    write(&mut stream).and_then(|()| stream.flush()).unwrap();
    drop(stream);
    assert!(git.wait().unwrap().success());
}

fn write_history(stream: &mut dyn Write, commits: usize, files: usize) -> io::Result<()> {
    let mut prose = Prose::new();

    // The first commit adds every file; each later one changes one to three.
    let mut edits = vec![vec![0]; files];
    for commit in 1..commits {
        // As in real projects, a few files get most of the changes.
        let first = (prose.random.f64().powi(3) * files as f64) as usize;
        for neighbour in 0..prose.random.usize(1..=3) {
            edits[(first + neighbour * 17) % files].push(commit);
        }
    }

    // All versions of a file go out together, which spares fast-import most of its work.
    let mut changes = vec![String::new(); commits];
    let mut mark = commits;
    for (file, commits) in edits.iter().enumerate() {
        let length = prose.random.usize(10..190);
        let mut lines = prose.lines(length);
        for &commit in commits {
            prose.edit(&mut lines);
            mark += 1;
            let content = lines.concat();
            write!(stream, "blob\nmark :{mark}\ndata {}\n{content}", content.len())?;
            changes[commit] += &format!("M 644 :{mark} part-{}/file-{file}.c\n", file / FILES_IN_A_FOLDER);
        }
    }

    for (number, changes) in changes.iter().enumerate() {
        let header = signed("committer", number, &prose.lines(6).concat());
        writeln!(stream, "commit refs/heads/main\nmark :{}\n{header}{changes}", number + 1)?;
    }
    for number in 1..BRANCHES {
        writeln!(stream, "reset refs/heads/topic-{number}\nfrom :{}\n", prose.random.usize(1..=commits))?;
    }
    for number in 0..TAGS {
        let (mark, header) = (number * commits / TAGS + 1, signed("tagger", number, "Release"));
        write!(stream, "tag v{}.{}\nfrom :{mark}\n{header}", number / 10, number % 10)?;
    }
    Ok(())
}

fn signed(role: &str, number: usize, message: &str) -> String {
    let time = 1_500_000_000 + number * 3600;
    format!("{role} T <t@example.test> {time} +0000\ndata {}\n{message}\n", message.len())
}

/// Text that compresses about as well as source code.
struct Prose {
    random: Rng,
    words: Vec<String>,
}

impl Prose {
    fn new() -> Self {
        let mut random = Rng::with_seed(SEED);
        let words =
            (0..1000).map(|_| (0..random.usize(2..12)).map(|_| random.lowercase()).collect()).collect();
        Self { random, words }
    }

    fn lines(&mut self, count: usize) -> Vec<String> {
        (0..count).map(|_| self.line()).collect()
    }

    fn line(&mut self) -> String {
        let mut line = "    ".repeat(self.random.usize(..3));
        for _ in 0..self.random.usize(1..9) {
            // A few words are common, and most are rare.
            line += &self.words[(self.random.f64().powi(6) * self.words.len() as f64) as usize];
            line.push(' ');
        }
        line + "\n"
    }

    /// Replaces a run of lines with new ones. Short files grow.
    fn edit(&mut self, lines: &mut Vec<String>) {
        let start = self.random.usize(..lines.len());
        let end = lines.len().min(start + self.random.usize(..18));
        let growth = if lines.len() < 330 { self.random.usize(4..=12) } else { self.random.usize(..=8) };
        let count = (end - start + growth).saturating_sub(4).max(1);
        lines.splice(start..end, self.lines(count));
    }
}
