//! Which tasks a repository is due for. This starts no process.
//!
//! A gc costs as much as the repository is large, so it waits until that has grown by a share. Its cost for each
//! pushed object then stays the same at any size. In between, a roll-up reads only the newer objects.

use super::record::{Baseline, Record};
use crate::git::maintenance::MaintenanceSettings;
use crate::git::settings::Settings;
use crate::repository::Repository;
use crate::repository::packing::{Pack, Packing};
use std::io;
use std::time::{Duration, UNIX_EPOCH};

/// Objects and refs are packed anew once one in this many is new.
const GROWTH_SHARE: u64 = 50;
/// A roll-up comes this many times sooner than git's automatic gc would, by loose objects and by packs.
const LOOSE_OBJECTS_DIVISOR: u64 = 8;
const PACKS_DIVISOR: u64 = 4;
const MIN_LOOSE_REFS: u64 = 50;
/// After a failure, pushes start no upkeep for this long.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    PackRefs,
    ExpireReflogs,
    /// Loose objects and small packs become one pack. No object is dropped.
    RollUp,
    /// The new commits are added to the commit graph.
    CommitGraph,
    /// All objects become one pack, with a bitmap and a new commit graph.
    Gc,
}

impl Task {
    pub fn description(self) -> &'static str {
        match self {
            Self::PackRefs => "packing refs",
            Self::ExpireReflogs => "expiring reflogs",
            Self::RollUp => "rolling up new objects",
            Self::CommitGraph => "writing the commit graph",
            Self::Gc => "repacking everything",
        }
    }
}

/// A repository's files, and what the last upkeep made of them.
pub struct State {
    pub packing: Packing,
    record: Option<Record>,
}

impl State {
    pub fn of(repository: &Repository, settings: &Settings) -> io::Result<Self> {
        Ok(Self { packing: Packing::of(repository, settings)?, record: Record::read(repository) })
    }

    /// Returns them in the order in which they are to run.
    pub fn due_tasks(&self, settings: &MaintenanceSettings) -> Vec<Task> {
        let (packing, baseline) = (&self.packing, self.baseline());
        let is_cluttered = is_cluttered(packing, &baseline, settings);
        // Most gits cannot roll up a partial clone.
        let is_partial = packing.is_partial_clone;
        let runs_gc =
            settings.allows_gc() && (has_grown(packing, &baseline, settings) || (is_cluttered && is_partial));
        let rolls_up = !runs_gc && is_cluttered && !is_partial && settings.allows_roll_up();
        let has_many_loose_refs = packing.loose_refs.saturating_sub(baseline.loose_refs)
            >= MIN_LOOSE_REFS.max(packing.packed_refs / GROWTH_SHARE);
        let tasks = [
            (Task::PackRefs, (has_many_loose_refs || runs_gc) && settings.allows_packing_refs()),
            (Task::ExpireReflogs, runs_gc && settings.allows_expiring_reflogs()),
            (Task::Gc, runs_gc),
            (Task::RollUp, rolls_up),
            (Task::CommitGraph, rolls_up && settings.allows_commit_graph()),
        ];
        tasks.into_iter().filter(|(_, is_due)| *is_due).map(|(task, _)| task).collect()
    }

    /// Returns why the last run failed, if it did.
    pub fn failure(&self) -> Option<&str> {
        Some(&self.record.as_ref()?.failure.as_ref()?.cause)
    }

    pub fn has_failed_lately(&self) -> bool {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let failure = self.record.as_ref().and_then(|record| record.failure.as_ref());
        failure.is_some_and(|failure| now.abs_diff(failure.time) < PAUSE_AFTER_FAILURE.as_secs())
    }

    /// Without a record that fits, the objects count as packed that look as a gc leaves them.
    pub(super) fn baseline(&self) -> Baseline {
        let Packing { packs, has_commit_graph, .. } = &self.packing;
        let largest_pack = self.packing.largest_pack().map(|pack| pack.name.clone());
        if let Some(record) = self.record.as_ref().filter(|it| it.baseline.largest_pack == largest_pack) {
            return record.baseline.clone();
        }
        let is_settled = |pack: &&Pack| pack.is_set_apart || (pack.has_bitmap && *has_commit_graph);
        let objects_at_gc = packs.iter().filter(is_settled).map(|pack| pack.objects).sum();
        Baseline { largest_pack, objects_at_gc, ..Baseline::default() }
    }
}

/// Returns the baseline for `after`, which is what `tasks` have made of `before`.
pub(super) fn new_baseline(before: &State, tasks: &[Task], after: &Packing) -> Baseline {
    let old = before.baseline();
    // No more than were there before can be of a kind that git never packs. Others have been pushed since.
    let loose_refs = match tasks.contains(&Task::PackRefs) {
        true => before.packing.loose_refs.min(after.loose_refs),
        false => old.loose_refs,
    };
    if !tasks.contains(&Task::Gc) && !tasks.contains(&Task::RollUp) {
        return Baseline { loose_refs, ..old };
    }
    let largest_pack = after.largest_pack().map(|pack| pack.name.clone());
    let objects_at_gc = match tasks.contains(&Task::Gc) {
        // What was pushed during the gc is still new.
        true => before.packing.objects().min(after.objects()),
        false if largest_pack == old.largest_pack => old.objects_at_gc,
        false => 0,
    };
    Baseline {
        largest_pack,
        objects_at_gc,
        loose_objects: after.loose_objects,
        packs: after.packs.len() as u64,
        loose_refs,
    }
}

