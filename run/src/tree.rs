//! The command's processes and threads, as /proc shows them.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::os::unix::process::parent_id;

use minos_host::process::{self, State};
use minos_host::{Pid, Tid};

use crate::holding::Holder;
use crate::page::{Claim, Page, Role};

/// What libminos calls its monitor, and its other threads.
const MONITOR: &str = "minos-monitor";
const RUNTIME_THREADS: [&str; 3] = ["minos-worker", "minos-thread", "minos-fence"];

/// The most new process ids that one look checks for orphans.
const STRAYS: i32 = 256;

/// An id is taken before its thread shows in /proc, and the kernel's list of children can miss one. So
/// the tree is walked at one look in this many, even if no id is new.
const RECHECK: u32 = 16;

#[derive(Default)]
pub(crate) struct Process {
    pub threads: Vec<Tid>,
    /// Those that run or are held, and are the supervisor's to find cores for.
    pub running: Vec<Tid>,
    /// Those that run on the cores of the process's own job.
    pub running_linked: Vec<Tid>,
    /// Its claim, if it is on Minos's OpenMP runtime.
    pub link: Option<Claim>,
    pub monitor: Option<Tid>,
    /// It has started libminos's threads by itself, and not for OpenMP.
    has_own_pool: bool,
    /// The OpenMP runtime sets masks in it, or in an ancestor.
    pub is_under_runtime: bool,
    parent: Option<Pid>,
    pub is_stopped: bool,
    /// It, or an ancestor, has set an affinity of its own.
    pub is_self_pinned: bool,
    /// It cannot be made to wait, nor be seen to spin.
    pub is_exempt: bool,
    /// That is because it cannot be traced.
    pub is_denied: bool,
    /// Its threads spin for each other, or for those of another process.
    pub spins: bool,
    /// They have yet to be found not to.
    pub may_spin: bool,
    pub has_rigid_pool: bool,
}

/// The process whose descendants make up a job.
#[derive(Clone)]
pub(crate) struct Root {
    pub pid: Pid,
    /// Some if it is a shell that was running already.
    pub earlier_children: Option<Vec<Pid>>,
}

impl Root {
    pub fn is_shell(&self) -> bool {
        self.earlier_children.is_some()
    }
}

pub(crate) struct Tree {
    /// A process stays here when its parent ends.
    pub processes: BTreeMap<Pid, Process>,
    /// The entry in the environment that marks the command's descendants.
    marker: Vec<u8>,
    /// The newest id at the last look, and at the one before.
    last_pids: [i32; 2],
    looks: u32,
    /// Descendants that are no part of the job: what a shell had started before it was managed and,
    /// in a command that reaps orphans, the supervisor, the guardian and the daemon.
    outsiders: Vec<Pid>,
    /// Whether a linked program is a job of its own.
    is_shell: bool,
    /// The processes that have become a `minos run` of their own.
    nested: Vec<Pid>,
}

impl Tree {
    pub fn new(root: &Root, marker: String) -> Self {
        let mut outsiders = vec![Pid::current(), Pid(parent_id().cast_signed())];
        outsiders.extend(root.earlier_children.iter().flatten());
        Self {
            processes: [(root.pid, Process::default())].into(),
            marker: marker.into_bytes(),
            last_pids: [root.pid.0; 2],
            looks: 0,
            outsiders,
            is_shell: root.is_shell(),
            nested: Vec::new(),
        }
    }

    /// Takes `process` for no part of the job from now on.
    pub fn overlook(&mut self, process: Pid) {
        if !self.outsiders.contains(&process) {
            self.outsiders.push(process);
        }
        self.processes.remove(&process);
    }

    pub fn runnable(&self) -> usize {
        self.processes
            .values()
            .map(|process| process.running.len())
            .sum()
    }

    /// Whether threads run on the cores of their own jobs.
    pub fn has_linked_team(&self) -> bool {
        (self.processes.values()).any(|it| !it.running_linked.is_empty())
    }

