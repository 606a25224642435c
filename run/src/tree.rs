//! The command's processes and threads, as /proc shows them.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::os::unix::process::parent_id;

use minos_host::process::{self, State};
use minos_host::{Pid, Tid};

/// The most new process ids that one look checks for orphans.
const STRAYS: i32 = 256;

/// An id is taken before its thread shows in /proc, and the kernel's list of children can miss one. So
/// the tree is walked at one look in this many, even if no id is new.
const RECHECK: u32 = 16;

#[derive(Default)]
pub(crate) struct Process {
    pub threads: Vec<Tid>,
    pub running: Vec<Tid>,
    pub is_stopped: bool,
    /// It, or an ancestor, has set an affinity of its own.
    pub is_self_pinned: bool,
}

pub(crate) struct Tree {
    /// A process stays here when its parent ends.
    pub processes: BTreeMap<Pid, Process>,
    /// The entry in the environment that marks the command's descendants.
    marker: Vec<u8>,
    /// The newest id at the last look, and at the one before.
    last_pids: [i32; 2],
    looks: u32,
    /// The supervisor and the guardian, which a command that reaps orphans has as its descendants.
    overseers: [Pid; 2],
}

impl Tree {
    pub fn new(root: Pid, marker: String) -> Self {
        Self {
            processes: [(root, Process::default())].into(),
            marker: marker.into_bytes(),
            last_pids: [root.0; 2],
            looks: 0,
            overseers: [Pid::current(), Pid(parent_id().cast_signed())],
        }
    }

    pub fn runnable(&self) -> usize {
        self.processes
            .values()
            .map(|process| process.running.len())
            .sum()
    }

    /// Finds new threads and processes, and reads every thread's state. `self_pinned` are the ids
    /// that have set an affinity. It also finds those whose parent has ended.
    pub fn refresh(&mut self, self_pinned: &[i32]) {
        let newest = process::last_pid().ok();
        // Each id is tried at two looks, because a process in mid-`exec` shows no environment.
        let [previous, checked] = self.last_pids;
        self.last_pids = [newest.unwrap_or(previous), previous];
        let mut has_changed = newest != Some(checked) || self.looks.is_multiple_of(RECHECK);
        self.looks = self.looks.wrapping_add(1);
        for (pid, process) in &mut self.processes {
            if !process.is_self_pinned && self_pinned.contains(&pid.0) {
                (process.is_self_pinned, has_changed) = (true, true);
            }
        }
        if has_changed {
            self.descend(self.processes.keys().copied().collect(), self_pinned);
        }
        if let Some(newest) = newest.filter(|&it| it != checked) {
            // Ids wrap around.
            let checked = if checked < newest { checked } else { 0 };
            let candidates = checked.max(newest - STRAYS) + 1..=newest;
            self.adopt(candidates.map(Pid), self_pinned);
        }
        self.processes
            .retain(|&pid, process| process.read_states(pid));
    }

    /// Takes in those of `candidates` that carry the marker.
    pub fn adopt(&mut self, candidates: impl Iterator<Item = Pid>, self_pinned: &[i32]) {
        let known: HashSet<_> = self
            .processes
            .values()
            .flat_map(|it| &it.threads)
            .map(|it| it.0)
            .collect();
        let is_marked = |pid: &Pid| {
            let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
            environment
                .split(|&byte| byte == 0)
                .any(|entry| entry == self.marker)
        };
        // A thread's id has a folder in /proc too.
        let is_new = |pid: &Pid| !known.contains(&pid.0) && process::has_thread(*pid, Tid(pid.0));
        let strays = Vec::from_iter(candidates.filter(is_new).filter(is_marked));
        for &pid in &strays {
            self.processes.entry(pid).or_default().is_self_pinned |= self_pinned.contains(&pid.0);
        }
        self.descend(strays, self_pinned);
    }

    fn descend(&mut self, mut pending: Vec<Pid>, self_pinned: &[i32]) {
        while let Some(pid) = pending.pop() {
            let threads = process::threads(pid).unwrap_or_default();
            let children = threads
                .iter()
                .flat_map(|&it| process::children(pid, it).unwrap_or_default());
            let children = Vec::from_iter(children);
            let parent = self.processes.entry(pid).or_default();
            parent.threads = threads;
            let inherits = parent.is_self_pinned;
            for child in children {
                if self.overseers.contains(&child) {
                    continue;
                }
                let is_new = !self.processes.contains_key(&child);
                let process = self.processes.entry(child).or_default();
                let is_self_pinned = inherits || self_pinned.contains(&child.0);
                if is_new || is_self_pinned && !process.is_self_pinned {
                    process.is_self_pinned = is_self_pinned;
                    pending.push(child);
                }
            }
        }
    }
}

impl Process {
    /// False if it has ended.
    fn read_states(&mut self, pid: Pid) -> bool {
        self.running.clear();
        self.is_stopped = false;
        self.threads.retain(|&thread| {
            match process::state(pid, thread) {
                Ok(State::Running) => self.running.push(thread),
                Ok(State::Stopped) => self.is_stopped = true,
                Ok(State::Sleeping) => {}
                Ok(State::Dead) | Err(_) => return false,
            }
            true
        });
        !self.threads.is_empty()
    }
}