fn is_cluttered(packing: &Packing, baseline: &Baseline, settings: &MaintenanceSettings) -> bool {
    let new_packs = (packing.packs.len() as u64).saturating_sub(baseline.packs.max(1));
    packing.loose_objects.saturating_sub(baseline.loose_objects) >= loose_object_limit(settings)
        || settings.auto_pack_limit().is_some_and(|limit| new_packs >= limit.div_ceil(PACKS_DIVISOR))
}

fn has_grown(packing: &Packing, baseline: &Baseline, settings: &MaintenanceSettings) -> bool {
    let least = match packing.borrows_objects {
        // The gc of a small fork still reads all the history that it borrows.
        true => settings.gc_auto(),
        // Once a repository has grown by half, a roll-up would take its bitmap away.
        false => (baseline.objects_at_gc / 2).clamp(loose_object_limit(settings), settings.gc_auto().max(1)),
    };
    let objects = packing.objects();
    objects.saturating_sub(baseline.objects_at_gc) >= least.max(objects / GROWTH_SHARE)
}

fn loose_object_limit(settings: &MaintenanceSettings) -> u64 {
    settings.gc_auto().div_ceil(LOOSE_OBJECTS_DIVISOR).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use Task::*;

    const WHOLE: [Task; 3] = [PackRefs, ExpireReflogs, Gc];

    fn pack(name: &str, objects: u64) -> Pack {
        Pack { name: name.into(), objects, ..Pack::default() }
    }

    /// A repository that a gc has left with `objects`, and to which `loose_objects` have been pushed.
    fn packed(objects: u64, loose_objects: u64) -> State {
        let packs = vec![Pack { has_bitmap: true, ..pack("a", objects) }];
        State {
            packing: Packing { packs, loose_objects, has_commit_graph: true, ..Packing::default() },
            record: None,
        }
    }

    fn due(state: &State) -> Vec<Task> {
        state.due_tasks(&MaintenanceSettings::default())
    }

    #[test]
    fn a_large_pack_without_a_bitmap_or_a_commit_graph_is_due_for_a_gc() {
        let mut state = packed(100_000, 0);
        assert_eq!(due(&state), []);
        state.packing.has_commit_graph = false;
        assert_eq!(due(&state), WHOLE);
        state.packing = Packing { packs: vec![pack("a", 100_000)], ..packed(0, 0).packing };
        assert_eq!(due(&state), WHOLE);
    }

    #[test]
    fn the_larger_a_repository_is_the_more_must_be_pushed_before_a_gc() {
        assert_eq!(due(&packed(100_000, 837)), []);
        assert_eq!(due(&packed(100_000, 6_699)), [RollUp, CommitGraph]);
        assert_eq!(due(&packed(100_000, 6_700)), WHOLE);
        assert_eq!(due(&packed(10_000_000, 200_000)), [RollUp, CommitGraph]);
        assert_eq!(due(&packed(10_000_000, 205_000)), WHOLE);
    }

    #[test]
    fn a_fork_is_rolled_up_until_git_itself_would_run_a_gc() {
        let mut fork = packed(0, 1000);
        fork.packing.borrows_objects = true;
        assert_eq!(due(&fork), [RollUp, CommitGraph]);
    }

    #[test]
    fn what_a_gc_could_not_pack_is_not_due_again_until_somebody_else_has_repacked() {
        let packs = || (0..60).map(|number| pack(&number.to_string(), 1000)).collect();
        let packing = || Packing { packs: packs(), loose_objects: 9000, ..Packing::default() };
        let mut state = State { packing: packing(), record: None };
        assert_eq!(due(&state), WHOLE);
        state.record = Some(Record::new(new_baseline(&state, &[Gc], &packing()), None));
        assert_eq!(due(&state), []);
        state.packing.packs = vec![pack("other", 50_000)];
        assert_eq!(due(&state), WHOLE);
    }

    #[test]
    fn what_is_pushed_during_a_gc_counts_towards_the_next() {
        let mut state = packed(100_000, 0);
        state.packing.packs.push(pack("b", 7000));
        state.record = Some(Record::new(new_baseline(&packed(100_000, 0), &[Gc], &state.packing), None));
        assert_eq!(due(&state), WHOLE);
    }

    #[test]
    fn refs_are_packed_once_many_and_a_share_of_all_are_loose() {
        for (loose_refs, packed_refs, tasks) in
            [(49, 0, &[][..]), (50, 0, &[PackRefs]), (1000, 100_000, &[]), (2000, 100_000, &[PackRefs])]
        {
            let packing = Packing { loose_refs, packed_refs, ..Packing::default() };
            assert_eq!(due(&State { packing, record: None }), tasks);
        }
    }

    #[test]
    fn a_task_that_the_site_has_turned_off_is_never_due() {
        let mut state = packed(100_000, 7000);
        state.packing.loose_refs = 100;
        let without = |keys: &[&str]| {
            state.due_tasks(&MaintenanceSettings::of(&Vec::from_iter(keys.iter().map(|key| (*key, "no")))))
        };
        let gc = "maintenance.gc.enabled";
        assert_eq!(without(&[gc]), [PackRefs, RollUp, CommitGraph]);
        assert_eq!(without(&[gc, "gc.packrefs", "gc.writecommitgraph"]), [RollUp]);
        assert_eq!(without(&[gc, "maintenance.geometric-repack.enabled"]), [PackRefs]);
    }
}
