//! What goes wrong on the server's side, one thing at a time.

use std::fs;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::{Pid, Signal, kill_process};
use sha1::{Digest, Sha1};

use super::ledger::Ledger;
use super::losses::Search;
use super::recovery::Administrator;
use super::upkeep;
use super::world::{self, AUDIT_LOG, NEARBY, PURGED, QUIET, SPARED, World};
use crate::harness::{Request, pkt, process_table, wait_until};

/// For the gate to notice that a git has died, so that no later request shares its reply.
const AFTERMATH: Duration = Duration::from_millis(300);

pub struct Saboteur<'a, 'w> {
    world: &'a mut World<'w>,
    ledger: &'a Ledger,
    administrator: Administrator<'a>,
    rng: Rng,
    visitors_password: String,
}

impl<'a, 'w> Saboteur<'a, 'w> {
    pub fn new(world: &'a mut World<'w>, ledger: &'a Ledger, mut rng: Rng) -> Self {
        let administrator = Administrator::new(world.sandbox, ledger, world.doors()[0], rng.fork());
        Self { world, ledger, administrator, rng, visitors_password: "visitorpw".into() }
    }

    pub fn play_a_round(&mut self) {
        let mut faults = [
            ("git killed", Self::kill_git as fn(&mut Self)),
            ("fastcgi gate killed", |this| this.kill_gate(0)),
            ("serve gate killed", |this| this.kill_gate(1)),
            ("cache disk filled", Self::fill_disk),
            ("cached files damaged", Self::damage_cache),
            ("cached packs aged while readers stall", Self::age_cache),
            ("shallow bases damaged between neighbouring commits", Self::fetch_neighbours),
            ("power cut", Self::cut_power),
            ("power cut", Self::cut_power),
            ("forced push, restored", |this| this.administrator.undo_forced_push()),
            ("ref deleted, and restored", |this| this.administrator.undo_deletion()),
            ("repository deleted, and restored", |this| this.administrator.delete_and_restore_repository()),
            ("secret pushed, and purged", |this| this.administrator.purge_a_secret()),
            ("backup made, then a power cut", |this| this.administrator.back_up(this.world)),
            ("backup killed, then a power cut", |this| this.administrator.interrupt_backup(this.world)),
            ("upkeep killed", |this| upkeep::kill(this.world.sandbox, this.ledger, &mut this.rng)),
            ("the site's own gc", |this| upkeep::run_own_gc(this.world.sandbox, this.ledger)),
            ("slapd stopped", Self::stop_slapd),
            ("ACL replaced, and put back", Self::replace_acl),
            ("ACL replaced by an invalid one, and put back", Self::break_acl),
            ("htpasswd replaced", Self::replace_htpasswd),
        ];
        self.rng.shuffle(&mut faults);
        for (name, fault) in faults {
            self.pause();
            fault(self);
            self.ledger.count(&format!("faults: {name}"));
        }
    }

    fn pause(&mut self) {
        thread::sleep(Duration::from_millis(self.rng.u64(200..1200)));
    }

    /// Kills a child or grandchild of a gate, so upload-pack and receive-pack or what they start.
    fn kill_git(&mut self) {
        let (root, deep) = (self.world.sandbox.root(), self.rng.bool());
        let spared = [SPARED, PURGED].map(|repo| root.join(repo));
        let is_fair_game = |id: &u32| {
            fs::read_link(format!("/proc/{id}/cwd"))
                .is_ok_and(|cwd| cwd.starts_with(&root) && !spared.iter().any(|repo| cwd.starts_with(repo)))
        };
        let children = |id: u32| process_table::children(id).into_iter().map(|child| child.id);
        wait_until("a git is running", || {
            let mut gits = self.world.gates().flat_map(|gate| children(gate.process.id()));
            let Some(git) = gits.find(is_fair_game) else { return false };
            let victim = children(git).find(|_| deep).unwrap_or(git);
            let mut was_hit = false;
            self.ledger.outage.during(|| {
                was_hit = kill_process(Pid::from_raw(victim as i32).unwrap(), Signal::KILL).is_ok();
                wait_until("the git has ended", || !process_table::is_alive(git));
                thread::sleep(AFTERMATH);
            });
            was_hit
        });
    }

    fn kill_gate(&mut self, index: usize) {
        let gate = &mut self.world.mortal[index];
        wait_until("the gate runs a git", || !process_table::children(gate.process.id()).is_empty());
        self.ledger.require(!gate.log().contains("panicked"), || format!("a gate panicked:\n{}", gate.log()));
        self.ledger.outage.during(|| {
            gate.process.signal(Signal::KILL);
            gate.restart();
        });
    }

    /// The gates carry on, and what the cut would have left is searched beside them.
    fn cut_power(&mut self) {
        let search = Search::new(self.world.sandbox, self.ledger, "cuts");
        let remains = self.world.drives.cut();
        search.in_repositories(&remains.folder.join("git"));
        search.in_audit_log(&remains.folder.join(AUDIT_LOG));
    }

    /// This is no outage: a full disk must only mean that git runs more often.
    fn fill_disk(&mut self) {
        for gate in self.world.gates() {
            self.world.disk.fill();
            // A filter that lets all through makes a request that has never been cached.
            let filter = format!("filter blob:limit={}", self.rng.u32(1 << 30..1 << 31));
            let pack = gate.call(&self.fetch(&filter)).pack();
            self.ledger.require(pack.len() > world::CLONE_SIZE, || "a full disk cut a pack".into());
        }
        self.pause();
        self.world.disk.make_room();
    }

