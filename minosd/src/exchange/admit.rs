//! Jobs coming and going.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use minos_host::process::{self, State};
use minos_host::text::printable;
use minos_host::{CpuSet, Pid, Tid, affinity, cgroup};
use minos_policies::{CoreSet, Event, Time, UserId};
use minos_protocol::message::{Join, Welcome};
use minos_protocol::status::JobStatus;
use minos_protocol::{Belfry, Region};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{getsockopt, sockopt};

use super::{Exchange, Slot, core_id};
use crate::job::{Job, Ledger, Limits, Vitals};
use crate::limits;

const NAME_CHARS: usize = 64;

/// A job whose pulse stands still for this many looks is frozen, even if Linux does not say so.
const FROZEN_BEATS: u32 = 100;

impl Exchange {
    /// Makes a job of the process behind `stream`. The descriptor is that of its region.
    pub fn admit(
        &mut self,
        join: &Join,
        stream: &UnixStream,
        now: u64,
    ) -> Result<(Slot, Welcome, OwnedFd), String> {
        let exhausted = |error: std::io::Error| format!("the daemon is out of resources: {error}");
        let peer = getsockopt(stream, sockopt::PeerCredentials)
            .map_err(|errno| exhausted(errno.into()))?;
        let pid = Pid(peer.pid());
        if pid.0 <= 0 {
            return Err(
                "the daemon cannot see this process; run minosd outside its PID namespace".into(),
            );
        }
        let pidfd = peer_pidfd(stream, pid)
            .map_err(|error| format!("cannot watch the process that connected: {error}"))?;
        let allowance = self.limits_for(join, pid)?;
        let slot = self
            .free_slots
            .last()
            .copied()
            .unwrap_or(Slot(self.jobs.len() as u16));
        if self.job_count() >= self.plan.most_jobs {
            return Err(format!(
                "the daemon has its limit of {} jobs; try again later",
                self.plan.most_jobs
            ));
        }
        let (region, region_fd) = Region::create(self.shape).map_err(exhausted)?;
        let doorbell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let job = Job {
            id: self.admitted + 1,
            pid,
            shares_pid_namespace: process::shares_pid_namespace(pid),
            user: peer.uid(),
            weight: join.weight.map_or(1.0, |weight| weight.get()),
            is_supervised: join.is_supervised,
            command: join.command.map(|command| command.id),
            name: join.name.chars().take(NAME_CHARS).collect(),
            stream: stream.try_clone().map_err(exhausted)?,
            doorbell: doorbell.map_err(|errno| exhausted(errno.into()))?.into(),
            pidfd,
            region,
            first_bell: Belfry::first_bell(slot.0, self.shape),
            ledger: Ledger::new(allowance.max_cores, now),
            limits: allowance,
            vitals: Vitals::default(),
            need: 0,
            has_rung: false,
            gaps_due: 0,
            rings: Default::default(),
            may_move_at: 0,
            may_look_up_at: 0,
            threads: Default::default(),
        };
        let welcome = Welcome {
            id: job.id,
            shape: self.shape,
            cpus: self.plan.cpus.iter().map(|cpu| cpu.0).collect(),
            virtual_cpus: self.plan.is_virtual,
            max_cores: job.limits.max_cores as u32,
            bells: Belfry::bells_for(limits::JOBS, self.shape),
            first_bell: job.first_bell.0,
        };
        if self.log.take(limits::JOB_LINES, 1, now) {
            tracing::info!(pid = pid.0, name = %printable(&job.name), "job joined");
        }

        self.admitted += 1;
        if let Some(command) = join.command {
            self.commands
                .join(job.user, command, job.limits.max_cores, now);
            // Its supervisor may be holding a core for the thread that is joining.
            let fellows = self.jobs.iter().flatten().filter(|it| it.is_supervised);
            let fellows = fellows.filter(|it| (it.user, it.command) == (job.user, job.command));
            fellows.for_each(Job::poke);
        }
        if self.free_slots.pop().is_none() {
            self.jobs.push(None);
        }
        self.jobs[usize::from(slot.0)] = Some(job);
        self.introduce(slot, now);
        Ok((slot, welcome, region_fd))
    }

