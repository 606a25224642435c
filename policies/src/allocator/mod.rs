//! The allocator's state, and what a driver can read from it.

mod books;
mod commands;
mod decide;
mod forecast;
mod nearby;
mod preempt;
mod record;
mod seats;
mod shares;
mod turns;
mod users;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::credit::{GAIN, Price, Usage};
use crate::group::{Group, Market, Member};
use crate::job::Job;
use crate::ranking::Ranking;
use crate::{CoreId, CoreSet, JobId, Policy, Settings, Time, Topology, UserId, WorkerId};
use seats::Membership;
use turns::Turns;

/// Decides which job has which core.
///
/// Call [`record`](Self::record) for each event, then [`decide`](Self::decide) once after the
/// batch and again at [`next_deadline`](Self::next_deadline). The getters answer zero or `None`
/// for an unknown job or core.
#[derive(Clone, Debug)]
pub struct Allocator {
    policy: Policy,
    settings: Settings,
    topology: Arc<Topology>,
    /// The latest time that the driver has given.
    now: Time,

    cores: Vec<Core>,
    online: CoreSet,
    /// Online cores with no owner.
    unallocated: CoreSet,
    /// Cores willing to yield whose owners hold more than they demand.
    offered: CoreSet,
    /// Cores with a busy sibling. Only a policy that weighs distance keeps this.
    beside_busy: CoreSet,
    /// Cores that became available since the last decision, for A.1.
    newly_available: CoreSet,
    /// Whether some job may hold cores beyond its limits.
    limits_changed: bool,

    jobs: Vec<Option<Job>>,
    present: usize,
    arrivals: u64,
    asking: usize,
    /// How many jobs are short of cores, even if their command may have no more.
    short: usize,
    /// What has been said of jobs that are yet to arrive, by id.
    announced: Vec<Option<Membership>>,

    /// Users and commands.
    groups: Vec<Group>,
    /// By the index of the user and its number for the command.
    commands: BTreeMap<(usize, u64), usize>,
    /// The indexes of commands that have ended.
    vacant: Vec<usize>,
    user_index: BTreeMap<UserId, usize>,
    /// The weights that are not 1.
    user_weights: BTreeMap<UserId, f64>,
    enrolments: u64,
    /// The users that have a job.
    active: Vec<usize>,
    /// The others, by when their last job left.
    absent: Ranking<Time>,
    /// The users, in order of priority.
    market: Market,
    /// Groups with a member that outranks a sibling, by the price of their next core.
    uneven: Ranking<Price>,
    turns: Turns,

    /// How often shares have changed since the last review.
    unreviewed_changes: usize,
    next_review: Option<Time>,
    /// Whether it is known that credit, left to itself, will never move a core.
    settled: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Core {
    owner: Option<JobId>,
    /// The owner's worker that is on it.
    running: Option<Task>,
    /// The task that was on it when it last left a job. A willing core still has its idle worker, so
    /// the task that A.1 may bring back is the one before that.
    last_task: Option<Task>,
    /// Its neighbours in the owner's list of cores.
    older: Option<CoreId>,
    newer: Option<CoreId>,
}

#[derive(Clone, Copy, Debug)]
struct Task {
    job: JobId,
    /// Tells the job from a later one with the same id.
    arrival: u64,
    worker: WorkerId,
}

impl Allocator {
    /// An allocator with no jobs and `cores` cores (at most 65,536), all online.
    pub fn new(policy: Policy, cores: usize, settings: Settings) -> Self {
        Self::with_topology(policy, Topology::flat(cores), settings)
    }

