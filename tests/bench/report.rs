//! The figures, as Markdown.

use std::{fs, thread};

use crate::harness::Sandbox;
use crate::history::Project;
use crate::stage::Both;

const MEBIBYTE: f64 = (1 << 20) as f64;

#[derive(Clone, Copy)]
pub enum Target {
    /// Samples are requests a second, and the gate's are to be this many times the peer's.
    Rate(f64),
    /// The same, with no goal.
    RateAlone,
    /// Samples are seconds, and the peer is to take this many times as long.
    Speedup(f64),
    /// Samples are seconds, and the gate is to take at most this share of the peer's.
    Share(f64),
    /// The same, with no goal.
    ShareAlone,
}

pub struct Report {
    machine: String,
    targets: Vec<String>,
    clones: Vec<String>,
    growth: Vec<String>,
}

impl Report {
    pub fn new(sandbox: &Sandbox) -> Self {
        let processors = fs::read_to_string("/proc/cpuinfo").unwrap();
        let model = processors.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let machine = format!(
            "{} cores ({}), {}. The load average was {} at the start.",
            thread::available_parallelism().unwrap(),
            model.map_or("model unknown", |(_, name)| name),
            sandbox.sh("uname -sr; git --version; nginx -v 2>&1 | cut -d' ' -f3").replace('\n', ", "),
            sandbox.sh("cut -d' ' -f1 /proc/loadavg"),
        );
        Self { machine, targets: vec![], clones: vec![], growth: vec![] }
    }

    pub fn target(&mut self, work: &str, samples: &Both<Vec<f64>>, target: Target) {
        let ratio_of = |peer: f64, gate: f64| match target {
            Target::Rate(_) | Target::RateAlone | Target::Share(_) | Target::ShareAlone => gate / peer,
            Target::Speedup(_) => peer / gate,
        };
        let (peer, gate) = (median(&samples.peer), median(&samples.gate));
        let ratio = ratio_of(peer, gate);
        let rounds: Vec<_> =
            samples.peer.iter().zip(&samples.gate).map(|(&peer, &gate)| ratio_of(peer, gate)).collect();
        let spread = format!("{} to {}", rounded(rank(&rounds, 0.0)), rounded(rank(&rounds, 1.0)));

        let show = |value| match target {
            Target::Rate(_) | Target::RateAlone => format!("{}/s", rounded(value)),
            Target::Speedup(_) | Target::Share(_) | Target::ShareAlone => time(value),
        };
        let (unit, goal, met) = match target {
            Target::Rate(goal) | Target::Speedup(goal) => ("x", format!("{goal}x"), verdict(ratio >= goal)),
            Target::Share(goal) => (" of its time", format!("{goal:.2}"), verdict(ratio <= goal)),
            Target::RateAlone => ("x", "none".into(), ""),
            Target::ShareAlone => (" of its time", "none".into(), ""),
        };
        self.targets.push(row(&[
            work,
            &show(peer),
            &show(gate),
            &(rounded(ratio) + unit),
            &spread,
            &goal,
            met,
        ]));
    }

    /// The most that the gate's own process had resident.
    pub fn memory(&mut self, bytes: u64) {
        self.memory_of("the gate's peak memory in that", bytes, 32);
    }

    pub fn memory_of(&mut self, work: &str, bytes: u64, mebibytes: u32) {
        let used = bytes as f64 / MEBIBYTE;
        let shown = format!("{used:.1} MiB");
        self.targets.push(row(&[
            work,
            "",
            &shown,
            "",
            "",
            &format!("{mebibytes} MiB"),
            verdict(used < mebibytes.into()),
        ]));
    }

    /// Seconds for work that the peer cannot do.
    pub fn duration(&mut self, work: &str, seconds: f64, goal: f64) {
        self.targets.push(row(&[work, "", &time(seconds), "", "", &time(goal), verdict(seconds < goal)]));
    }

    pub fn clone_times(&mut self, work: &str, [peer, cold, warm]: [f64; 3]) {
        let beside_peer = |seconds| format!("{} ({}x)", time(seconds), rounded(peer / seconds));
        self.clones.push(row(&[work, &time(peer), &beside_peer(cold), &beside_peer(warm)]));
    }

    /// Seconds for one request, at the small and at the large size.
    pub fn growth(&mut self, input: &str, front: &str, [small, large]: [f64; 2]) {
        self.growth.push(row(&[input, front, &time(small), &time(large), &format!("{:.1}x", large / small)]));
    }

    pub fn print(&self, project: Option<&Project>) {
        println!("{}", self.machine);
        if let Some(Project { objects, pack_bytes, refs, .. }) = project {
            println!("The repository has {objects} objects ({} MB) and {refs} refs.", pack_bytes / 1_000_000);
        }
        table(&["Work", "Peer", "Gate", "Ratio", "Over the rounds", "Target", "Met"], &self.targets);
        table(&["Whole command", "Peer", "Gate, cold cache", "Gate, warm cache"], &self.clones);
        table(&["Input, grown tenfold", "Served by", "Small", "Large", "Growth"], &self.growth);
    }
}

pub fn median(samples: &[f64]) -> f64 {
    rank(samples, 0.5)
}

fn rank(samples: &[f64], share: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[((sorted.len() - 1) as f64 * share) as usize]
}

fn table(titles: &[&str], rows: &[String]) {
    if !rows.is_empty() {
        println!("\n{}\n|{}\n{}", row(titles), "---|".repeat(titles.len()), rows.join("\n"));
    }
}

fn row(cells: &[&str]) -> String {
    format!("| {} |", cells.join(" | "))
}

fn verdict(met: bool) -> &'static str {
    if met { "yes" } else { "**no**" }
}

fn time(seconds: f64) -> String {
    if seconds < 1.0 { format!("{} ms", rounded(seconds * 1e3)) } else { format!("{} s", rounded(seconds)) }
}

fn rounded(value: f64) -> String {
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$}")
}