    fn limits_for(&self, join: &Join, pid: Pid) -> Result<Limits, String> {
        let claimed: CpuSet = join
            .cpus
            .parse()
            .map_err(|error| format!("bad CPU list: {error}"))?;
        let allowed = allowed_cpus(pid);
        let cpus = claimed.intersection(&allowed);
        let is_usable = |&core: &_| self.cpu(core).is_none_or(|cpu| cpus.contains(cpu));
        let cores: CoreSet = self.cores().filter(is_usable).map(core_id).collect();
        if cores.is_empty() && allowed.is_empty() {
            return Err("it ended before the daemon could answer".into());
        }
        if cores.is_empty() {
            let managed: CpuSet = self.plan.cpus.iter().copied().collect();
            return Err(format!(
                "this process may run on CPUs {cpus}, and the daemon has only {managed}"
            ));
        }
        let quota = cgroup::cpu_quota(pid).filter(|_| !self.plan.is_virtual);
        let stated = [join.max_cores, join.command.and_then(|it| it.max_cores)];
        let caps = stated
            .into_iter()
            .flatten()
            .map(|cores| cores.get() as usize);
        let max_cores = caps.chain(quota).fold(cores.len(), usize::min).max(1);
        Ok(Limits {
            max_cores,
            cores,
            cpus,
        })
    }

    /// Enters a job in the allocator.
    pub(super) fn introduce(&mut self, slot: Slot, now: u64) {
        let Some(Some(job)) = self.jobs.get(usize::from(slot.0)) else {
            return;
        };
        let (max_parallelism, allowed) = (job.limits.max_cores, &job.limits.cores);
        let command = job.command.and_then(|id| self.commands.terms(job.user, id));
        let (job, user, weight) = (slot.id(), UserId(job.user), job.weight);
        let belongs = match command {
            Some(command) => Event::BelongsToCommand {
                job,
                user,
                weight,
                command,
            },
            None => Event::Belongs { job, user, weight },
        };
        self.allocator.record(Time(now), belongs);
        self.allocator.record(
            Time(now),
            Event::Arrived {
                job,
                max_parallelism,
                allowed,
            },
        );
        self.tell_delay(slot);
        self.to_read.push(slot);
    }

    /// Takes back everything that a job has. Returns it with its final account.
    pub fn dismiss(&mut self, slot: Slot, now: u64) -> Option<(Job, JobStatus)> {
        self.strip(slot, now);
        let (mut own, _) = self.describe(slot, &[], now)?;
        self.meter.close(&mut own);
        let status = self.with_its_command(slot, own.clone(), now);
        let job = self.jobs[usize::from(slot.0)].take()?;
        self.commands.leave(&own, &job.ledger.waits);
        self.free_slots.push(slot);
        let usage = &status.usage;
        if self.log.take(limits::JOB_LINES, 1, now) {
            tracing::info!(
                pid = job.pid.0,
                name = %printable(&job.name),
                elapsed_s = %format_args!("{:.3}", usage.elapsed_s),
                work_s = %format_args!("{:.3}", usage.work_s),
                waste_s = %format_args!("{:.3}", usage.waste_s),
                reallocations = usage.reallocations,
                "job left",
            );
        }
        Some((job, status))
    }

    /// Takes a job out of the allocator and off every desk.
    fn strip(&mut self, slot: Slot, now: u64) {
        for core in self.cores() {
            let involves = |desk: super::Desk| {
                desk.tenure.is_some_and(|it| it.job == slot)
                    || desk.promise.is_some_and(|it| it.job == slot)
            };
            while involves(self.desks[core.index()]) && self.cancel_promise(core, now) {}
            if self.desks[core.index()]
                .tenure
                .is_some_and(|tenure| tenure.job == slot)
            {
                self.seize(core, now);
            }
        }
        self.note_absence(slot, now);
        self.record(now, Event::Left { job: slot.id() });
    }