    /// The same, on a machine whose cores are not all equally far apart.
    pub fn with_topology(policy: Policy, topology: Topology, settings: Settings) -> Self {
        let online = CoreSet::full(topology.cores());

        Self {
            policy,
            settings: settings.clamped(),
            topology: Arc::new(topology),
            now: Time(0),
            cores: vec![Core::default(); online.len()],
            unallocated: online.clone(),
            online,
            offered: CoreSet::new(),
            beside_busy: CoreSet::new(),
            newly_available: CoreSet::new(),
            limits_changed: false,
            jobs: Vec::new(),
            present: 0,
            arrivals: 0,
            asking: 0,
            short: 0,
            announced: Vec::new(),
            groups: Vec::new(),
            commands: BTreeMap::new(),
            vacant: Vec::new(),
            user_index: BTreeMap::new(),
            user_weights: BTreeMap::new(),
            enrolments: 0,
            active: Vec::new(),
            absent: Ranking::new(),
            market: Market::new(true),
            uneven: Ranking::new(),
            turns: Turns::new(),
            unreviewed_changes: 0,
            next_review: None,
            settled: true,
        }
    }

    /// Goes on under another policy and settings. Jobs keep their cores until the next decision, and
    /// their credit.
    pub fn reconfigure(&mut self, now: Time, policy: Policy, settings: Settings) {
        self.now = self.now.max(now);
        // Books the past under the old quantum.
        self.review();
        (self.policy, self.settings) = (policy, settings.clamped());
        self.turns.restart(self.now);
        for id in self.job_ids() {
            self.reindex(id);
        }
        self.beside_busy.clear();
        for core in 0..self.cores.len() as u32 {
            self.tell_siblings(CoreId(core));
        }
        self.review();
    }

    /// The job that has `core`, busy or willing to yield.
    pub fn owner(&self, core: CoreId) -> Option<JobId> {
        self.cores.get(core.index())?.owner
    }

    /// How many cores `job` has, busy or willing to yield.
    pub fn held(&self, job: JobId) -> usize {
        self.job(job).map_or(0, |job| job.held)
    }

    /// How many cores `job` could use, up to its maximum parallelism and its allowed online cores.
    pub fn demand(&self, job: JobId) -> usize {
        self.job(job).map_or(0, Job::demand)
    }

    /// The demand of `job` beyond the cores that it holds and is not willing to yield.
    pub fn unmet(&self, job: JobId) -> usize {
        self.job(job).map_or(0, Job::unmet)
    }

    /// How many jobs have unmet demand.
    pub fn asking(&self) -> usize {
        self.asking
    }

    /// The credit of `job` in cores, as of the latest time given; negative is debt. Of two hungry
    /// siblings of one weight, the one with `n` more credit gets about `n` more cores.
    pub fn credit(&self, job: JobId) -> f64 {
        self.job(job).map_or(0.0, |job| {
            let group = &self.groups[job.group];
            let fair = self.fair_usage(group).cores * group.market.tariff.relative(job.weight);
            GAIN * (fair - self.usage(job).cores)
        })
    }

    /// How long `job` should keep an idle core before it is willing to yield it.
    pub fn yield_delay(&self, job: JobId) -> Duration {
        match self.job(job).filter(|_| self.policy.rules().delays_yield) {
            Some(job) if self.adapts_delay() => {
                let refill = self.groups[self.user_of(job)].refill;
                job.patience.delay(job.held, refill, self.settings.quantum)
            }
            Some(_) => self.settings.yield_delay,
            None => Duration::ZERO,
        }
    }

    /// Whether [`Idled`](crate::Event::Idled), [`Switched`](crate::Event::Switched) and
    /// [`Refilled`](crate::Event::Refilled) can change a yield delay. If not, a driver need not
    /// gather them.
    pub fn adapts_delay(&self) -> bool {
        self.policy.rules().adapts_delay && !self.settings.fixes_yield_delay
    }

    fn job(&self, job: JobId) -> Option<&Job> {
        self.jobs.get(job.index())?.as_ref()
    }

    fn job_mut(&mut self, job: JobId) -> Option<&mut Job> {
        self.jobs.get_mut(job.index())?.as_mut()
    }

    /// Every id that may name a job.
    fn job_ids(&self) -> impl Iterator<Item = JobId> + use<> {
        (0..self.jobs.len() as u32).map(JobId)
    }

    /// The cores of `job`, most recently acquired first.
    fn cores_of(&self, job: &Job) -> impl Iterator<Item = CoreId> {
        std::iter::successors(job.newest, |core| self.cores[core.index()].older)
    }

