//! What the allocator knows of a *group*: a user, or a command among a user's jobs.

use std::cmp::Reverse;

use crate::credit::{Price, Tariff, Usage};
use crate::patience::Refill;
use crate::ranking::Ranking;
use crate::service::Service;
use crate::{CoreSet, JobId, Time, UserId};

/// Claimants in order of priority: the users of the machine, or the members of one group.
#[derive(Clone, Debug)]
pub(crate) struct Market {
    /// Those that are short of cores, by the price of their next one.
    pub requests: Ranking<Price>,
    /// Those that are charged for cores, by the price of their last one, dearest first.
    pub holders: Ranking<Reverse<Price>>,
    pub tariff: Tariff,
}

impl Market {
    pub fn new(weighs_credit: bool) -> Self {
        Self {
            requests: Ranking::new(),
            holders: Ranking::new(),
            tariff: Tariff::new(0.0, std::iter::empty(), weighs_credit),
        }
    }

    pub fn make_room_for(&mut self, seat: usize) {
        self.requests.make_room_for(seat);
        self.holders.make_room_for(seat);
    }

    /// Enters the prices of a claimant's next core and of its last one.
    pub fn set(&mut self, seat: usize, next: Option<Price>, last: Option<Price>) {
        self.requests.set(seat, next);
        self.holders.set(seat, last.map(Reverse));
    }

    /// The price of the dearest core that anybody holds.
    pub fn dearest(&self) -> Option<Price> {
        self.holders.least().map(|Reverse(price)| price)
    }

    /// Whether some request outranks some holder.
    pub fn is_uneven(&self) -> bool {
        let extremes = self.dearest().zip(self.requests.least());
        extremes.is_some_and(|(dearest, bid)| dearest.exceeds(bid))
    }
}

/// What has a seat in a group's market. Commands do not nest.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Member {
    Job(JobId),
    /// The index of its group.
    Command(usize),
}

impl Member {
    pub fn job(self) -> Option<JobId> {
        match self {
            Self::Job(id) => Some(id),
            Self::Command(_) => None,
        }
    }
}

/// Where a command sits: the index of its user, and its seat there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parent {
    pub user: usize,
    pub seat: usize,
    /// The number by which that user's jobs know the command.
    pub key: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Group {
    /// The user that it is, or belongs to.
    pub id: UserId,
    /// None for a user.
    pub parent: Option<Parent>,
    /// Its place in the order of arrival among its rivals, which breaks ties.
    pub arrival: u64,
    pub weight: f64,
    /// The most cores that its jobs may hold between them.
    pub max_cores: usize,
    /// How many of those are left for jobs further down the queue for turns.
    pub room_in_turn: usize,
    /// By their seats in `market`.
    pub members: Vec<Member>,
    pub market: Market,
    /// The usage of members that have left, latest last. Each passes to one newcomer.
    pub departed: Vec<Usage>,
    pub service: Service,
    /// The [`par`](crate::service::par) of its members.
    pub par: f64,
    /// How far ahead in turns a member that has left was. It passes to the next newcomer.
    pub turn_debt: f64,
    /// The cores of all its jobs.
    pub cores: CoreSet,
    /// The sum of what its jobs are charged.
    pub charged: usize,
    pub usage: Usage,
    /// `usage` at the last review.
    pub reviewed: Usage,
    /// The usage of a member of the greatest weight that always had exactly its fair share.
    pub past_fair_share: Usage,
    /// Kept only for a user.
    pub refill: Refill,
}

impl Group {
    pub fn new(id: UserId, arrival: u64, weighs_credit: bool, now: Time) -> Self {
        let usage = Usage::new(0.0, now);
        Self {
            id,
            parent: None,
            arrival,
            weight: 1.0,
            max_cores: usize::MAX,
            room_in_turn: usize::MAX,
            members: Vec::new(),
            market: Market::new(weighs_credit),
            departed: Vec::new(),
            service: Service::new(0.0),
            par: 1.0,
            turn_debt: 0.0,
            cores: CoreSet::new(),
            charged: 0,
            usage,
            reviewed: usage,
            past_fair_share: usage,
            refill: Refill::default(),
        }
    }

    /// Whether it may bid for another core. One that it offers does not count: it can swap that.
    pub fn may_grow(&self) -> bool {
        self.charged < self.max_cores
    }

    /// How many more cores it may hold. None if it has no limit.
    pub fn room(&self) -> Option<usize> {
        (self.max_cores != usize::MAX).then(|| self.max_cores.saturating_sub(self.cores.len()))
    }

    pub fn is_over_limit(&self) -> bool {
        self.max_cores != usize::MAX && self.cores.len() > self.max_cores
    }

    /// Its place among its rivals in the queue for turns. Lower is sooner.
    pub fn place(&self) -> (u64, u64) {
        (self.service.place(), self.arrival)
    }
}
