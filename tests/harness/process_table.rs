//! What `/proc` says about the processes that a test started.

use std::fs;
use std::path::Path;

#[derive(Debug)]
pub struct Entry {
    pub id: u32,
    pub parent: u32,
    pub name: String,
    pub is_zombie: bool,
}

/// Live processes whose working directory or program is under `folder`. Unlike ancestry or a
/// marker in the environment, this survives daemonising and a web server's clean environment.
pub fn inside(folder: &Path) -> Vec<Entry> {
    let points_inside =
        |id, link| fs::read_link(format!("/proc/{id}/{link}")).is_ok_and(|path| path.starts_with(folder));
    ids().filter(|&id| points_inside(id, "cwd") || points_inside(id, "exe")).filter_map(entry).collect()
}

/// Those of [`inside`] that have `argument` on their command line.
pub fn with_argument(folder: &Path, argument: &str) -> Vec<u32> {
    let has_it = |id: &u32| {
        let line = fs::read_to_string(format!("/proc/{id}/cmdline")).unwrap_or_default();
        line.split('\0').any(|word| word == argument)
    };
    inside(folder).into_iter().map(|entry| entry.id).filter(has_it).collect()
}

/// Zombies included.
pub fn children(parent: u32) -> Vec<Entry> {
    ids().filter_map(entry).filter(|entry| entry.parent == parent).collect()
}

/// Children, their children and so on, zombies included; each comes after its parent.
pub fn descendants(ancestor: u32) -> Vec<u32> {
    let table: Vec<Entry> = ids().filter_map(entry).collect();
    let mut family = vec![ancestor];
    let mut next = 0;
    while let Some(&parent) = family.get(next) {
        family.extend(table.iter().filter(|entry| entry.parent == parent).map(|entry| entry.id));
        next += 1;
    }
    family.split_off(1)
}

pub fn is_alive(id: u32) -> bool {
    entry(id).is_some_and(|entry| !entry.is_zombie)
}

/// Whether a stop signal has reached every thread.
pub fn is_stopped(id: u32) -> bool {
    let mut threads = fs::read_dir(format!("/proc/{id}/task")).unwrap().flatten();
    threads
        .all(|thread| fs::read_to_string(thread.path().join("stat")).is_ok_and(|stat| stat.contains(") T ")))
}

/// Zero for a process that has ended.
pub fn descriptor_count(id: u32) -> usize {
    fs::read_dir(format!("/proc/{id}/fd")).map_or(0, Iterator::count)
}

/// The most memory that the process has had resident, in bytes.
pub fn peak_memory(id: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024
}

fn ids() -> impl Iterator<Item = u32> {
    fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

fn entry(id: u32) -> Option<Entry> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let mut fields = rest.split(' ');
    let is_zombie = fields.next()? == "Z";
    Some(Entry { id, parent: fields.next()?.parse().ok()?, name: name.to_owned(), is_zombie })
}
