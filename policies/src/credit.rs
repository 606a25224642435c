//! Priority. The paper gives its intent; the formula is ours (see `docs/policies.md`).
//!
//! Credit follows `d credit / dt = (fair share - cores charged) / 8Q - credit / 32Q`, whose
//! solution is `GAIN * (average fair share - average cores charged)`. The first average is the
//! same for every job, so comparing jobs takes only the second, and that changes course only when
//! the job's own allocation does.
//!
//! Each core of a job has a [`Price`], rising with every core. The request with the lowest price
//! has the highest priority, and preemption takes the core with the highest. Every preemption
//! swaps a price for a lower one, so a decision ends and never undoes itself.

use std::time::Duration;

use crate::Time;

/// Cores of credit for each core of average restraint.
pub(crate) const GAIN: f64 = 4.0;
/// The time constant of credit, in quanta.
const CREDIT_MEMORY: f64 = 32.0;
/// The time constant of turns, in quanta. It is short so that no past keeps a job waiting long.
const TURN_MEMORY: f64 = 4.0;
/// Prices this close count as the same priority.
const HYSTERESIS: f64 = 1.0 / 16.0;
/// Above zero, so that a stream of newcomers cannot keep overtaking a job that has long waited.
const NEWCOMER_TURNS: f64 = 1.0 / 64.0;

/// Decaying averages of a number of cores, brought up to date only when somebody needs them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Usage {
    /// The average number of cores.
    pub cores: f64,
    /// The part of the last few quanta with at least one core.
    turns: f64,
    as_of: Time,
}

impl Usage {
    pub fn new(cores: f64, now: Time) -> Self {
        Self {
            cores,
            turns: NEWCOMER_TURNS,
            as_of: now,
        }
    }

    /// The averages at `now`, if the number has been `cores` since they were taken.
    pub fn at(self, now: Time, cores: f64, quantum: Duration) -> Self {
        if now <= self.as_of {
            return self;
        }
        let quanta = now.since(self.as_of).div_duration_f64(quantum);
        let approach =
            |from: f64, to: f64, memory: f64| to + (from - to) * (-quanta / memory).exp();
        Self {
            cores: approach(self.cores, cores, CREDIT_MEMORY),
            turns: approach(self.turns, cores.min(1.0), TURN_MEMORY),
            as_of: now,
        }
    }
}

/// How much a core means to its job. No credit buys a core from an earlier tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// Without it the job does not run at all.
    First,
    /// Within half of the fair share.
    Guaranteed,
    /// Any further core.
    Extra,
}

/// What it takes for a job to have one particular core of its allocation.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Price {
    pub tier: Tier,
    amount: f64,
    /// Ties favour the earlier arrival.
    arrival: u64,
}

impl Price {
    /// Whether this is dearer than `other` by enough to act on.
    pub fn exceeds(self, other: Price) -> bool {
        (self.tier, self.amount) > (other.tier, other.amount + HYSTERESIS)
    }
}

/// The part of pricing that is the same for all jobs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tariff {
    guaranteed: usize,
    gain: f64,
}

impl Tariff {
    pub fn new(fair_share: f64, weighs_credit: bool) -> Self {
        Self {
            guaranteed: (fair_share / 2.0) as usize,
            gain: if weighs_credit { GAIN } else { 0.0 },
        }
    }

    /// The price of a job's `nth` core, counting from one.
    pub fn price(self, nth: usize, usage: Usage, arrival: u64) -> Price {
        let with_credit = nth as f64 + self.gain * usage.cores;
        let (tier, amount) = match nth {
            1 => (Tier::First, usage.turns),
            _ if nth <= self.guaranteed => (Tier::Guaranteed, with_credit),
            _ => (Tier::Extra, with_credit),
        };
        Price {
            tier,
            amount,
            arrival,
        }
    }
}
