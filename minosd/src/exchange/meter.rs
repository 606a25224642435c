//! Counters that never fall, as Prometheus needs them.
//!
//! A job's idle time is its own word, and is read while it runs, so a later reading of its work or
//! waste can be below an earlier one.

use std::collections::HashMap;

use minos_protocol::status::{JobStatus, Totals, Usage};

#[derive(Default)]
pub(crate) struct Meter {
    /// By id: what was last reported of each job that is still here.
    reported: HashMap<u64, Usage>,
    totals: Totals,
}

impl Meter {
    /// Counts what `job` has used since its last reading, and corrects a figure that has fallen.
    pub fn read(&mut self, job: &mut JobStatus) {
        let totals = &mut self.totals;
        let before = self.reported.entry(job.id).or_insert_with(|| {
            totals.joins += 1;
            Usage::default()
        });
        let now = &mut job.usage;
        if now.work_s < before.work_s || now.waste_s < before.waste_s {
            // Their sum is by the daemon's clock, so it stays.
            let held = now.work_s + now.waste_s;
            now.waste_s = now.waste_s.min(held - before.work_s).max(before.waste_s);
            now.work_s = (held - now.waste_s).max(before.work_s);
        }
        let lost_before = before.lost_s.unwrap_or(0.0);
        let lost = now.lost_s.unwrap_or(0.0).min(now.waste_s).max(lost_before);
        now.lost_s = Some(lost);
        *totals.lost_s.get_or_insert(0.0) += lost - lost_before;
        totals.work_s += now.work_s - before.work_s;
        totals.waste_s += now.waste_s - before.waste_s;
        totals.reallocations += now.reallocations - before.reallocations;
        totals.direct_handoffs += now.direct_handoffs - before.direct_handoffs;
        totals.evictions += now.evictions - before.evictions;
        *before = now.clone();
    }

    /// The last reading of a job that has left.
    pub fn close(&mut self, job: &mut JobStatus) {
        self.read(job);
        self.reported.remove(&job.id);
    }

    pub fn totals(&self) -> Totals {
        Totals {
            lost_s: self.totals.lost_s.or(Some(0.0)),
            ..self.totals.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn job_that_takes_back_its_word_lowers_no_figure_and_gains_no_time() {
        let (mut meter, mut job) = (Meter::default(), JobStatus::default());
        let claims = [(4.0, 0.0), (0.0, 6.0), (9.0, 0.0), (7.0, 1.0), (8.0, 4.0)];
        let reported = claims.map(|claim| {
            (job.usage.work_s, job.usage.waste_s) = claim;
            job.usage.lost_s = Some(claim.1);
            meter.read(&mut job);
            assert_eq!(job.usage.lost_s, Some(job.usage.waste_s));
            (job.usage.work_s, job.usage.waste_s)
        });
        let expected = [(4.0, 0.0), (4.0, 2.0), (7.0, 2.0), (7.0, 2.0), (8.0, 4.0)];
        assert_eq!(reported, expected);
        meter.close(&mut job);
        let totals = meter.totals();
        assert_eq!((totals.joins, totals.work_s, totals.waste_s), (1, 8.0, 4.0));
        assert!(meter.reported.is_empty());
    }
}
