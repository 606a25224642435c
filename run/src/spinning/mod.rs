//! Learning which of the command's threads spin for each other, so that they are never squeezed.
//!
//! A *gang* is the running threads of one process, or of all the processes that share memory.

mod case;
mod rota;
mod sharing;
mod trial;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use minos_host::{Pid, affinity};

use crate::holding::{Holder, Thread};
use crate::maps;
use crate::page::{Page, Role};
use crate::tree::{Process, Tree};
use case::Case;
use rota::Rota;
use sharing::Sharing;
use trial::{Finding, Kind, Trial};

/// The gang of the processes that share memory. Any other has the id of its process.
const RANKS: Pid = Pid(0);

/// How long a gang counts as wide after it last was, in nanoseconds.
const LULL: u64 = 100_000_000;

/// A team on Minos's runtime can fold however it waits in these.
const FOLDABLE: [&str; 3] = ["libgomp", "openblas", "[vdso]"];

#[derive(Default)]
struct Gang {
    threads: Vec<Thread>,
    /// Its threads are a linked job's.
    is_linked: bool,
    is_pool: bool,
    /// It has left the daemon for having spun, and needs no more trials.
    is_known: bool,
    /// The most threads that it has had lately, and when it had them.
    width: (usize, u64),
    was_wide: bool,
    case: Case,
}

#[derive(Default)]
pub(crate) struct Gangs {
    gangs: BTreeMap<Pid, Gang>,
    sharing: Sharing,
    /// The gang that is on trial, and since when.
    trial: Option<(Pid, u64, Trial)>,
    rota: Rota,
}

impl Gangs {
    /// Notes in `tree` which processes spin. `is_contended` says that somebody is short of cores.
    pub fn look(&mut self, tree: &mut Tree, page: &Page, is_contended: bool, now: u64) {
        self.form(tree, is_contended, now);
        for gang in self.gangs.values() {
            for (pid, _) in &gang.threads {
                let Some(process) = tree.processes.get_mut(pid) else {
                    continue;
                };
                match process.link {
                    // Folding is too slow to risk for a team that cannot be tried.
                    Some(link) if gang.case.spins || process.is_denied => {
                        page.tell_of_spinning(link.slot)
                    }
                    Some(_) => {}
                    None => {
                        let is_unclear = gang.case.is_open() || process.is_exempt;
                        process.may_spin = gang.width.0 > 1 && is_unclear;
                        process.spins = gang.case.spins;
                    }
                }
            }
        }
        let is_suspect = |gang: &Gang| {
            let is_crowded = || is_contended || gang.is_linked && share_cpus(&gang.threads);
            gang.threads.len() > 1 && !gang.is_known && is_crowded()
        };
        let suspects = Vec::from_iter(self.gangs.iter().filter(|it| is_suspect(it.1)));
        // Nothing can be learnt from one that cannot be stopped.
        let is_exempt = |gang: &Gang| {
            gang.threads
                .iter()
                .any(|it| tree.processes[&it.0].is_exempt)
        };
        let due = suspects
            .into_iter()
            .filter(|it| it.1.was_wide && !is_exempt(it.1));
        let next = due.min_by_key(|it| it.1.case.next_trial);
        if let Some((&id, gang)) = next.filter(|it| it.1.case.next_trial <= now)
            && self.trial.is_none()
            && !page.is_closed()
        {
            // A first thread often does more than the others. Each must be heard more than once.
            let witness = gang.threads[(gang.case.trials as usize % 2) * (gang.threads.len() - 1)];
            let kind = match id {
                RANKS => Kind::Ranks,
                _ if gang.is_linked => Kind::Team(gang.case.states()),
                _ => Kind::Threads,
            };
            let mut trial = Trial::new(
                witness,
                &gang.threads,
                kind,
                now,
                now + gang.case.patience(),
            );
            trial.cpu_time = gang.case.cpu_times.get(&witness.1).copied();
            self.trial = Some((id, now, trial));
        }
    }

