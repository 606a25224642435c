//! The steward's rounds: finding workers that hold a core and do not use it, or do not share it.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::time::Duration;

use minos_host::process::{self, State};
use minos_host::{CpuSet, Pid, Tid, affinity, clock};
use minos_protocol::{Core, Phase, Worker};

use super::Roster;
use super::roster::Standing;
use crate::pool::{Pool, Settings};

/// A worker that is asleep and used less than one part in this of the last round is blocked.
const BLOCKED_SHARE: u32 = 10;

/// A worker that waited for its CPU for one part in this of the last round is trapped.
const TRAPPED_SHARE: u32 = 6;

/// The CPU time for which a worker may ignore a flag while another needs its core. It may be
/// spinning for that other worker, so after this the two share the core.
const STUBBORN: Duration = Duration::from_millis(100);

/// Every so many rounds, pins are checked against the kernel's.
const PIN_CHECK_ROUNDS: u32 = 16;

#[derive(Default)]
pub(super) struct Watch {
    /// By kernel thread, as of the last round.
    records: HashMap<Tid, Record>,
    round: u32,
    last_round_at: u64,
}

#[derive(Clone, Copy)]
struct Record {
    standing: Standing,
    cpu_time: Duration,
    /// The CPU time that it has used since it was flagged.
    ignored_flag_for: Duration,
    /// Read only after a round in which it got little of the CPU.
    run_delay: Option<Duration>,
}

struct Finding {
    worker: Worker,
    tid: Tid,
    standing: Standing,
    /// Since the last round. None if it was not watched, as it stands now, for all of that.
    used: Option<Duration>,
    is_blocked: bool,
    /// It spent much of the round waiting for its CPU.
    is_trapped: bool,
    cpus: Option<CpuSet>,
}

impl Watch {
    pub fn make_round(&mut self, pool: &Pool) {
        self.round = self.round.wrapping_add(1);
        let findings = self.observe(pool);
        pool.change(|roster| {
            for finding in &findings {
                let is_same = roster
                    .member(finding.worker)
                    .is_some_and(|it| it.tid == finding.tid);
                if is_same && roster.standing(finding.worker) == finding.standing {
                    self.act(pool, roster, finding);
                }
            }
        });
    }

    /// Without the lock, or a worker that waited for it would look blocked.
    fn observe(&mut self, pool: &Pool) -> Vec<Finding> {
        let awake: Vec<_> = (pool.roster().members())
            .filter(|(_, it, _)| {
                matches!(
                    it,
                    Standing::Seated(_) | Standing::Loose | Standing::Blocked
                )
            })
            .map(|(worker, standing, member)| (worker, standing, member.tid))
            .collect();
        let (pins, now) = (pool.roster().link.pins(), clock::now());
        let elapsed = Duration::from_nanos(now - std::mem::replace(&mut self.last_round_at, now));
        let before = std::mem::take(&mut self.records);
        let checks_pins = self.round.is_multiple_of(PIN_CHECK_ROUNDS);

        let observe = |(worker, standing, tid)| {
            let cpu_time = clock::thread_cpu_time(tid).ok()?;
            let last = before.get(&tid).filter(|last| last.standing == standing);
            let ignored_flag_for = last.map_or(Duration::ZERO, |last| last.ignored_flag_for);
            let used = last.map(|last| cpu_time.saturating_sub(last.cpu_time));
            let slack = elapsed / TRAPPED_SHARE;
            let is_short = pins && used.is_some_and(|used| used + slack < elapsed);
            let run_delay = is_short.then(|| process::run_delay(tid).ok()).flatten();
            let delays = run_delay.zip(last.and_then(|last| last.run_delay));
            let is_trapped = delays.is_some_and(|(now, before)| now > before + slack);
            self.records.insert(
                tid,
                Record {
                    standing,
                    cpu_time,
                    ignored_flag_for,
                    run_delay,
                },
            );
            let is_asleep = || process::state(Pid::current(), tid).ok() != Some(State::Running);
            let is_blocked = match used {
                Some(Duration::ZERO) if standing == Standing::Blocked => true,
                Some(used) => used < elapsed / BLOCKED_SHARE && is_asleep(),
                None => standing == Standing::Blocked,
            };
            let cpus = checks_pins.then(|| affinity::get(tid).ok()).flatten();
            Some(Finding {
                worker,
                tid,
                standing,
                used,
                is_blocked,
                is_trapped,
                cpus,
            })
        };
        awake.into_iter().filter_map(observe).collect()
    }

