//! Describing the cores and jobs.

use std::sync::LazyLock;

use minos_host::process;
use minos_policies::Time;
use minos_protocol::status::{CoreStatus, DaemonStatus, JobStatus, Status, Usage};
use minos_protocol::{Core, Nature};

use super::{Exchange, Slot, core_id};

static MAY_PIN_OTHERS: LazyLock<bool> = LazyLock::new(process::may_pin_others);

impl Exchange {
    pub fn status(&mut self, now: u64) -> Status {
        let mut held = vec![Vec::new(); self.jobs.len()];
        let mut cores = Vec::new();
        for core in self.cores() {
            let (cpu, tenure) = (
                self.plan.cpus[core.index()].0,
                self.desks[core.index()].tenure,
            );
            let mut status = CoreStatus {
                cpu,
                withheld: self.foreign.withheld.contains(core_id(core)),
                ..CoreStatus::default()
            };
            if let Some(tenure) = tenure
                && let Some(job) = self.job_mut(tenure.job)
            {
                held[usize::from(tenure.job.0)].push(core);
                let worker = tenure.worker.filter(|_| !tenure.is_willing);
                status.worker = worker
                    .and_then(|worker| job.thread(worker))
                    .map(|tid| tid.0);
                status.job = Some(job.pid.0);
                status.willing_to_yield = tenure.is_willing;
            }
            cores.push(status);
        }
        let slots = (0..).map(Slot).zip(&held);
        let mut jobs: Vec<_> = slots
            .filter_map(|(slot, held)| self.describe(slot, held, now))
            .collect();
        jobs.sort_unstable_by_key(|job| job.id);
        jobs.iter_mut().for_each(|job| self.meter.read(job));
        self.commands.sum_up(&mut jobs, now);
        Status {
            policy: self.plan.policy.name().into(),
            virtual_cpus: self.plan.is_virtual,
            cores,
            jobs,
            daemon: DaemonStatus {
                release: env!("CARGO_PKG_VERSION").into(),
                may_pin_others: *MAY_PIN_OTHERS,
                hands_off_directly: self.can_name_successors,
            },
            totals: self.meter.totals(),
        }
    }

    /// The account `own` of the job in `slot`, as a status would show it.
    pub(super) fn with_its_command(&mut self, slot: Slot, own: JobStatus, now: u64) -> JobStatus {
        if !own.supervised || own.command.is_none() {
            return own;
        }
        let is_fellow = |&other: &Slot| {
            let job = self.job(other).filter(|_| other != slot);
            job.is_some_and(|job| (job.user, job.command) == (own.user, own.command))
        };
        let describe = |fellow| {
            let holds = |core: &Core| {
                self.desks[core.index()]
                    .tenure
                    .is_some_and(|it| it.job == fellow)
            };
            self.describe(fellow, &Vec::from_iter(self.cores().filter(holds)), now)
        };
        let mut jobs = Vec::from_iter(self.slots().filter(is_fellow).filter_map(describe));
        jobs.iter_mut().for_each(|job| self.meter.read(job));
        jobs.sort_unstable_by_key(|job| job.id);
        let place = jobs.partition_point(|job| job.id < own.id);
        jobs.insert(place, own);
        self.commands.sum_up(&mut jobs, now);
        jobs.swap_remove(place)
    }

    /// The job in `slot`, which holds the cores `held`.
    pub(super) fn describe(&self, slot: Slot, held: &[Core], now: u64) -> Option<JobStatus> {
        let job = self.job(slot)?;
        let mut account = job.ledger.account.clone();
        for &core in held {
            let (total, idle) = job.tenure(core, self.desks[core.index()].tenure?.since, now);
            account.held(total, idle);
        }
        let terms = account.terms(Time(now));
        Some(JobStatus {
            id: job.id,
            pid: job.pid.0,
            user: job.user,
            supervised: job.is_supervised,
            command: job.command,
            rigid: job.region.nature() == Nature::Rigid,
            name: job.name.clone(),
            demand: self.allocator.demand(slot.id()) as u32,
            cores: held
                .iter()
                .map(|core| self.plan.cpus[core.index()].0)
                .collect(),
            credit: self.allocator.credit(slot.id()),
            usage: Usage {
                elapsed_s: terms.elapsed.as_secs_f64(),
                work_s: terms.work.as_secs_f64(),
                waste_s: terms.waste.as_secs_f64(),
                reallocations: terms.reallocations,
                // Linux chooses which of its threads runs on a core.
                affinity_percent: terms.affinity_percent.filter(|_| !job.is_supervised),
                average_allocation: terms.average_allocation,
                direct_handoffs: job.ledger.direct_handoffs,
                evictions: job.ledger.evictions,
            },
        })
    }
}
