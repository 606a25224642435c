//! Keeping the command's threads on the job's CPUs, and off any whose affinity is not ours to set.
//!
//! Only a *guest* is confined: a process whose preload library hides that from it, and from what it
//! starts. Any other would size itself by a passing grant, and so keeps as many CPUs as the command has.

use std::collections::{HashMap, HashSet};

use minos_host::{CpuSet, Pid, Tid, affinity};

use crate::page::{Mask, Page, Role};
use crate::tree::Tree;

/// How many past masks are remembered. A thread inherits one, and is found within a look or two.
const HISTORY: usize = 16;

pub(crate) struct Confinement {
    unconfined: CpuSet,
    /// The mask that threads should have.
    target: CpuSet,
    past: Vec<CpuSet>,
    /// The mask that each thread was last given or found with.
    given: HashMap<Tid, CpuSet>,
    /// Threads whose mask somebody else has chosen.
    foreign: HashSet<Tid>,
    /// Whether each process that the page lists as a guest is one.
    guests: HashMap<Pid, bool>,
    /// How many CPUs the command believes that it has.
    width: usize,
}

impl Confinement {
    /// `past` are masks that threads may have been given already.
    pub fn new(unconfined: CpuSet, width: usize, mut past: Vec<CpuSet>) -> Self {
        let padded = Vec::from_iter(
            past.iter()
                .filter(|it| !it.is_empty())
                .map(|it| pad(it, &unconfined, width)),
        );
        past.extend(padded);
        Self {
            target: unconfined.clone(),
            unconfined,
            past,
            given: HashMap::new(),
            foreign: HashSet::new(),
            guests: HashMap::new(),
            width,
        }
    }

    pub fn has_ever_confined(&self) -> bool {
        !self.past.is_empty()
    }

    /// The CPUs that the job may use have changed.
    pub fn rebase(&mut self, unconfined: CpuSet) {
        self.past.drain(..self.past.len().saturating_sub(HISTORY));
        self.past
            .push(std::mem::replace(&mut self.unconfined, unconfined.clone()));
        // The kernel has cut every thread's mask down to fit.
        let cut = Vec::from_iter(self.past.iter().map(|mask| mask.intersection(&unconfined)));
        self.past.extend(cut);
        self.given.clear();
        self.target = unconfined;
    }

    /// Makes the next [`Self::apply`] read every mask again. A program may have put back one it saved.
    pub fn distrust(&mut self, tree: &Tree) {
        for process in tree.processes.values().filter(|it| !it.is_self_pinned) {
            process
                .threads
                .iter()
                .for_each(|it| _ = self.given.remove(it));
        }
    }

    /// Confines the tree to `cpus`, or frees it.
    pub fn apply(&mut self, cpus: Option<CpuSet>, tree: &Tree, page: &Page) {
        self.aim(cpus.unwrap_or_else(|| self.unconfined.clone()), page);
        if !self.has_ever_confined() {
            return;
        }
        let (before, was_foreign) = (
            std::mem::take(&mut self.given),
            std::mem::take(&mut self.foreign),
        );
        let (padded, were_guests) = (self.padded(), std::mem::take(&mut self.guests));
        let is_confining = self.target != self.unconfined;
        let _moving = page.start_moving();
        let self_pinned = page.self_pinned();
        let mut claims = page.claims();
        claims.retain(|it| matches!(it.role, Role::Linked | Role::NestedRun));
        for (pid, process) in &tree.processes {
            if claims.iter().any(|it| it.process == *pid) {
                continue;
            }
            let is_self_pinned = process.is_self_pinned || self_pinned.contains(&pid.0);
            // A runtime leaves its masks to children, and frees them when it sees fit.
            let is_shared = process.is_under_runtime && !is_self_pinned;
            if is_confining && page.has_guest(*pid) {
                let known = were_guests.get(pid).copied();
                let is_guest = known.unwrap_or_else(|| page.is_mapped_by(*pid));
                self.guests.insert(*pid, is_guest);
            }
            let is_guest = self.guests.get(pid) == Some(&true) && !process.may_spin;
            // The monitor would take a confinement for a change of the job's CPUs.
            for &thread in (process.threads.iter()).filter(|&&it| Some(it) != process.monitor) {
                let given = before.get(&thread);
                let target = if is_self_pinned {
                    &self.unconfined
                } else if is_guest && !page.is_leaving(thread) {
                    &self.target
                } else {
                    &padded
                };
                let is_ours = |mask: &CpuSet| match is_self_pinned {
                    true => given == Some(mask),
                    false if is_shared && given.is_none() => true,
                    false => {
                        [Some(&self.unconfined), given].contains(&Some(mask))
                            || self.past.contains(mask)
                    }
                };
                // A guest frees itself whenever it starts a program.
                let is_kept = !is_shared && *target == self.unconfined;
                let is_set = !was_foreign.contains(&thread)
                    && !self_pinned.contains(&thread.0)
                    && (given == Some(target) && is_kept
                        || affinity::get(thread).is_ok_and(|mask| {
                            if is_ours(&mask) && mask != *target {
                                let _ = affinity::set(thread, target);
                            }
                            is_ours(&mask)
                        }));
                if is_set {
                    self.given.insert(thread, target.clone());
                } else {
                    self.foreign.insert(thread);
                }
            }
        }
    }

    /// The mask for processes that are no guests.
    fn padded(&mut self) -> CpuSet {
        let padded = pad(&self.target, &self.unconfined, self.width);
        if padded != self.unconfined && !self.past.contains(&padded) {
            self.past.push(padded.clone());
        }
        padded
    }

    /// The library hears of a mask before any thread has it.
    fn aim(&mut self, target: CpuSet, page: &Page) {
        if target != self.target && target != self.unconfined {
            let announced = page.mask(Mask::Confined);
            if announced != target {
                page.set_mask(Mask::ConfinedBefore, &announced);
                page.set_mask(Mask::Confined, &target);
            }
            self.past.retain(|mask| *mask != target);
            self.past.drain(..self.past.len().saturating_sub(HISTORY));
            self.past.push(target.clone());
        }
        self.target = target;
    }
}

/// `cpus`, with as many more of the `allowed` as make up `width`.
pub(crate) fn pad(cpus: &CpuSet, allowed: &CpuSet, width: usize) -> CpuSet {
    let others = allowed.iter().filter(|&it| !cpus.contains(it));
    cpus.iter()
        .chain(others)
        .take(width.max(cpus.len()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn library_hears_of_a_confinement_to_the_cpus_that_the_job_once_had() {
        let [narrow, wide] = ["0", "0-1"].map(|list| list.parse::<CpuSet>().unwrap());
        let page = Page::new(false).unwrap();
        let mut confinement = Confinement::new(narrow.clone(), 1, Vec::new());
        confinement.rebase(wide);
        confinement.aim(narrow.clone(), &page);
        assert_eq!(page.mask(Mask::Confined), narrow);
    }
}
