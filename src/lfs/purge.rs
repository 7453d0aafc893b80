//! The LFS half of `repo purge`: it removes the objects that no pointer in any ref's history names.
//!
//! The caller holds pushes off, but uploads go on. An object that a push may still come for is only
//! [set aside](super::set_aside).

use super::early_uploads;
use super::pointer::for_each_pointer;
use super::set_aside::{SetAside, awaited_until};
use super::store::{ObjectStore, Oid, UnsyncedFolders};
use crate::git::GitCommand;
use crate::repository::Repository;
use crate::repository::usage::Amount;
use anyhow::{Context, Result, ensure};
use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::time::SystemTime;

/// History is read once for each so many stored objects, whose ids take about 25 MiB.
const OBJECTS_AT_ONCE: usize = 200_000;

/// What is to be purged.
pub struct Scope<'a> {
    /// Uploads for a repository that does not exist yet wait below this folder.
    pub root: &'a Path,
    /// This is the name as a [`Target`](crate::repository::Target) has it.
    pub name: &'a [u8],
    /// This is `None` if no repository has that name now.
    pub repository: Option<&'a Repository>,
    /// Makes a git with the right program and environment. Its own errors go to our stderr.
    pub git: &'a dyn Fn() -> GitCommand,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// These objects go for good.
    pub removed: Amount,
    /// Nothing serves these objects, but they stay on the disk for a push that may be on its way.
    pub waiting: Amount,
    /// From this time on, a push or a purge removes the last of those.
    pub waiting_until: Option<SystemTime>,
}

impl Outcome {
    fn add(&mut self, amount: Amount, awaited_until: Option<SystemTime>) {
        let sum = if awaited_until.is_some() { &mut self.waiting } else { &mut self.removed };
        *sum = sum.plus(amount);
        self.waiting_until = self.waiting_until.max(awaited_until);
    }

    fn add_object(&mut self, path: &Path) -> Result<()> {
        let object = fs::metadata(path).with_context(|| format!("cannot read {}", path.display()))?;
        self.add(Amount::of_file(object.len()), awaited_until(&object)?);
        Ok(())
    }
}

/// Returns what [`remove`] would do, and changes nothing.
pub fn count(scope: &Scope) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    if let Some(history) = History::of(scope)? {
        let set_aside = SetAside::of(&history.store);
        let path = |oid: &Oid| history.store.path(oid);
        history.for_each_unnamed(OBJECTS_AT_ONCE, |oid| outcome.add_object(&path(oid)))?;
        for oid in set_aside.list()? {
            outcome.add_object(&set_aside.path(&oid?))?;
        }
    }
    for folder in early_uploads::for_name(scope.root, scope.name)? {
        outcome.add(folder.amount()?, folder.awaited_until());
    }
    Ok(outcome)
}

/// The caller must hold pushes off. An object goes only after git has read all of the history without a fault.
pub fn remove(scope: &Scope) -> Result<Outcome> {
    let mut outcome = Outcome::default();
    if let Some(history) = History::of(scope)? {
        history.remove_unnamed(&mut outcome).context("cannot purge the LFS objects")?;
    }
    for folder in early_uploads::for_name(scope.root, scope.name)? {
        let amount = folder.amount()?;
        outcome.add(amount, folder.remove_unless_awaited().context("cannot purge the waiting LFS uploads")?);
    }
    Ok(outcome)
}

struct History<'a> {
    repository: &'a Repository,
    git: &'a dyn Fn() -> GitCommand,
    store: ObjectStore,
}

impl<'a> History<'a> {
    fn of(scope: &Scope<'a>) -> Result<Option<Self>> {
        let Some(repository) = scope.repository else { return Ok(None) };
        let store = ObjectStore::of(repository)?;
        for folder in store.objects.ancestors().take(2) {
            ensure!(
                !folder.is_symlink(),
                "{} is a symbolic link, so other repositories may keep LFS objects there too; \
                 if none does, put the folder itself or a bind mount in its place",
                folder.display()
            );
        }
        Ok(Some(Self { repository, git: scope.git, store }))
    }

    fn remove_unnamed(&self, outcome: &mut Outcome) -> Result<()> {
        let (set_aside, mut unsynced) = (SetAside::of(&self.store), UnsyncedFolders::default());
        // A push that did not come through the gate has brought nothing back.
        if set_aside.has_any() {
            self.for_each_named(|oid| {
                if set_aside.bring_back(&oid)? {
                    unsynced.add(&self.store, &oid);
                }
                Ok(())
            })?;
        }
        // An old object takes this way too, because a client may be told that it is here until it has moved.
        self.for_each_unnamed(OBJECTS_AT_ONCE, |oid| {
            unsynced.add(&self.store, oid);
            Ok(set_aside.take(oid)?)
        })?;
        unsynced.sync()?;
        for oid in set_aside.list()? {
            outcome.add_object(&set_aside.path(&oid?))?;
        }
        Ok(set_aside.remove_expired()?)
    }

    /// Calls `visit` for each stored object that no pointer names.
    fn for_each_unnamed(&self, at_once: usize, mut visit: impl FnMut(&Oid) -> Result<()>) -> Result<()> {
        let mut sift = |mut oids: BTreeSet<Oid>| {
            self.for_each_named(|oid| {
                oids.remove(&oid);
                Ok(())
            })?;
            oids.iter().try_for_each(&mut visit)
        };
        let mut stored = BTreeSet::new();
        self.store.for_each(|oid| {
            stored.insert(oid);
            if stored.len() < at_once { Ok(()) } else { sift(std::mem::take(&mut stored)) }
        })?;
        if stored.is_empty() { Ok(()) } else { sift(stored) }
    }

