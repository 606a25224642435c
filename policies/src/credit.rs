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
//!
//! Users are priced against each other in the same way, and a job only against its siblings. A
//! command is one of those siblings, and its own jobs are priced only against each other.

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

/// Whoever is back within this many quanta carries on as if it had never left.
const BRIEF_ABSENCE: u32 = 4;

/// A weight that prices can be divided by.
pub(crate) fn clamp_weight(weight: f64) -> f64 {
    if weight.is_nan() {
        1.0
    } else {
        weight.clamp(0.01, 100.0)
    }
}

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

    /// The usage of somebody who left with this and comes back when a newcomer would get `fresh`.
    /// Debt is kept however long the absence; credit only over a brief one.
    pub fn resumed(self, fresh: Usage, quantum: Duration) -> Self {
        let past = self.at(fresh.as_of, 0.0, quantum);
        if fresh.as_of.since(self.as_of) <= quantum.saturating_mul(BRIEF_ABSENCE) {
            return past;
        }
        Self {
            cores: past.cores.max(fresh.cores),
            turns: past.turns.max(fresh.turns),
            ..past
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

/// The part of pricing that is the same for all users, or for all members of one group.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tariff {
    /// The greatest weight. The others count relative to it, so equal weights are exactly 1.
    heaviest: f64,
    /// The fair share that goes with that weight.
    pub fair_share: f64,
    gain: f64,
}

impl Tariff {
    /// For sharing `cores` between claimants with these `weights`.
    pub fn new(
        cores: f64,
        weights: impl Iterator<Item = f64> + Clone,
        weighs_credit: bool,
    ) -> Self {
        let heaviest = weights.clone().reduce(f64::max).unwrap_or(1.0);
        let total: f64 = weights.map(|weight| weight / heaviest).sum();
        Self {
            heaviest,
            fair_share: if total > 0.0 { cores / total } else { 0.0 },
            gain: if weighs_credit { GAIN } else { 0.0 },
        }
    }

    pub fn relative(self, weight: f64) -> f64 {
        weight / self.heaviest
    }

    pub fn share(self, weight: f64) -> f64 {
        self.fair_share * self.relative(weight)
    }

    /// The price of a claimant's `nth` core, counting from one.
    pub fn price(self, nth: usize, usage: Usage, weight: f64, arrival: u64) -> Price {
        let scale = self.heaviest / weight;
        // Scaling about the middle of the core keeps rounding from favouring the heavy.
        let with_credit = (nth as f64 + self.gain * usage.cores) * scale - (scale - 1.0) / 2.0;
        let (tier, amount) = match nth {
            1 => (Tier::First, usage.turns * scale),
            _ if nth <= (self.share(weight) / 2.0) as usize => (Tier::Guaranteed, with_credit),
            _ => (Tier::Extra, with_credit),
        };
        Price {
            tier,
            amount,
            arrival,
        }
    }
}
