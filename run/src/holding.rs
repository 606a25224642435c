//! Making running threads wait, by tracing them for just that long.
//!
//! A traced thread gets no signal, its parent hears of no stop, and it needs no library of ours. The
//! kernel lets it go if the supervisor dies. Neither SIGSTOP nor a cgroup's freezer has all of that.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs;
use std::time::Duration;

use minos_host::process::{self, State};
use minos_host::{Pid, Tid};
use nix::libc::PIPE_BUF;

use crate::page::Page;
use crate::ptrace::{self, Event};
use crate::registers;

pub(crate) type Thread = (Pid, Tid);

// In nanoseconds.
/// How long a process is left alone once there was a reason to.
const RESPITE: u64 = 1_000_000_000;
const CHECK_PERIOD: u64 = 15_000_000;

/// A sanitizer reserves more address space than this, in bytes.
const SANITIZERS_SPACE: u64 = 2 << 40;

struct Traced {
    process: Pid,
    has_stopped: bool,
}

/// The last time that a process was checked for reasons not to hold it.
#[derive(Clone, Copy)]
struct Check {
    at: u64,
    writes: [u64; 2],
}

#[derive(Default)]
pub(crate) struct Holder {
    traced: HashMap<Tid, Traced>,
    /// The processes that cannot be held, and until when.
    exempt: HashMap<Pid, u64>,
    /// Those of them that the kernel does not let us trace.
    denied: HashSet<Pid>,
    /// Those that have a signal to take before the next look.
    spared: HashSet<Pid>,
    checks: HashMap<Pid, Check>,
}

impl Holder {
    pub fn has(&self, thread: Tid) -> bool {
        self.traced.contains_key(&thread)
    }

    pub fn has_stopped(&self, thread: Tid) -> bool {
        self.traced.get(&thread).is_some_and(|it| it.has_stopped)
    }

    pub fn is_exempt(&self, process: Pid) -> bool {
        self.exempt.contains_key(&process)
    }

    pub fn is_denied(&self, process: Pid) -> bool {
        self.denied.contains(&process)
    }

    /// Forgets what has ended or expired, and spares the processes that a signal has come for.
    pub fn look(&mut self, is_alive: impl Fn(Pid) -> bool, now: u64) {
        (self.exempt).retain(|&process, until| now < *until && is_alive(process));
        self.denied.retain(|it| self.exempt.contains_key(it));
        // An `exec` changes the id of a thread that is not the first.
        (self.traced).retain(|&thread, it| process::has_thread(it.process, thread));
        self.checks.retain(|&process, _| is_alive(process));
        let signalled =
            (self.traced.iter()).filter(|(thread, it)| has_signal(it.process, **thread));
        self.spared = signalled.map(|(_, it)| it.process).collect();
    }

    /// Job control has stopped some of its threads, and waits for the others.
    pub fn spare(&mut self, process: Pid) {
        self.spared.insert(process);
    }

    /// Takes in what has happened to the traced threads.
    pub fn collect(&mut self) {
        while let Some((thread, event)) = ptrace::next_event() {
            match (event, self.traced.get_mut(&thread)) {
                (Event::Held, Some(traced)) => {
                    // Or a read that takes longer than a turn would never end.
                    if registers::restart_broken_call(thread) {
                        self.exempt.insert(traced.process, u64::MAX);
                    }
                    traced.has_stopped = true;
                    continue;
                }
                // An `exec` has changed its id.
                (Event::Held, None) => ptrace::let_go(thread, 0),
                (Event::Diverted(signal), _) => ptrace::let_go(thread, signal),
                (Event::Ended, _) => {}
            }
            self.traced.remove(&thread);
        }
    }

