//! The command's processes and threads, as /proc shows them.

use std::collections::{BTreeMap, HashSet};
use std::fs;

use minos_host::process::{self, State};
use minos_host::{Pid, Tid};

/// The most new process ids that one look checks for orphans.
const STRAYS: i32 = 256;

#[derive(Default)]
pub(crate) struct Process {
    pub threads: Vec<Tid>,
    pub running: Vec<Tid>,
    pub is_stopped: bool,
    /// It, or the process that started it, has set an affinity of its own.
    pub is_self_pinned: bool,
}

pub(crate) struct Tree {
    /// A process stays here when its parent ends.
    pub processes: BTreeMap<Pid, Process>,
    /// The entry in the environment that marks the command's descendants.
    marker: Vec<u8>,
    last_pid: Option<i32>,
}

impl Tree {
    pub fn new(root: Pid, marker: String) -> Self {
        Self {
            processes: [(root, Process::default())].into(),
            marker: marker.into_bytes(),
            last_pid: None,
        }
    }

    pub fn runnable(&self) -> usize {
        self.processes
            .values()
            .map(|process| process.running.len())
            .sum()
    }

    /// Finds new threads and processes, and reads every thread's state. `self_pinned` are the ids
    /// that have set an affinity. With `seeks_strays`, also finds those whose parent has ended.
    pub fn refresh(&mut self, self_pinned: &[i32], seeks_strays: bool) {
        let last_pid = process::last_pid().ok();
        let before = std::mem::replace(&mut self.last_pid, last_pid);
        for (pid, process) in &mut self.processes {
            process.is_self_pinned |= self_pinned.contains(&pid.0);
        }
        if before != last_pid || last_pid.is_none() {
            self.descend(self.processes.keys().copied().collect(), self_pinned);
            if let Some((before, last)) = before.zip(last_pid).filter(|_| seeks_strays) {
                self.adopt((before.max(last - STRAYS) + 1..=last).map(Pid), self_pinned);
            }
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
                self.processes.entry(child).or_insert_with(|| {
                    pending.push(child);
                    Process {
                        is_self_pinned: inherits || self_pinned.contains(&child.0),
                        ..Process::default()
                    }
                });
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