    fn form(&mut self, tree: &Tree, is_contended: bool, now: u64) {
        let is_alive = |pid| tree.processes.contains_key(&pid);
        self.sharing.forget_unless(is_alive);
        self.gangs.retain(|&id, _| id == RANKS || is_alive(id));
        for gang in self.gangs.values_mut() {
            gang.was_wide = std::mem::take(&mut gang.threads).len() > 1 || gang.is_linked;
            (gang.is_linked, gang.is_pool, gang.is_known) = (false, false, false);
        }
        let runs = |it: &Process| !(it.running.is_empty() && it.running_linked.is_empty());
        let running = tree.processes.iter().filter(|it| runs(it.1));
        let running = Vec::from_iter(running.map(|it| *it.0));
        if is_contended && running.len() > 1 {
            self.sharing.read(&running, now);
        }
        let ranks = self.sharing.among(&running);
        for pid in running {
            let process = &tree.processes[&pid];
            let id = if ranks.contains(&pid) { RANKS } else { pid };
            let gang = self.gangs.entry(id).or_default();
            let role = process.link.map(|it| it.role);
            let threads = match role {
                Some(Role::Linked) => &process.running_linked,
                _ => &process.running,
            };
            gang.threads.extend(threads.iter().map(|&it| (pid, it)));
            gang.is_linked |= role == Some(Role::Linked);
            gang.is_known |= role == Some(Role::TakesTurns) && id != RANKS;
            gang.is_pool |= process.has_rigid_pool;
        }
        for gang in self.gangs.values_mut() {
            if gang.threads.len() >= gang.width.0 || now > gang.width.1 + LULL {
                gang.width = (gang.threads.len(), now);
            }
        }
    }

    /// When [`Self::advance`] must be called, if nothing happens before.
    pub fn deadline(&self) -> Option<u64> {
        self.trial.as_ref().map(|it| it.2.deadline())
    }

    /// Takes the trial a step further, and adds the threads that it needs held. If `held` has its
    /// witness already, the trial waits. Returns when to look again, if that is urgent.
    pub fn advance(
        &mut self,
        holder: &Holder,
        held: &mut BTreeSet<Thread>,
        now: u64,
    ) -> Option<u64> {
        let (id, began, mut trial) = self.trial.take()?;
        let gang = self.gangs.get_mut(&id)?;
        let witness = trial.witness.1;
        if gang.threads.iter().any(|it| holder.is_exempt(it.0)) {
            return None;
        }
        let finding = match held.contains(&trial.witness) {
            true => {
                trial.adjourn(now);
                None
            }
            false => trial.advance(holder, now),
        };
        let Some(mut finding) = finding else {
            trial.add_held(held);
            self.trial = Some((id, began, trial));
            return None;
        };
        if finding == Finding::Stuck && gang.is_linked {
            match can_fold(&trial) {
                true => finding = Finding::Free,
                false => gang.case.stress_next_finding(),
            }
        }
        gang.case.note_states(witness, &trial.samples);
        (gang.case.cpu_times).extend(trial.cpu_time.map(|it| (witness, it)));
        let has_spun = gang.case.spins;
        gang.case.judge(witness, finding, began, now);
        match gang.case.spins == has_spun {
            true => gang.case.is_open().then_some(gang.case.next_trial),
            false => Some(now),
        }
    }

    /// The threads of the gangs that must wait, so that the others fit on the job's `cores`.
    pub fn waiting(&mut self, cores: usize, now: u64) -> BTreeSet<Thread> {
        // A pool that has not been seen to spin is not worth an idle core.
        let takes_turns = |gang: &Gang| {
            let fills_cores = gang.is_pool && gang.width.0 >= cores;
            let is_wide = gang.width.0 > 1 && !gang.threads.is_empty();
            is_wide && !gang.is_linked && (gang.case.spins || gang.is_known || fills_cores)
        };
        let rivals = self.gangs.iter().filter(|it| takes_turns(it.1));
        let rivals = Vec::from_iter(rivals.map(|(&id, gang)| (id, gang.width.0)));
        let waiting = self.rota.waiting(&rivals, cores, now).into_iter();
        waiting
            .flat_map(|id| &self.gangs[&id].threads)
            .copied()
            .collect()
    }
}

fn can_fold(trial: &Trial) -> bool {
    let mut mappings = maps::of(trial.witness.0, maps::CODE);
    mappings.retain(|it| FOLDABLE.iter().any(|name| it.name.contains(name)));
    let mut waits = trial.waits();
    waits.any(|wait| mappings.iter().any(|it| it.addresses.contains(&wait.place)))
}

fn share_cpus(threads: &[Thread]) -> bool {
    let mut cpus = HashSet::new();
    for mask in threads.iter().filter_map(|it| affinity::get(it.1).ok()) {
        cpus.extend(mask.iter().take(threads.len()));
    }
    cpus.len() < threads.len()
}
