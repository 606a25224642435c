//! What the allocator knows of one user.

use std::cmp::Reverse;

use crate::credit::{Price, Tariff, Usage};
use crate::ranking::Ranking;
use crate::service::Service;
use crate::{CoreSet, JobId, Time, UserId};

/// Claimants in order of priority: the users of the machine, or the jobs of one user.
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

#[derive(Clone, Debug)]
pub(crate) struct User {
    pub id: UserId,
    /// Its place in the order of enrolment, which breaks ties.
    pub arrival: u64,
    pub weight: f64,
    /// Its jobs, by their seats in `market`.
    pub jobs: Vec<JobId>,
    pub market: Market,
    /// The usage of jobs that have left, latest last. Each passes to one newcomer.
    pub departed: Vec<Usage>,
    pub service: Service,
    /// The [`par`](crate::service::par) of its jobs.
    pub par: f64,
    /// How far ahead in turns a job that has left was. It passes to the next newcomer.
    pub turn_debt: f64,
    /// The cores of all its jobs.
    pub cores: CoreSet,
    /// The sum of what its jobs are charged.
    pub charged: usize,
    pub usage: Usage,
    /// `usage` at the last review.
    pub reviewed: Usage,
    /// The usage of a job of the greatest weight that always had exactly its fair share.
    pub past_fair_share: Usage,
}

impl User {
    pub fn new(id: UserId, arrival: u64, weighs_credit: bool, now: Time) -> Self {
        let usage = Usage::new(0.0, now);
        Self {
            id,
            arrival,
            weight: 1.0,
            jobs: Vec::new(),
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
        }
    }
}
