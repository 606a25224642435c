//! Equations 1 and 2, and their extension to other machines in Figure 7.

use minos_apps::App;
use serde::Serialize;

use crate::mix::Run;
use crate::{paper, penalties};

/// A machine, relative to the one that the results came from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Technology {
    /// Processor speed, s.
    pub speed: f64,
    /// Cache size, c.
    pub cache: f64,
}

impl Technology {
    /// With this, Figure 7 is equations 1 and 2.
    pub const SAME: Self = Self {
        speed: 1.0,
        cache: 1.0,
    };

    /// The paper's "quite far in the future": ten doublings of speed times cache size.
    pub(crate) const FAR: Self = Self {
        speed: 32.0,
        cache: 32.0,
    };
}

/// The path cost and the rows of a Table 1.
#[derive(Clone, Debug)]
pub struct Costs {
    path_us: f64,
    rows: Vec<paper::Penalties>,
}

impl Costs {
    /// Quoted from the paper.
    pub fn symmetry() -> Self {
        Self {
            path_us: paper::PATH_US,
            rows: paper::TABLE_1.into(),
        }
    }

    /// Measured. Noise below zero is zero.
    pub fn host(report: &penalties::Report) -> Self {
        let row = |row: &penalties::Row| paper::Penalties {
            quantum_ms: row.quantum_ms,
            app: row.app,
            no_affinity_us: row.cold_us().max(0.0),
            affinity_us: row.affinity.each_ref().map(|it| it.us.mean.max(0.0)),
        };
        Self {
            path_us: report.path_us.mean,
            rows: report.rows.iter().map(row).collect(),
        }
    }

    fn longest_quantum(&self, app: App) -> Option<&paper::Penalties> {
        let rows = self.rows.iter().filter(|row| row.app == app);
        rows.max_by(|a, b| a.quantum_ms.total_cmp(&b.quantum_ms))
    }
}

/// One job's terms under one policy.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    /// Work and waste in processor-seconds, without the cost of reallocations.
    pub held_s: f64,
    pub reallocations: f64,
    /// From 0 to 1.
    pub affinity: f64,
    pub average_allocation: f64,
    pub path_us: f64,
    pub affinity_us: f64,
    pub no_affinity_us: f64,
}

impl Terms {
    /// None if the job has no account, or its application no penalties.
    pub fn of(run: &Run, position: usize, costs: &Costs) -> Option<Self> {
        let job = run.jobs.get(position)?;
        let row = costs.longest_quantum(job.workload.app)?;
        let others = (run.jobs.iter().enumerate()).filter(|(at, _)| *at != position);
        let after = others.map(|(_, other)| row.affinity_us[paper::column(other.workload.app)]);
        let after = Vec::from_iter(after);
        let account = &job.account;
        let mut terms = Self {
            held_s: account.work_s? + account.waste_s?,
            reallocations: account.reallocations? as f64,
            affinity: (account.affinity_percent.unwrap_or(0.0) / 100.0).min(1.0),
            average_allocation: account.average_allocation?,
            path_us: costs.path_us,
            affinity_us: after.iter().sum::<f64>() / after.len().max(1) as f64,
            no_affinity_us: row.no_affinity_us,
        };
        // A job holds the core while it pays for a switch, so its account has that cost already.
        terms.held_s = (terms.held_s - terms.switching_s(Technology::SAME)).max(0.0);
        terms
            .response_s(Technology::SAME)
            .is_normal()
            .then_some(terms)
    }

    /// Equation 2.
    pub fn penalty_us(&self, on: Technology) -> f64 {
        self.affinity * self.affinity_us / on.cache
            + (1.0 - self.affinity) * self.no_affinity_us * on.cache.sqrt()
    }

    /// The processor-seconds that all reallocations cost.
    pub fn switching_s(&self, on: Technology) -> f64 {
        self.reallocations * (self.path_us / on.speed + self.penalty_us(on) / on.speed.sqrt()) / 1e6
    }

    /// Equation 1.
    pub fn response_s(&self, on: Technology) -> f64 {
        (self.held_s / on.speed + self.switching_s(on)) / self.average_allocation
    }
}
