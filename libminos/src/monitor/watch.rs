//! Finding threads that have a core and do not use it or do not share it, and those that run
//! without one.

use std::collections::HashMap;
use std::time::Duration;

use minos_host::{CpuSet, Pid, Tid, affinity, clock, process};
use minos_protocol::{Core, Phase, Worker, WorkerState};

use crate::cores::{QUANTUM, Settings, State, Status};
use crate::threads::Pool;

/// A thread that is asleep, and used less than one part in this since the last look, is blocked.
const BLOCKED_SHARE: u32 = 10;

/// A worker that waited for its CPU for one part in this of the last round is trapped.
const TRAPPED_SHARE: u32 = 6;

/// Every so many rounds, pins are checked against the kernel's.
const PIN_CHECK_ROUNDS: u32 = 16;

/// How many blocked workers are looked at in one round.
const BLOCKED_PER_ROUND: usize = 64;

#[derive(Default)]
pub(super) struct Watch {
    records: HashMap<Worker, Record>,
    looks: u64,
    /// When turns were last ended.
    quantum_began: Duration,
    round: u32,
    /// The last round in which the job had threads that ran without a core.
    last_crowded: Option<u32>,
}

#[derive(Clone, Copy)]
struct Record {
    tid: Tid,
    status: Status,
    /// The number of the last look.
    seen_at: u64,
    last_look: Sample,
    last_round: Sample,
    /// The turn that it has been asked to end, and the most CPU time that it can have had by then.
    overrun: Option<(u64, Duration)>,
    /// Read only after a round in which it got little of the CPU.
    run_delay: Option<Duration>,
}

#[derive(Clone, Copy)]
struct Sample {
    at: Duration,
    cpu_time: Duration,
}

struct Subject {
    worker: Worker,
    tid: Tid,
    status: Status,
    overrun_turn: Option<u64>,
}

struct Finding {
    subject: Subject,
    is_blocked: bool,
    /// It has run for half a quantum since its turn ended.
    ignores_request: bool,
    /// It spent much of the round waiting for its CPU.
    is_trapped: bool,
    cpus: Option<CpuSet>,
}

impl Watch {
    /// Returns whether it has taken a core from a blocked thread.
    pub fn look(&mut self, pool: &Pool, is_round: bool) -> bool {
        let scheduler = &pool.scheduler;
        self.looks += 1;
        self.round = self.round.wrapping_add(is_round.into());
        let (subjects, pins) = {
            let state = scheduler.state();
            if state.has_loose_threads() {
                self.last_crowded = Some(self.round);
            }
            (self.choose(&state, is_round), state.link().pins())
        };
        // Without the lock, or a worker that waited for it would look blocked.
        let observe = |subject| self.observe(subject, is_round && pins);
        let findings = Vec::from_iter(subjects.into_iter().map(observe));
        scheduler.change(|state| {
            let mut has_found_blocked = false;
            for finding in &findings {
                let Subject {
                    worker,
                    tid,
                    status,
                    ..
                } = finding.subject;
                let is_same = state.member(worker).is_some_and(|it| it.tid == tid)
                    && state.status(worker) == status;
                // One that has been given a core and has not got up yet will see for itself.
                if is_same && state.link().worker(worker).word().load() == WorkerState::Awake {
                    has_found_blocked |= finding.is_blocked && matches!(status, Status::Running(_));
                    act(pool, state, finding, is_round);
                }
            }
            has_found_blocked
        })
    }

    pub fn note_quantum(&mut self) {
        self.quantum_began = Duration::from_nanos(clock::now());
    }

    fn choose<T>(&self, state: &State<T>, is_round: bool) -> Vec<Subject> {
        let mut blocked = Vec::new();
        if is_round {
            let members = state.members();
            blocked.extend(members.filter_map(|it| (it.1 == Status::Blocked).then_some(it.0)));
        }
        let batch = self.round as usize % blocked.len().div_ceil(BLOCKED_PER_ROUND).max(1);
        let blocked = blocked.chunks(BLOCKED_PER_ROUND).nth(batch).unwrap_or(&[]);
        let subject = |worker| {
            Some(Subject {
                worker,
                tid: state.member(worker)?.tid,
                status: state.status(worker),
                overrun_turn: state.overrun_turn(worker),
            })
        };
        let workers = state.active().chain(blocked.iter().copied());
        workers.filter_map(subject).collect()
    }