    fn for_each_named(&self, mut visit: impl FnMut(Oid) -> Result<()>) -> Result<()> {
        let git = |arguments: &[&str]| {
            let git = (self.git)().in_repository(&self.repository.common);
            git.without_replacements().without_lazy_fetch().subcommand(arguments)
        };
        // In a repository with a work tree, `git add` stores objects here too.
        for_each_pointer(git, &[], &["--all", "--indexed-objects"], |pointer, _| visit(pointer.oid))
            .context("cannot tell which LFS objects the refs lead to")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::git::process;
    use crate::lfs::pointer::tests::text;
    use std::fs::File;
    use std::time::Duration;

    const DAY: Duration = Duration::from_secs(24 * 3600);

    fn git() -> GitCommand {
        let path = std::env::var("PATH").unwrap();
        GitCommand::new("git".as_ref(), [("PATH", path.as_str()), ("GIT_CONFIG_NOSYSTEM", "1")])
    }

    fn oid(number: u8) -> Oid {
        Oid::parse(hex::encode([number; 32]).as_bytes()).unwrap()
    }

    struct Site {
        root: tempfile::TempDir,
        repository: Repository,
        store: ObjectStore,
    }

    impl Site {
        fn new() -> Self {
            let root = tempfile::tempdir().unwrap();
            let path = root.path().join("app.git");
            process::output(git().init_bare().arg(&path)).unwrap();
            let repository = Repository::at(&path).unwrap();
            Self { root, store: ObjectStore::of(&repository).unwrap(), repository }
        }

        fn scope(&self) -> Scope<'_> {
            Scope { root: self.root.path(), name: b"app", repository: Some(&self.repository), git: &git }
        }

        /// Stores an object of five bytes.
        fn upload(&self, number: u8, age: Duration) {
            let path = self.store.path(&oid(number));
            self.store.put_in_place(&path, || fs::write(&path, "12345")).unwrap();
            File::open(&path).unwrap().set_modified(SystemTime::now() - age).unwrap();
        }

        /// Gives `name` one commit for each number, which replaces the pointer of the one before.
        fn commit(&self, name: &str, numbers: &[u8]) {
            let commit = |number: &u8| {
                let pointer = text(&oid(*number).to_string(), 5);
                let head = format!("commit {name}\ncommitter T <t@example.test> 0 +0000\ndata 0\n");
                format!("{head}M 644 inline a/file\ndata {}\n{pointer}\n", pointer.len())
            };
            let mut import = git().in_repository(&self.repository.dir).subcommand(["fast-import", "--quiet"]);
            let stream: String = numbers.iter().map(commit).collect();
            process::for_each_line(&mut import, stream.as_bytes(), |_| std::ops::ControlFlow::Continue(()))
                .unwrap();
        }

        fn served(&self) -> Vec<u8> {
            (0..10).filter(|number| self.store.has(&oid(*number), 5).unwrap()).collect()
        }
    }

    #[test]
    fn what_any_refs_history_names_stays_and_a_recent_object_waits() {
        let site = Site::new();
        (1..=4).for_each(|number| site.upload(number, 2 * DAY));
        site.upload(5, DAY / 2);
        site.commit("refs/heads/main", &[1, 2]);
        site.commit("refs/namespaces/other/refs/changes/1", &[3]);

        let counted = count(&site.scope()).unwrap();
        assert_eq!(site.served(), [1, 2, 3, 4, 5]);
        assert_eq!((counted.removed, counted.waiting), (Amount::of_file(5), Amount::of_file(5)));
        assert_eq!(remove(&site.scope()).unwrap(), counted);

        assert_eq!(site.served(), [1, 2, 3]);
        assert_eq!(count(&site.scope()).unwrap(), Outcome { removed: Amount::default(), ..counted });
    }

    #[test]
    fn a_later_purge_brings_back_what_a_ref_leads_to_by_then() {
        let site = Site::new();
        site.upload(1, Duration::ZERO);
        remove(&site.scope()).unwrap();
        site.commit("refs/heads/main", &[1]);

        assert_eq!(remove(&site.scope()).unwrap(), Outcome::default());
        assert_eq!(site.served(), [1]);
        assert!(!SetAside::of(&site.store).has_any());
    }

    #[test]
    fn nothing_goes_if_a_ref_is_damaged_or_lacks_objects() {
        for content in ["garbage".to_owned(), "1".repeat(40)] {
            let site = Site::new();
            site.upload(1, 2 * DAY);
            fs::write(site.repository.dir.join("refs/heads/damaged"), content).unwrap();
            assert!(count(&site.scope()).is_err() && remove(&site.scope()).is_err());
            assert_eq!(site.served(), [1]);
        }
    }

    #[test]
    fn nothing_goes_from_a_store_that_others_may_share() {
        let site = Site::new();
        std::os::unix::fs::symlink(site.root.path(), site.repository.dir.join("lfs")).unwrap();
        site.upload(1, 2 * DAY);
        assert!(remove(&site.scope()).unwrap_err().to_string().contains("symbolic link"));
        assert_eq!(site.served(), [1]);
    }

    #[test]
    fn more_objects_than_fit_in_memory_are_sifted_in_turns() {
        let site = Site::new();
        (1..=7).for_each(|number| site.upload(number, 2 * DAY));
        site.commit("refs/heads/main", &[2, 4, 6]);
        let history = History::of(&site.scope()).unwrap().unwrap();
        history.for_each_unnamed(2, |oid| Ok(fs::remove_file(site.store.path(oid))?)).unwrap();
        assert_eq!(site.served(), [2, 4, 6]);
    }
}