    /// Finds new threads and processes, and reads every thread's state. It also finds those whose
    /// parent has ended.
    pub fn refresh(&mut self, page: &Page, holder: &Holder) {
        let self_pinned = &page.self_pinned();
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
            // A shell can last until their ids are given out again.
            (self.outsiders).retain(|&it| process::has_thread(it, Tid(it.0)));
            self.descend(self.processes.keys().copied().collect(), self_pinned);
        }
        if let Some(newest) = newest.filter(|&it| it != checked) {
            // Ids wrap around.
            let checked = if checked < newest { checked } else { 0 };
            let candidates = checked.max(newest - STRAYS) + 1..=newest;
            self.adopt(candidates.map(Pid), page);
        }
        // After the walk, since a nested run makes its claim before it starts a process.
        let claims = page.claims();
        self.drop_nested_runs(&claims);
        self.processes
            .retain(|&pid, process| process.read_states(pid, &claims, page, holder));
        let is_own_job = |it: &&mut Process| self.is_shell && it.has_own_pool;
        (self.processes.values_mut().filter(is_own_job)).for_each(|it| it.running.clear());
    }

    fn drop_nested_runs(&mut self, claims: &[Claim]) {
        let nested = claims.iter().filter(|it| it.role == Role::NestedRun);
        self.nested = nested.map(|it| it.process).collect();
        let mut pending = self.nested.clone();
        while let Some(pid) = pending.pop() {
            if self.processes.remove(&pid).is_some() {
                let children = (self.processes.iter()).filter(|(_, it)| it.parent == Some(pid));
                pending.extend(children.map(|(&child, _)| child));
            }
        }
    }

    /// Takes in those of `candidates` that carry the marker, or have the page.
    pub fn adopt(&mut self, candidates: impl Iterator<Item = Pid>, page: &Page) {
        let self_pinned = &page.self_pinned();
        let known: HashSet<_> = self
            .processes
            .values()
            .flat_map(|it| &it.threads)
            .map(|it| it.0)
            .collect();
        let is_marked = |pid: &Pid| {
            let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
            let mut entries = environment.split(|&byte| byte == 0);
            // A server may write its title over its environment.
            entries.any(|it| it == self.marker) || page.has_guest(*pid) && page.is_mapped_by(*pid)
        };
        // A thread's id has a folder in /proc too.
        let is_new = |pid: &Pid| !known.contains(&pid.0) && process::has_thread(*pid, Tid(pid.0));
        let candidates = candidates.filter(|it| !self.outsiders.contains(it));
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
            let (inherits, is_under_runtime) = (parent.is_self_pinned, parent.is_under_runtime);
            for child in children {
                if self.outsiders.contains(&child) || self.nested.contains(&child) {
                    continue;
                }
                let is_new = !self.processes.contains_key(&child);
                let process = self.processes.entry(child).or_default();
                process.parent = Some(pid);
                process.is_under_runtime |= is_under_runtime;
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
    fn read_states(&mut self, pid: Pid, claims: &[Claim], page: &Page, holder: &Holder) -> bool {
        let own = claims.iter().filter(|it| it.process == pid);
        let link = own.clone().find(|it| it.role != Role::LinkedThread);
        let is_linked = link.is_some_and(|it| it.role == Role::Linked);
        let had_monitor =
            self.monitor.take().is_some() && self.link.map(|it| it.slot) == link.map(|it| it.slot);
        self.link = link.copied();
        self.is_under_runtime |= link.is_some();
        self.running.clear();
        self.running_linked.clear();
        (self.is_stopped, self.spins, self.may_spin) = (false, false, false);
        self.has_own_pool = false;
        (self.is_exempt, self.is_denied) = (holder.is_exempt(pid), holder.is_denied(pid));
        self.threads.retain(|&thread| {
            let Ok((name, state)) = process::name_and_state(pid, thread) else {
                return false;
            };
            self.has_own_pool |= link.is_none() && name == MONITOR;
            // A thread that the monitor has just started still has its name.
            if link.is_some() && name == MONITOR {
                self.monitor.get_or_insert(thread);
                return true;
            }
            let is_claimed = |it: &Claim| it.role == Role::LinkedThread && it.thread == thread;
            let is_runtimes = || RUNTIME_THREADS.contains(&&*name) || own.clone().any(is_claimed);
            let is_held = state == State::Stopped && holder.has(thread);
            match if is_held { State::Running } else { state } {
                State::Running if is_linked && is_runtimes() => self.running_linked.push(thread),
                State::Running => self.running.push(thread),
                State::Stopped => self.is_stopped = true,
                State::Sleeping => {}
                State::Dead => return false,
            }
            true
        });
        // It has become a program that has no preload library to say so.
        if had_monitor && self.monitor.is_none() && self.threads == [Tid(pid.0)] {
            self.link.take().inspect(|it| page.void(it.slot));
        }
        !self.threads.is_empty()
    }
}
