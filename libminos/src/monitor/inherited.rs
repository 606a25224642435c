//! Freeing the kernel threads and child processes that were started by a pinned worker.
//!
//! They inherit its one CPU, and Linux offers no way to prevent that. So the monitor looks for
//! newcomers that are confined to one of the daemon's CPUs, and gives them the job's CPUs.

use std::collections::HashSet;

use minos_host::{CpuSet, Pid, Tid, affinity, process};

use crate::threads::Pool;

pub(super) struct Heirs {
    /// Threads of this process, and first threads of its children, that have been looked at.
    known: HashSet<Tid>,
    last_pid: Option<i32>,
}

impl Heirs {
    /// Everything that exists now was started before any worker was pinned.
    pub fn new() -> Self {
        let last_pid = process::last_pid().ok();
        let mut known: HashSet<Tid> = own_threads().collect();
        let children: Vec<Pid> = known
            .iter()
            .flat_map(|&thread| children_of(thread))
            .collect();
        known.extend(children.into_iter().map(|child| Tid(child.0)));
        Self { known, last_pid }
    }

    pub fn free(&mut self, pool: &Pool) {
        let last_pid = process::last_pid().ok();
        if std::mem::replace(&mut self.last_pid, last_pid) == last_pid && last_pid.is_some() {
            return;
        }
        let threads: Vec<Tid> = own_threads().collect();
        let children: Vec<Pid> = threads
            .iter()
            .flat_map(|&thread| children_of(thread))
            .collect();
        let allowed = &pool.scheduler.settings.allowed().clone();

        // Locked, so that no thread becomes a worker, and is pinned, in between.
        let state = pool.scheduler.state();
        let workers: HashSet<Tid> = state.members().map(|(_, _, member)| member.tid).collect();
        for thread in threads
            .iter()
            .filter(|it| !self.known.contains(it) && !workers.contains(it))
        {
            free_thread(*thread, allowed);
        }
        drop(state);

        for &child in children
            .iter()
            .filter(|child| !self.known.contains(&Tid(child.0)))
        {
            free_family(child, allowed);
        }
        self.known = threads
            .into_iter()
            .chain(children.iter().map(|child| Tid(child.0)))
            .collect();
    }
}

fn own_threads() -> impl Iterator<Item = Tid> {
    process::threads(Pid::current()).into_iter().flatten()
}

fn children_of(thread: Tid) -> Vec<Pid> {
    process::children(Pid::current(), thread).unwrap_or_default()
}

/// True if the thread was confined to one of `allowed`.
fn free_thread(thread: Tid, allowed: &CpuSet) -> bool {
    let is_confined = affinity::get(thread).is_ok_and(|it| it.len() == 1 && it.is_subset(allowed));
    is_confined && affinity::set(thread, allowed).is_ok()
}

/// Frees a confined child, and what it has started meanwhile.
fn free_family(child: Pid, allowed: &CpuSet) {
    let mut pending = vec![child];
    while let Some(process) = pending.pop() {
        if free_thread(Tid(process.0), allowed) {
            for thread in process::threads(process).into_iter().flatten() {
                free_thread(thread, allowed);
                pending.extend(process::children(process, thread).into_iter().flatten());
            }
        }
    }
}