    /// Gives the cores of jobs that have been stopped or frozen to others.
    pub(super) fn suspend_stopped_jobs(&mut self, now: u64) {
        let mut holders: Vec<Slot> = self
            .desks
            .iter()
            .filter_map(|desk| Some(desk.tenure?.job))
            .collect();
        holders.sort_unstable();
        holders.dedup();
        for slot in holders {
            let Some(job) = self.job_mut(slot) else {
                continue;
            };
            let pulse = job.region.pulse();
            let vitals = &mut job.vitals;
            let has_beaten = std::mem::replace(&mut vitals.pulse, pulse) != pulse;
            vitals.missed_beats = if has_beaten {
                0
            } else {
                vitals.missed_beats + 1
            };
            let is_stopped =
                || process::state(job.pid, Tid(job.pid.0)).ok() == Some(State::Stopped);
            if vitals.missed_beats >= FROZEN_BEATS || (!has_beaten && is_stopped()) {
                tracing::debug!(pid = job.pid.0, "job is stopped; its cores go to others");
                vitals.is_suspended = true;
                job.region.demand().forget();
                job.poke();
                self.strip(slot, now);
            }
        }
    }
}

/// The CPUs that the kernel lets some thread of `process` run on. Any one thread may be pinned.
fn allowed_cpus(process: Pid) -> CpuSet {
    const THREADS: usize = 256;
    // Where /proc hides other users' processes, only the first thread is known.
    let threads = process::threads(process).unwrap_or(vec![Tid(process.0)]);
    let masks = Vec::from_iter(
        threads
            .into_iter()
            .take(THREADS)
            .filter_map(|it| affinity::get(it).ok()),
    );
    masks.iter().flat_map(CpuSet::iter).collect()
}

/// A descriptor for the very process that connected, even if its id has been reused since. Before
/// Linux 6.5 it is for whichever has the id now, and before 5.3 there is none.
fn peer_pidfd(stream: &UnixStream, pid: Pid) -> std::io::Result<Option<OwnedFd>> {
    use nix::errno::Errno::{ENOPROTOOPT, ENOSYS, EPERM};
    let pidfd = match getsockopt(stream, sockopt::PeerPidfd) {
        Err(ENOPROTOOPT) => process::pidfd(pid),
        pidfd => pidfd.map_err(Into::into),
    };
    match pidfd {
        Err(error)
            if [ENOSYS, EPERM]
                .map(|it| Some(it as i32))
                .contains(&error.raw_os_error()) =>
        {
            Ok(None)
        }
        pidfd => pidfd.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use minos_host::Cpu;
    use minos_protocol::Core;

    use super::*;
    use crate::{Config, Cpus};

    impl Exchange {
        /// Makes a job at time 1, for virtual cores.
        pub fn admit_this_process(&mut self) -> Slot {
            let (stream, _peer) = UnixStream::pair().unwrap();
            let join = Join::new("job", &CpuSet::single(Cpu(0)));
            self.admit(&join, &stream, 1).unwrap().0
        }
    }

    #[test]
    fn process_that_has_ended_is_refused_for_that_reason() {
        let exchange = Exchange::new(Config::default().plan().unwrap()).unwrap();
        let join = Join::new("job", &affinity::allowed().unwrap());
        let reason = exchange.limits_for(&join, Pid(i32::MAX)).err().unwrap();
        assert!(reason.contains("ended"), "{reason}");
    }

    #[test]
    fn job_that_clears_its_core_word_on_leaving_is_booked_for_the_tenure() {
        let config = Config {
            cpus: Cpus::Virtual(1),
            ..Config::default()
        };
        let mut exchange = Exchange::new(config.plan().unwrap()).unwrap();
        let slot = exchange.admit_this_process();
        exchange.job(slot).unwrap().region.demand().publish(1);
        exchange.step(1);
        exchange.job(slot).unwrap().core(Core(0)).word().seize();
        let usage = exchange.dismiss(slot, 1_000_000_001).unwrap().1.usage;
        assert_eq!(usage.work_s + usage.waste_s, 1.0);
    }
}