    /// Lets every thread go, once it has stopped and any call that this broke has been restarted.
    pub fn release(&mut self, page: &Page) {
        for _ in 0..100 {
            self.collect();
            self.hold(&BTreeSet::new(), page, 0);
            if self.traced.is_empty() {
                return;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }

    /// Holds those of `wanted` that are running, and lets all others go.
    pub fn hold(&mut self, wanted: &BTreeSet<Thread>, page: &Page, now: u64) {
        self.traced.retain(|&thread, it| {
            let is_wanted =
                wanted.contains(&(it.process, thread)) && !self.spared.contains(&it.process);
            if it.has_stopped && !is_wanted {
                ptrace::let_go(thread, 0);
            }
            is_wanted || !it.has_stopped
        });
        let new = Vec::from_iter(wanted.iter().filter(|(_, thread)| !self.has(*thread)));
        page.set_holding(!(new.is_empty() && self.traced.is_empty()));
        let _moving = (!new.is_empty()).then(|| page.start_moving());
        for threads in new.chunk_by(|one, other| one.0 == other.0) {
            let process = threads[0].0;
            if self.spared.contains(&process) || !self.may_hold(process, page, now) {
                continue;
            }
            for &(_, thread) in threads {
                self.stop(process, *thread, now);
            }
        }
    }

    fn may_hold(&mut self, process: Pid, page: &Page, now: u64) -> bool {
        // A set-user-id program that starts while it is traced does not get its user.
        let may_exec = || page.is_about_to_exec(process) || is_fresh_fork(process);
        if self.is_exempt(process) || !page.has_guest(process) && may_exec() {
            return false;
        }
        let before = self.checks.get(&process).copied();
        if before.is_some_and(|it| now < it.at + CHECK_PERIOD) {
            return true;
        }
        let writes = writes_to_stream(process);
        self.checks.insert(process, Check { at: now, writes });
        let earlier = before.map_or([0; 2], |it| it.writes);
        let [bytes, calls] = [0, 1].map(|at| writes[at].saturating_sub(earlier[at]));
        // A stop can cut a long write to a pipe or a terminal short, and not every program checks.
        let respite = match bytes > calls.saturating_mul(PIPE_BUF as u64) {
            _ if has_sanitizer(process) => RESPITE,
            true if before.is_some() => RESPITE,
            // Those may have been long ago.
            true => CHECK_PERIOD,
            false => return true,
        };
        self.exempt.insert(process, now + respite);
        false
    }

    fn stop(&mut self, process: Pid, thread: Tid, now: u64) {
        let is_running = || process::state(process, thread).is_ok_and(|it| it == State::Running);
        if self.is_exempt(process) || !is_running() {
            return;
        }
        if ptrace::stop(thread).is_ok() {
            let traced = Traced {
                process,
                has_stopped: false,
            };
            self.traced.insert(thread, traced);
        } else if is_running() {
            self.denied.insert(process);
            self.exempt.insert(process, now + RESPITE);
        }
    }
}

/// The bytes that it has written, and in how many calls, if its output is a stream. Otherwise zeros.
fn writes_to_stream(process: Pid) -> [u64; 2] {
    let output = fs::read_link(format!("/proc/{process}/fd/1")).unwrap_or_default();
    let output = output.to_string_lossy();
    if !(["pipe:", "socket:", "/dev/pts/"].iter()).any(|it| output.starts_with(it)) {
        return [0; 2];
    }
    let counts = fs::read_to_string(format!("/proc/{process}/io")).unwrap_or_default();
    ["wchar:", "syscw:"].map(|name| number(&counts, name, 10))
}

/// The number on the line that starts with `name`.
fn number(lines: &str, name: &str, radix: u32) -> u64 {
    let value = lines.lines().find_map(|it| it.strip_prefix(name));
    let digits = value.and_then(|it| it.split_whitespace().next());
    digits.map_or(0, |it| u64::from_str_radix(it, radix).unwrap_or(0))
}

fn status(process: Pid, thread: Tid) -> String {
    let bytes = fs::read(format!("/proc/{process}/task/{thread}/status")).unwrap_or_default();
    String::from_utf8_lossy(&bytes).into_owned()
}

fn has_signal(process: Pid, thread: Tid) -> bool {
    let status = status(process, thread);
    let [own, shared, blocked] =
        ["SigPnd:", "ShdPnd:", "SigBlk:"].map(|it| number(&status, it, 16));
    (own | shared) & !blocked != 0
}

/// Whether it has just been forked and has run no program yet, as in the child of `posix_spawn`.
fn is_fresh_fork(process: Pid) -> bool {
    const FORKED_WITHOUT_EXEC: u64 = 0x40;
    let stat = fs::read(format!("/proc/{process}/stat")).unwrap_or_default();
    let fields = String::from_utf8_lossy(stat.rsplit(|&it| it == b')').next().unwrap_or_default());
    let field = |at| fields.split_whitespace().nth(at)?.parse::<u64>().ok();
    let (flags, user_ticks) = (field(6), field(11));
    flags.is_some_and(|it| it & FORKED_WITHOUT_EXEC != 0) && user_ticks == Some(0)
}

/// A leak checker traces the threads itself, and a thread can have one tracer.
fn has_sanitizer(process: Pid) -> bool {
    number(&status(process, Tid(process.0)), "VmSize:", 10) > SANITIZERS_SPACE >> 10
}