    fn usage(&self, job: &Job) -> Usage {
        job.usage
            .at(self.now, job.standing.charged as f64, self.settings.quantum)
    }

    fn group_usage(&self, group: &Group) -> Usage {
        (group.usage).at(self.now, group.charged as f64, self.settings.quantum)
    }

    /// The usage of a member of `group` that always had exactly the greatest fair share.
    fn fair_usage(&self, group: &Group) -> Usage {
        let share = group.market.tariff.fair_share;
        (group.past_fair_share).at(self.now, share, self.settings.quantum)
    }

    /// The price of the `nth` core of `job`, among its siblings.
    fn price(&self, job: &Job, nth: usize) -> Price {
        let tariff = self.groups[job.group].market.tariff;
        tariff.price(nth, job.reviewed, job.weight, job.arrival)
    }

    /// The market in which `group` bids.
    fn market_over(&self, group: &Group) -> &Market {
        (group.parent).map_or(&self.market, |parent| &self.groups[parent.user].market)
    }

    /// The price of the `nth` core of `group`, among its rivals.
    fn group_price(&self, group: &Group, nth: usize) -> Price {
        let tariff = self.market_over(group).tariff;
        tariff.price(nth, group.reviewed, group.weight, group.arrival)
    }

    /// The fair share of `group`, as of the last review.
    fn fair_share(&self, group: &Group) -> f64 {
        let share = self.market_over(group).tariff.share(group.weight);
        share.min(group.max_cores as f64)
    }

    /// The group at `index` and then, if that is a command, its user.
    fn lineage(&self, index: usize) -> impl Iterator<Item = usize> + use<> {
        let user = self.groups[index].parent.map(|parent| parent.user);
        std::iter::once(index).chain(user)
    }

    /// The index of the user of `job`.
    fn user_of(&self, job: &Job) -> usize {
        (self.groups[job.group].parent).map_or(job.group, |parent| parent.user)
    }

    fn weight_of(&self, member: Member) -> f64 {
        match member {
            Member::Job(id) => self.job(id).map_or(1.0, |job| job.weight),
            Member::Command(index) => self.groups[index].weight,
        }
    }

    fn charge_of(&self, member: Member) -> usize {
        match member {
            Member::Job(id) => self.job(id).map_or(0, |job| job.standing.charged),
            Member::Command(index) => self.groups[index].charged,
        }
    }

    fn all_commands(&self) -> impl Iterator<Item = &Group> + Clone {
        self.commands.values().map(|&index| &self.groups[index])
    }

    fn active_users(&self) -> impl Iterator<Item = &Group> + Clone {
        self.active.iter().map(|&index| &self.groups[index])
    }

    /// The first request of `group`, among `viable` bids, that `accept` makes something of. For a
    /// job in one of the group's commands, the bid is the command's.
    fn find_request_of<'a, T>(
        &'a self,
        group: &Group,
        viable: impl Fn(Price) -> bool,
        accept: impl Fn(Price, &'a Job) -> Option<T>,
    ) -> Option<(JobId, T)> {
        let of_job = |bid, id| Some((id, accept(bid, self.job(id)?)?));
        let of_member = |bid, seat: usize| match group.members[seat] {
            Member::Job(id) => of_job(bid, id),
            Member::Command(index) => {
                let command = &self.groups[index];
                let within = |_, seat: usize| of_job(bid, command.members[seat].job()?);
                Some(command.market.requests.find(|_| true, within)?.2)
            }
        };
        Some(group.market.requests.find(viable, of_member)?.2)
    }

    /// The same over all users whose bids are `viable`. `accept` is given the user's bid.
    fn find_request<'a, T>(
        &'a self,
        viable: impl Fn(Price) -> bool,
        accept: impl Fn(Price, &'a Job) -> Option<T>,
    ) -> Option<(JobId, T)> {
        let of_user = |bid, index: usize| {
            self.find_request_of(&self.groups[index], |_| true, |_, job| accept(bid, job))
        };
        Some(self.market.requests.find(viable, of_user)?.2)
    }
}
