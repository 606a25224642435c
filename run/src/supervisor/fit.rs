//! Fitting the command to the cores that it holds.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use minos_host::{CpuSet, Pid, Tid, process};
use minos_protocol::LISTED_PROCESSES;
use minos_protocol::status::Process;

use super::{Supervisor, Watch};
use crate::confinement;
use crate::holding::Thread;
use crate::needs::Needs;
use crate::tenancy::Tenancy;

// In nanoseconds.
/// How long a limit on teams outlasts the need for it.
const LINGER: u64 = 100_000_000;
/// The same for a confinement to fewer cores than the job may have.
const CONFINEMENT_LINGER: u64 = 20_000_000;
/// Between lists of the command's processes, which only people read.
const LISTING_PERIOD: u64 = 200_000_000;

#[derive(Default)]
pub(super) struct Fit {
    /// Whether the job is rigid, and lacks some of its cores.
    pub is_closed: bool,
    /// The threads whose turn it is not.
    pub waiting: BTreeSet<Thread>,
    was_served: bool,
    /// Until when the job counts as short of cores, and as having been refused some.
    short_until: u64,
    refused_until: u64,
    /// The limit on elastic teams, and when it was last changed.
    team_limit: (Option<usize>, u64),
}

impl Supervisor {
    pub(super) fn act(&mut self, watch: &mut Watch, now: u64) {
        self.page.beat(now);
        let Some(tenancy) = &mut self.tenancy else {
            return self.let_run(watch);
        };
        let wanted = watch.estimator.needs();
        let for_build = if wanted.is_rigid {
            0
        } else {
            watch.build_demand
        };
        let needs = Needs {
            cores: wanted.cores.max(for_build).min(tenancy.daemon.max_cores),
            ..wanted
        };
        tenancy.choose(needs.cores, now);
        watch.fit.is_closed = needs.is_rigid && tenancy.held() < needs.cores;
        self.page.set_closed(watch.fit.is_closed);
        let can_wait = watch.choose_waiting(tenancy, now);

        let fit = &mut watch.fit;
        fit.note_shortage(tenancy, wanted.cores, now);
        let cpus = fit.cpus(tenancy, &self.allowed, now);
        watch.confinement.apply(cpus, &watch.tree, &self.page);

        let limit = (now < fit.short_until).then(|| tenancy.slots(self.width, now).max(1));
        self.page.set_team_limit(fit.limit_teams(limit, now));
        let processes = watch.tree.processes.values();
        let busy = processes.filter(|it| !it.running.is_empty()).count();
        let for_all = limit.or((busy > 1).then_some(self.width));
        (self.page).set_pool_limit(for_all.map(|it| (it / busy.max(1)).max(1)));

        let steps = tenancy.steps(self.width, now);
        self.jobserver.iter_mut().for_each(|it| it.allow(steps));
        let description = tenancy.region.description();
        description.set_build(self.jobserver.is_some());
        let waiter = self.page.has_waiter().then_some(self.root.pid);
        let processes = watch.tree.processes.iter();
        let own = processes.filter(|it| Some(*it.0) != waiter);
        description.set_threads(match wanted.is_rigid || wanted.is_elastic {
            true => wanted.cores,
            false => own.map(|(_, it)| it.running.len()).sum(),
        });
        tenancy.settle(needs, can_wait, now);

        if now >= tenancy.listing_due {
            tenancy.listing_due = now + LISTING_PERIOD;
            let (listed, count) = watch.list_processes(waiter, needs.is_rigid);
            tenancy.region.description().set_processes(&listed, count);
        }
    }

    /// Lets the command run as it would without Minos.
    pub(super) fn let_run(&mut self, watch: &mut Watch) {
        self.page.set_closed(false);
        self.page.set_team_limit(None);
        self.page.set_pool_limit(None);
        watch.fit = Fit::default();
        (self.jobserver.iter_mut()).for_each(|it| it.allow(self.width));
        watch.confinement.apply(None, &watch.tree, &self.page);
    }
}