    fn act(&mut self, pool: &Pool, roster: &mut Roster, finding: &Finding) {
        let worker = finding.worker;
        let is_awake =
            roster.link.worker(worker).word().load() == minos_protocol::WorkerState::Awake;
        match finding.standing {
            // One that has been seated and has not got up yet will see for itself.
            _ if !is_awake => {}
            Standing::Blocked if finding.is_blocked => {}
            _ if finding.is_blocked => {
                let is_guest = roster.member(worker).is_some_and(|it| it.is_guest);
                roster.stand_down(worker, Standing::Blocked, pool.taker(is_guest, true));
                roster.confine(worker, &pool.settings);
            }
            Standing::Seated(core) if roster.link.core(core).word().load().is_held_by(worker) => {
                self.supervise(pool, roster, finding, core);
            }
            _ => {
                roster.set_standing(worker, Standing::Loose);
                roster.confine(worker, &pool.settings);
            }
        }
    }

    /// Flags a running worker that should pin itself or take turns.
    fn supervise(&mut self, pool: &Pool, roster: &mut Roster, finding: &Finding, core: Core) {
        let (worker, link) = (finding.worker, roster.link.clone());
        let (word, slot) = (link.core(core).word(), link.worker(worker));
        let Some(record) = self.records.get_mut(&finding.tid) else {
            return;
        };
        let Some(member) = roster.member(worker) else {
            return;
        };
        let is_outside = member.mailbox.is_outside.load(Ordering::Relaxed);

        if let (Some(cpu), Some(cpus)) = (link.cpu(core), &finding.cpus)
            && *cpus != CpuSet::single(cpu)
        {
            slot.set_pinned_to(None);
        }
        let is_astray = link.pins() && slot.pinned_to() != Some(core);
        if is_astray && !member.is_guest {
            link.pin(worker, core);
        }

        let taker = pool.taker(member.is_guest, false);
        if finding.is_trapped && !is_astray {
            link.core(core).report_contested();
            roster.errands.ring_daemon = true;
        }
        let is_in_the_way = roster.is_core_needed(taker);
        record.ignored_flag_for = match finding.used {
            Some(used) if is_in_the_way && word.load().is_flagged() => {
                record.ignored_flag_for + used
            }
            _ => Duration::ZERO,
        };
        // Between Minos calls there are no scheduling points to wait for.
        let must_share = match is_outside {
            true => is_in_the_way,
            false => record.ignored_flag_for >= STUBBORN && !roster.ready.is_empty(),
        };
        if must_share && roster.pass_on(worker, core, taker) {
            roster.set_standing(worker, Standing::Loose);
        } else if is_in_the_way
            || (is_astray && roster.member(worker).is_some_and(|it| it.is_guest))
        {
            word.flag(worker);
        }
    }
}

impl Roster {
    /// Keeps a worker that has no core off other jobs' cores, for as long as its job has any.
    fn confine(&self, worker: Worker, settings: &Settings) {
        let Some(member) = self.member(worker).filter(|_| self.link.pins()) else {
            return;
        };
        if member.is_guest {
            // Its own mask is the only one that it may be left with.
            if self.link.worker(worker).pinned_to().is_some() {
                self.link
                    .unpin(worker, member.tid, member.own_cpus.as_ref(), settings);
            }
            return;
        }
        let held: CpuSet = (self.link.region.cores())
            .filter(|(_, slot)| slot.word().load().phase() == Phase::Busy)
            .filter_map(|(core, _)| self.link.cpu(core))
            .collect();
        let is_free = held.is_empty() || self.standing(worker) == Standing::Blocked;
        self.link
            .unpin(worker, member.tid, (!is_free).then_some(&held), settings);
    }
}