    fn observe(&mut self, subject: Subject, checks_cpu: bool) -> Finding {
        let Subject { tid, status, .. } = subject;
        let at = Duration::from_nanos(clock::now());
        let Ok(cpu_time) = clock::thread_cpu_time(tid) else {
            // It has ended without resigning, after a first call in the last round of destructors.
            return Finding {
                subject,
                is_blocked: true,
                ignores_request: false,
                is_trapped: false,
                cpus: None,
            };
        };
        let now = Sample { at, cpu_time };
        let fresh = Record {
            tid,
            status,
            seen_at: self.looks,
            last_look: now,
            last_round: now,
            overrun: None,
            run_delay: None,
        };
        let record = self.records.entry(subject.worker).or_insert(fresh);
        let has_slept = status != Status::Blocked && record.seen_at + 1 < self.looks;
        if record.tid != tid {
            *record = fresh;
        } else if has_slept || record.status != status {
            (record.status, record.last_look, record.overrun) = (status, now, None);
        }
        record.seen_at = self.looks;
        let since = |then: Sample| (now.cpu_time.saturating_sub(then.cpu_time), now.at - then.at);

        let last_look = std::mem::replace(&mut record.last_look, now);
        let (used, elapsed) = since(last_look);
        let is_asleep =
            || process::state(Pid::current(), tid).ok() != Some(process::State::Running);
        let is_blocked = (status == Status::Blocked && used.is_zero())
            || (used < elapsed / BLOCKED_SHARE && is_asleep());

        let overrun = record
            .overrun
            .filter(|it| Some(it.0) == subject.overrun_turn);
        // The monitor may have been held up between its last look and its request.
        let at_request = last_look.cpu_time + self.quantum_began.saturating_sub(last_look.at);
        record.overrun = subject
            .overrun_turn
            .map(|turn| overrun.unwrap_or((turn, at_request.min(now.cpu_time))));
        let patience = Duration::from_nanos(QUANTUM / 2);
        let ignores_request = record
            .overrun
            .is_some_and(|it| now.cpu_time >= it.1 + patience);

        let (mut is_trapped, mut cpus) = (false, None);
        if checks_cpu && matches!(status, Status::Running(_)) {
            let (used, elapsed) = since(std::mem::replace(&mut record.last_round, now));
            let slack = elapsed / TRAPPED_SHARE;
            let delay = (used + slack < elapsed).then(|| process::run_delay(tid).ok());
            let before = std::mem::replace(&mut record.run_delay, delay.flatten());
            let delays = record.run_delay.zip(before);
            // Otherwise it may have waited behind one of the job's own.
            let is_alone = (self.last_crowded).is_none_or(|it| self.round.wrapping_sub(it) > 1);
            is_trapped = is_alone && delays.is_some_and(|(now, before)| now > before + slack);
            if self.round.is_multiple_of(PIN_CHECK_ROUNDS) {
                cpus = affinity::get(tid).ok();
            }
        }
        Finding {
            subject,
            is_blocked,
            ignores_request,
            is_trapped,
            cpus,
        }
    }
}

fn act<T>(pool: &Pool, state: &mut State<T>, finding: &Finding, is_round: bool) {
    let (worker, scheduler) = (finding.subject.worker, &pool.scheduler);
    match finding.subject.status {
        Status::Blocked if finding.is_blocked => return,
        _ if finding.is_blocked => {
            state.stand_down(worker, Status::Blocked, !scheduler.tasks.is_empty());
        }
        Status::Running(core) if state.link().core(core).word().load().is_held_by(worker) => {
            let is_same_turn = state.overrun_turn(worker) == finding.subject.overrun_turn;
            if !(finding.ignores_request && is_same_turn && state.take_core(worker)) {
                return check_pin(state, finding, core, is_round);
            }
        }
        Status::Loose if !is_round => return,
        Status::Loose => {}
        _ => state.set_loose(worker),
    }
    confine(state, worker, &scheduler.settings);
}

/// Sees to it that a running worker is on its core's CPU, and has that to itself.
fn check_pin<T>(state: &mut State<T>, finding: &Finding, core: Core, is_round: bool) {
    let (worker, link) = (finding.subject.worker, state.link().clone());
    let Some(cpu) = link.cpu(core).filter(|_| is_round) else {
        return;
    };
    let slot = link.worker(worker);
    if finding
        .cpus
        .as_ref()
        .is_some_and(|it| *it != CpuSet::single(cpu))
    {
        slot.set_pinned_to(None);
    }
    if slot.pinned_to() == Some(core) {
        if finding.is_trapped {
            state.report_contested(core);
        }
    } else if state.member(worker).is_some_and(|it| it.presence.claim()) {
        link.pin(worker, core);
    }
}

/// Keeps a worker that has no core off other jobs' cores, for as long as its job has any.
fn confine<T>(state: &State<T>, worker: Worker, settings: &Settings) {
    let link = state.link();
    let Some(member) = state.member(worker).filter(|_| link.pins()) else {
        return;
    };
    let own = member.own_cpus.as_ref();
    if !member.presence.claim() {
        // Between calls, its own mask is the only one that it may be left with.
        if link.worker(worker).pinned_to().is_some() {
            link.unpin(worker, member.tid, own, settings);
        }
        return;
    }
    let held: CpuSet = (link.region.cores())
        .filter(|(_, slot)| slot.word().load().phase() == Phase::Busy)
        .filter_map(|(core, _)| link.cpu(core))
        .collect();
    let is_free = held.is_empty() || state.status(worker) == Status::Blocked;
    link.unpin(
        worker,
        member.tid,
        if is_free { own } else { Some(&held) },
        settings,
    );
}
