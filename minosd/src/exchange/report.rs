//! Describing the cores and jobs.

use std::collections::HashMap;
use std::sync::LazyLock;

use minos_host::process;
use minos_policies::Time;
use minos_protocol::status::{CoreStatus, DaemonStatus, JobStatus, Kind, Status, Teams, Usage};
use minos_protocol::{Core, Nature};

use super::{Exchange, Slot, Waits, core_id};
use crate::job::Job;
use crate::limits;

static MAY_PIN_OTHERS: LazyLock<bool> = LazyLock::new(process::may_pin_others);

impl Exchange {
    pub fn status(&mut self, now: u64) -> Status {
        self.slots().for_each(|slot| self.book_waits(slot, now));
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
        let mut listed = HashMap::new();
        let describe = |(slot, held): (Slot, &Vec<Core>)| {
            let (mut status, waits) = self.describe(slot, held, now)?;
            let job = self.job(slot)?;
            list_processes(job, &mut status, listed.entry(job.user).or_default());
            Some((status, waits))
        };
        let mut jobs = Vec::from_iter(slots.filter_map(describe));
        jobs.sort_unstable_by_key(|it| it.0.id);
        jobs.iter_mut().for_each(|it| self.meter.read(&mut it.0));
        self.commands.sum_up(&mut jobs, now);
        Status {
            policy: self.plan.policy.name().into(),
            virtual_cpus: self.plan.is_virtual,
            cores,
            jobs: jobs.into_iter().map(|it| it.0).collect(),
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
        jobs.iter_mut().for_each(|it| self.meter.read(&mut it.0));
        jobs.sort_unstable_by_key(|it| it.0.id);
        let place = jobs.partition_point(|it| it.0.id < own.id);
        // A supervisor is no team, so its own waits are of no account.
        jobs.insert(place, (own, Waits::default()));
        self.commands.sum_up(&mut jobs, now);
        jobs.swap_remove(place).0
    }

    /// The job in `slot`, which holds the cores `held`.
    pub(super) fn describe(
        &self,
        slot: Slot,
        held: &[Core],
        now: u64,
    ) -> Option<(JobStatus, Waits)> {
        let job = self.job(slot)?;
        let (description, kind) = (job.region.description(), kind(job));
        let demand = self.allocator.demand(slot.id()) as u32;
        let threads = match description.threads() {
            // The size of its last team says nothing of the serial code after it.
            Some(threads) if kind != Kind::OpenMp || demand > 0 => threads,
            _ => demand,
        };
        let status = JobStatus {
            id: job.id,
            pid: job.pid.0,
            user: job.user,
            supervised: job.is_supervised,
            command: job.command,
            rigid: kind == Kind::Turns,
            kind: Some(kind),
            threads: Some(threads),
            processes: Vec::new(),
            process_count: None,
            name: job.name.clone(),
            demand,
            cores: held
                .iter()
                .map(|core| self.plan.cpus[core.index()].0)
                .collect(),
            credit: self.allocator.credit(slot.id()),
            usage: self.usage(job, kind, held, now)?,
        };
        Some((status, job.ledger.waits))
    }

    fn usage(&self, job: &Job, kind: Kind, held: &[Core], now: u64) -> Option<Usage> {
        let ledger = &job.ledger;
        let (mut account, mut lost) = (ledger.account.clone(), ledger.lost);
        for &core in held {
            let tenure = self.desks[core.index()].tenure?;
            let (total, idle) = job.tenure(core, tenure.since, now);
            account.held(total, idle);
            lost += tenure.loss.total(idle);
        }
        let terms = account.terms(Time(now));
        let stated = job.region.description().most_threads();
        let (time, core_time) = ledger.waits.service();
        let mut usage = Usage {
            elapsed_s: terms.elapsed.as_secs_f64(),
            work_s: terms.work.as_secs_f64(),
            waste_s: terms.waste.as_secs_f64(),
            reallocations: terms.reallocations,
            // Linux chooses which of its threads runs on a core.
            affinity_percent: terms.affinity_percent.filter(|_| !job.is_supervised),
            average_allocation: terms.average_allocation,
            direct_handoffs: ledger.direct_handoffs,
            evictions: ledger.evictions,
            lost_s: Some(lost.as_secs_f64()),
            most_threads: stated.or(Some(ledger.most_demand)),
            most_in_turns: ledger.most_in_turns,
            teams: (kind == Kind::OpenMp).then(|| Teams {
                count: 1,
                most_threads: stated,
                average_cores: (time > 0.0).then(|| core_time / time),
            }),
            ..Usage::default()
        };
        ledger.waits.report(&mut usage);
        Some(usage)
    }
}

/// `listed` counts the processes of its user that the status has so far.
fn list_processes(job: &Job, status: &mut JobStatus, listed: &mut usize) {
    // Otherwise the ids would mean other processes, or ones that /proc hides.
    if job.is_supervised
        && job.shares_pid_namespace
        && *listed < limits::LISTED_PROCESSES_PER_USER
        && let Some((processes, count)) = job.region.description().processes()
    {
        *listed += processes.len();
        (status.processes, status.process_count) = (processes, Some(count));
    }
}

fn kind(job: &Job) -> Kind {
    let description = job.region.description();
    match job.is_supervised {
        _ if job.region.nature() == Nature::Rigid => Kind::Turns,
        true if description.is_build() => Kind::Build,
        true => Kind::Command,
        // Only the OpenMP runtime joins a command, or has a size of team to tell.
        false if job.command.is_some() || description.threads().is_some() => Kind::OpenMp,
        false => Kind::Library,
    }
}