    /// No outage either. The seals are hit, since a client may be halfway through a pack.
    fn damage_cache(&mut self) {
        let fetch = self.fetch("deepen 1");
        for gate in self.world.gates() {
            self.world.disk.sh("find cache -ignore_readdir_race -name '*.seal' -exec truncate -c -s 50 {} +");
            self.expect_sound(&gate.call(&fetch).pack());
        }
        let sizes = self
            .world
            .disk
            .sh("cd cache/*; flock ledger find . -ignore_readdir_race -type f -printf '%s\\n'");
        let used: u64 = sizes.lines().map(|size| size.parse::<u64>().unwrap()).sum();
        self.ledger.require(used <= 8 << 20, || format!("the cache has grown to {used} bytes"));
    }

    /// The next request for a pack must remove the old ones, and those who read one must still get all of it.
    fn age_cache(&mut self) {
        let fetch = self.fetch("deepen 1");
        let mut stalled: Vec<_> = self.world.gates().map(|gate| gate.send(&fetch)).collect();
        stalled.iter_mut().for_each(|reader| reader.read_until("PACK"));
        let packs = "find cache -ignore_readdir_race -name '*.pack'";
        let aging = "touch -c -m -d '55 minutes ago'";
        self.world
            .disk
            .sh(&format!("flock cache/*/ledger {packs} -exec {aging} {{}} +; {aging} cache/*/swept"));

        self.expect_sound(&self.world.steady[0].call(&fetch).pack());
        let old = self.world.disk.sh(&format!("flock cache/*/ledger {packs} -mmin +50"));
        self.ledger.require(old.is_empty(), || format!("expired packs are left: {old}"));
        stalled.into_iter().for_each(|reader| self.expect_sound(&reader.reply().pack()));
    }

    fn expect_sound(&self, pack: &[u8]) {
        let (content, checksum) = pack.split_at(pack.len() - 20);
        self.ledger.require(Sha1::digest(content)[..] == *checksum, || "a damaged pack was sent".into());
    }

    /// Each gate is asked for a commit of its own, while the clients push packs out of the cache.
    fn fetch_neighbours(&mut self) {
        let (sandbox, unlucky) = (self.world.sandbox, self.rng.usize(2..4));
        let bases = "find cache -ignore_readdir_race -name '*.index'";
        for (number, gate) in self.world.gates().enumerate() {
            if number == unlucky {
                let indexed = self.world.disk.sh(bases).lines().count();
                self.ledger.add("gates: shallow packs found to serve as a base", indexed as u64);
                self.world.disk.sh(&format!("{bases} -exec truncate -c -s 2000 {{}} +"));
            }
            let tip = sandbox.sh(&format!(
                "cd nearby; echo {} >>file-aa; git commit -qam more; git push -q $ROOT/{NEARBY} main
                git rev-parse main",
                self.rng.u32(..)
            ));
            let body = pkt::command("fetch", &[&format!("want {tip}"), "deepen 1", "ofs-delta", "done"]);
            let request = Request::rpc(NEARBY, "git-upload-pack", body).v2().login("rita", "ritapw");
            sandbox.write("client/nearby.pack", gate.call(&request).pack());
            let sent = sandbox.sh(
                "git index-pack nearby.pack >/dev/null; git show-index --object-format=sha1 <nearby.idx | cut -d' ' -f2; rm -f nearby.*",
            );
            let wanted = sandbox.sh("git -C nearby rev-list --objects --no-object-names -1 main | sort");
            self.ledger.require(sent == wanted, || format!("the shallow pack of {tip} has other objects"));
        }
    }

    fn fetch(&self, argument: &str) -> Request {
        let want = format!("want {}", self.world.sandbox.sh("git -C seed rev-parse main"));
        let body = pkt::command("fetch", &[&want, argument, "done"]);
        Request::rpc(QUIET, "git-upload-pack", body).v2().login("rita", "ritapw")
    }

    fn stop_slapd(&mut self) {
        self.ledger.outage.during(|| {
            self.world.slapd.stop();
            // Nobody has logged in with this password, so no gate can know it without the directory.
            self.expect_everywhere("alice", "unheard-of", 503);
            self.pause();
            self.world.slapd.start();
        });
        self.expect_everywhere("alice", "alicepw", 200);
    }

    fn replace_acl(&mut self) {
        self.expect_everywhere("visitor", &self.visitors_password, 200);
        world::write_acl(self.world.sandbox, "deny visitor");
        self.expect_everywhere("visitor", &self.visitors_password, 404);
        world::write_acl(self.world.sandbox, "");
        self.expect_everywhere("visitor", &self.visitors_password, 200);
    }

    fn break_acl(&mut self) {
        self.ledger.outage.during(|| {
            world::write_acl(self.world.sandbox, "dney visitor");
            self.expect_everywhere("visitor", &self.visitors_password, 500);
            world::write_acl(self.world.sandbox, "");
        });
    }

    fn replace_htpasswd(&mut self) {
        let old =
            std::mem::replace(&mut self.visitors_password, format!("{:09}", self.rng.u32(..1_000_000_000)));
        self.expect_everywhere("visitor", &old, 200);
        world::write_htpasswd(self.world.sandbox, &self.visitors_password);
        self.expect_everywhere("visitor", &old, 401);
        self.expect_everywhere("visitor", &self.visitors_password, 200);
    }

    fn expect_everywhere(&self, user: &str, password: &str, status: u16) {
        for gate in self.world.gates() {
            let reply = gate.call(&Request::ls_refs(QUIET).login(user, password));
            self.ledger.require(reply.status == status, || format!("{user} was to get {status}: {reply:?}"));
        }
    }
}
