//! Telling fast-forwards from rewinds, with two processes at most if all are fast-forwards of commits.

use crate::base::spool::Spool;
use crate::git::GitCommand;
use anyhow::{Context, ensure};
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::io::{self, BufRead, BufReader, Lines};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::rc::Rc;

/// Up to this many updates, asking git about each takes no more processes.
const MAX_ASKED_ONE_BY_ONE: usize = 2;
/// No more history than this is read for one push. Linux has a third as many commits.
const MAX_COMMITS: usize = 4_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Move {
    Forward,
    /// The old id is that of an annotated tag, which no ref may lead to afterwards.
    ForwardFromTag,
    /// This is whatever git cannot show to be a fast-forward.
    Rewind,
}

/// Takes lines of `number old new`, and tells how each of those numbers moves.
///
/// It runs inside git's quarantine, where the new objects can be seen.
pub fn by_number(git: &Path, updates: &str) -> anyhow::Result<HashMap<usize, Move>> {
    let (mut numbers, mut pairs) = (Vec::new(), Vec::new());
    for line in updates.lines() {
        let fields: Vec<&str> = line.split(' ').collect();
        let [number, old, new] = fields[..] else { anyhow::bail!("the list of updates is damaged") };
        numbers.push(number.parse()?);
        pairs.push([old, new]);
    }
    Ok(numbers.into_iter().zip(classify(git, &pairs)?).collect())
}

/// Tells for each pair of an old and a new id how it moves.
pub fn classify(git: &Path, pairs: &[[&str; 2]]) -> anyhow::Result<Vec<Move>> {
    if pairs.len() <= MAX_ASKED_ONE_BY_ONE { Ok(one_by_one(git, pairs)?) } else { by_one_walk(git, pairs) }
}

fn command(git: &Path, arguments: &[&str]) -> Command {
    let mut command = GitCommand::inheriting(git).without_replacements().subcommand(arguments);
    command.stdin(Stdio::null()).stderr(Stdio::null());
    command
}

fn as_input(lines: impl Iterator<Item = String>) -> io::Result<Stdio> {
    let mut spool = Spool::default();
    lines.for_each(|line| spool.add((line + "\n").as_bytes()));
    Ok(spool.into_file()?.into())
}

fn one_by_one(git: &Path, pairs: &[[&str; 2]]) -> io::Result<Vec<Move>> {
    let ask = |[old, new]: &[&str; 2]| {
        // A merge base is a commit, so it is never the id of a tag.
        if command(git, &["merge-base", old, new]).output()?.stdout.trim_ascii() == old.as_bytes() {
            return Ok(Move::Forward);
        }
        let is_forward = command(git, &["merge-base", "--is-ancestor", old, new]).status()?.success();
        Ok(if is_forward { Move::ForwardFromTag } else { Move::Rewind })
    };
    pairs.iter().map(ask).collect()
}

fn by_one_walk(git: &Path, pairs: &[[&str; 2]]) -> anyhow::Result<Vec<Move>> {
    // A ref may name a tag, or something that leads to no commit at all.
    let names = as_input(pairs.iter().flatten().map(|id| format!("{id}^{{commit}}")))?;
    let peeled =
        command(git, &["cat-file", "--buffer", "--batch-check=%(objectname)"]).stdin(names).output()?;
    let peeled = String::from_utf8(peeled.stdout)?;
    let commits: Vec<Option<&str>> =
        peeled.lines().map(|line| Some(line).filter(|id| !id.contains(' '))).collect();
    ensure!(commits.len() == 2 * pairs.len(), "git cat-file failed");

    let mut history = History::of(git, commits.iter().flatten().copied())?;
    let classify = |(pair, [unpeeled, _]): (&[Option<&str>], &[&str; 2])| match pair {
        [Some(old), Some(new)] if history.is_ancestor(old, new) => {
            if old == unpeeled {
                Move::Forward
            } else {
                Move::ForwardFromTag
            }
        }
        _ => Move::Rewind,
    };
    Ok(commits.chunks(2).zip(pairs).map(classify).collect())
}

/// The history of some commits, the newest first. It is read from git only as far as it is needed.
struct History {
    git: Child,
    lines: Lines<BufReader<ChildStdout>>,
    /// Each line has a commit's id, and then those of its parents.
    commits: Vec<Rc<str>>,
    /// This maps each id to its index in `commits`.
    positions: HashMap<String, usize>,
}

impl History {
    fn of<'a>(git: &Path, tips: impl Iterator<Item = &'a str>) -> anyhow::Result<Self> {
        let mut command = command(git, &["rev-list", "--parents", "--stdin"]);
        let mut git = command.stdin(as_input(tips.map(Into::into))?).stdout(Stdio::piped()).spawn()?;
        let lines = BufReader::new(git.stdout.take().context("git has no output")?).lines();
        Ok(Self { git, lines, commits: Vec::new(), positions: HashMap::new() })
    }

    fn position(&mut self, commit: &str) -> Option<usize> {
        while !self.positions.contains_key(commit) && self.commits.len() < MAX_COMMITS {
            let line = self.lines.next()?.ok()?;
            self.positions.insert(line.split(' ').next()?.into(), self.commits.len());
            self.commits.push(line.into());
        }
        self.positions.get(commit).copied()
    }

    /// Walks back from `new` until it meets `old`. An ancestor of `old` cannot lead there, so a walk from
    /// `old` ends the search for a rewind early. Wrong dates make it longer, and never change the answer.
    fn is_ancestor(&mut self, old: &str, new: &str) -> bool {
        if new == old {
            return true;
        }
        let (mut from_new, mut from_old) = (Walk::default(), Walk::default());
        from_new.add(self.position(new));
        while let Some(Reverse(position)) = from_new.next.pop() {
            // If git has not come to `old` yet, it is older than this commit, and so far of no help.
            from_old.add(self.positions.get(old).copied());
            while let Some(&Reverse(newer)) = from_old.next.peek().filter(|Reverse(other)| *other < position)
            {
                from_old.next.pop();
                let line = Rc::clone(&self.commits[newer]);
                parents(&line).for_each(|parent| from_old.add(self.position(parent)));
            }
            if from_old.seen.contains(&position) {
                continue;
            }
            let line = Rc::clone(&self.commits[position]);
            if parents(&line).any(|parent| parent == old) {
                return true;
            }
            parents(&line).for_each(|parent| from_new.add(self.position(parent)));
        }
        false
    }
}

impl Drop for History {
    fn drop(&mut self) {
        let _ = self.git.kill();
        let _ = self.git.wait();
    }
}

fn parents(line: &str) -> impl Iterator<Item = &str> {
    line.split(' ').skip(1)
}

/// A walk through history, which knows commits by their indexes in [`History::commits`].
#[derive(Default)]
struct Walk {
    next: BinaryHeap<Reverse<usize>>,
    seen: HashSet<usize>,
}

impl Walk {
    fn add(&mut self, position: Option<usize>) {
        if let Some(position) = position.filter(|position| self.seen.insert(*position)) {
            self.next.push(Reverse(position));
        }
    }
}