impl Watch {
    /// The processes that are most worth showing, and how many there are besides the `waiter`.
    fn list_processes(&self, waiter: Option<Pid>, is_rigid: bool) -> (Vec<Process>, usize) {
        let all = self.tree.processes.iter();
        let mut all = Vec::from_iter(all.filter(|it| Some(*it.0) != waiter));
        // A linked process has its command's name as a job, and gets its own from this list.
        all.sort_by_key(|(_, it)| Reverse((it.link.is_some(), it.running.len())));
        let describe = |&(&pid, it): &(&Pid, &crate::tree::Process)| {
            Some(Process {
                pid: pid.0,
                name: process::name_and_state(pid, Tid(pid.0)).ok()?.0,
                threads: (it.running.len() + it.running_linked.len()) as u32,
                takes_turns: is_rigid && self.estimator.rigid.contains(&pid),
            })
        };
        let listed = Vec::from_iter(all.iter().take(LISTED_PROCESSES).filter_map(describe));
        let count = listed.len() + all.len().saturating_sub(LISTED_PROCESSES);
        (listed, count)
    }

    /// Returns whether the whole job waits if it has no core. That leaves cores idle, which is worth
    /// it only for a team that spins.
    fn choose_waiting(&mut self, tenancy: &Tenancy, now: u64) -> bool {
        let (fit, held) = (&mut self.fit, tenancy.held());
        let processes = || self.tree.processes.iter();
        let can_wait = tenancy.daemon.board.is_anyone_spinning()
            && processes().all(|(_, it)| !it.is_exempt || it.running.is_empty());
        let was_served = std::mem::replace(&mut fit.was_served, held > 0);
        let is_passed_over = was_served || !fit.waiting.is_empty() || tenancy.is_refused(now);
        let must_all_wait = can_wait && held == 0 && is_passed_over;
        let must_wait =
            |pid: &Pid| must_all_wait || fit.is_closed && self.estimator.rigid.contains(pid);
        let waiting = processes().filter(|it| must_wait(it.0));
        let waiting = waiting.flat_map(|(&pid, it)| it.running.iter().map(move |&it| (pid, it)));
        fit.waiting = waiting.collect();
        if held > 0 {
            fit.waiting.extend(self.gangs.waiting(held, now));
        }
        can_wait
    }
}

impl Fit {
    fn note_shortage(&mut self, tenancy: &Tenancy, wanted: usize, now: u64) {
        let is_refused = tenancy.is_refused(now);
        let is_capped = tenancy.held() == tenancy.daemon.max_cores;
        if wanted > tenancy.held() && (is_refused || is_capped) {
            self.short_until = now + LINGER;
        }
        if wanted > tenancy.held() && is_refused {
            self.refused_until = now + CONFINEMENT_LINGER;
        }
    }

    /// Those to confine the command to. With no core at all there are none.
    fn cpus(&self, tenancy: &Tenancy, allowed: &CpuSet, now: u64) -> Option<CpuSet> {
        let is_confined = now < self.short_until && !self.is_closed;
        let cpus = tenancy.cpus().filter(|it| is_confined && !it.is_empty())?;
        // A job that has all it wants gets all that it may have, so that it can widen at once.
        Some(match now < self.refused_until {
            true => cpus,
            false => confinement::pad(&cpus, allowed, tenancy.daemon.max_cores),
        })
    }

    /// A team pays for each change of size, so it grows only now and then.
    fn limit_teams(&mut self, limit: Option<usize>, now: u64) -> Option<usize> {
        let (present, since) = self.team_limit;
        let shrinks = limit.unwrap_or(usize::MAX) < present.unwrap_or(usize::MAX);
        if limit != present && (shrinks || now >= since + LINGER) {
            self.team_limit = (limit, now);
        }
        self.team_limit.0
    }
}
