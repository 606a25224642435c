//! Telling the allocator what the jobs have done since the last step.

use minos_policies::{Event, Nature, Time, WorkerId};
use minos_protocol::{Core, Phase, Worker};

use super::{Exchange, Slot, Tenure, core_id};

impl Exchange {
    /// Reads the cores first. A job lowers its demand after it offers a core and then rings, so
    /// this order never leaves an offer hidden behind stale demand.
    pub(super) fn observe(&mut self, now: u64) {
        for core in self.cores() {
            self.observe_core(core, now);
        }
        let mut reserved = std::mem::take(&mut self.scratch.reserved);
        reserved.clear();
        reserved.extend(self.cores().filter_map(|core| {
            let worker = self.desks[core.index()].incoming?;
            Some((Slot::of(self.allocator.owner(core_id(core))?), worker))
        }));
        let mut to_read = std::mem::take(&mut self.to_read);
        to_read.sort_unstable();
        to_read.dedup();
        for &slot in &to_read {
            self.observe_demand(slot, &reserved, now);
            self.adapt_delay(slot, now);
        }
        // Only now has every fall in a command's demand been seen.
        for slot in to_read.drain(..) {
            self.book_waits(slot, now);
        }
        (self.to_read, self.scratch.reserved) = (to_read, reserved);
    }

    fn observe_core(&mut self, core: Core, now: u64) {
        if let Some(promise) = self.desks[core.index()].promise {
            self.to_read.push(promise.job);
            let is_pending = |slot| {
                self.job(slot)
                    .is_some_and(|job| job.core(core).word().load().phase() == Phase::Promised)
            };
            if !is_pending(promise.job) {
                self.cancel_promise(core, now);
            }
        }
        let desk = self.desks[core.index()];
        let Some(tenure) = desk.tenure else { return };
        let Some(Some(job)) = self.jobs.get(usize::from(tenure.job.0)) else {
            return;
        };
        let state = job.core(core).word().load();
        if job.core(core).take_contested() && !self.plan.is_virtual {
            self.scratch.contested.push(core);
        }
        if self.to_read.last() != Some(&tenure.job) {
            self.to_read.push(tenure.job);
        }
        match (state.phase(), desk.deadline) {
            (Phase::Busy, Some(deadline)) if now < deadline => {}
            (Phase::Busy | Phase::Willing, None) => {
                self.update_tenure(
                    core,
                    tenure,
                    state.worker(),
                    state.phase() == Phase::Willing,
                    now,
                );
            }
            _ if self.cancel_promise(core, now) => self.observe_core(core, now),
            (_, deadline) => {
                if deadline.is_none() {
                    if let Some(worker) = state.worker() {
                        self.record_worker(core, worker, now);
                    }
                    self.record(
                        now,
                        Event::Released {
                            core: core_id(core),
                        },
                    );
                }
                self.evict(core, now);
            }
        }
    }

    fn update_tenure(
        &mut self,
        core: Core,
        before: Tenure,
        worker: Option<Worker>,
        is_willing: bool,
        now: u64,
    ) {
        if let Some(worker) = worker.filter(|_| worker != before.worker) {
            self.record_worker(core, worker, now);
        }
        match (before.is_willing, is_willing) {
            (false, true) => self.record(
                now,
                Event::WillingToYield {
                    core: core_id(core),
                },
            ),
            (true, false) => self.record(
                now,
                Event::Reclaimed {
                    core: core_id(core),
                },
            ),
            _ => {}
        }
        self.desks[core.index()].tenure = Some(Tenure {
            worker,
            is_willing,
            ..before
        });
    }

    pub(super) fn record_worker(&mut self, core: Core, worker: Worker, now: u64) {
        self.record(
            now,
            Event::Running {
                core: core_id(core),
                worker: WorkerId(worker.0.into()),
            },
        );
    }

    /// `reserved` are the workers that already have a core on its way.
    fn observe_demand(&mut self, slot: Slot, reserved: &[(Slot, Worker)], now: u64) {
        let Some(Some(job)) = self.jobs.get_mut(usize::from(slot.0)) else {
            return;
        };
        let has_rung = std::mem::take(&mut job.has_rung);
        if job.vitals.is_suspended {
            return;
        }
        let nature = match job.region.nature() {
            minos_protocol::Nature::Flexible => Nature::Flexible,
            minos_protocol::Nature::Rigid => Nature::Rigid,
            minos_protocol::Nature::Unstoppable => Nature::Unstoppable,
        };
        let event = Event::Nature {
            job: slot.id(),
            nature,
        };
        self.allocator.record(Time(now), event);
        let demand = job.region.demand();
        // Under any policy, a job in a command may hold nothing while it wants nothing.
        let rings = self.plan.policy.follows_demand() || job.command.is_some();
        let cores = if rings {
            demand.observe()
        } else {
            demand.observe_without_rings()
        };
        let most = if nature == Nature::Rigid {
            job.limits.max_cores
        } else {
            1
        };
        // One that does not ring may want a core at any moment.
        job.need = (cores as usize).min(most).max((!rings).into());
        if job.need > 1 {
            let threads = job.region.description().threads().unwrap_or(0);
            let threads = Some(threads.max(job.need as u32));
            job.ledger.most_in_turns = job.ledger.most_in_turns.max(threads);
        }
        if job.region.is_spinning() && !self.spinners.contains(&slot) {
            self.spinners.push(slot);
        }
        let waiting = &mut self.scratch.waiting;
        job.list_waiting(&mut self.scratch.ranked, waiting);
        waiting.retain(|it| !reserved.contains(&(slot, Worker(it.worker.0 as u16))));
        let event = Event::Demand {
            job: slot.id(),
            cores: cores as usize,
            waiting,
        };
        self.allocator.record(Time(now), event);
        // The allocator leaves it to a job to take its own willing cores back.
        if self.allocator.unmet(slot.id()) > 0
            && self.allocator.demand(slot.id()) <= self.allocator.held(slot.id())
            && has_rung
        {
            job.poke();
        }
        self.note_demand(slot, rings, has_rung, now);
    }
}
