//! Gathering what a policy needs to fit each job's yield delay.

use std::time::Duration;

use minos_policies::{Event, Gaps, Time};
use minos_protocol::Core;

use super::{Exchange, Slot, Tenure};

/// The least time between readings of one job's gaps, in nanoseconds.
const PERIOD: u64 = 2_000_000;

impl Exchange {
    /// Reads a job's new timings and gives it its next delay. The daemon never wakes just for this.
    pub(super) fn adapt_delay(&mut self, slot: Slot, now: u64) {
        let Some(Some(job)) = self.jobs.get_mut(usize::from(slot.0)) else {
            return;
        };
        if !self.allocator.adapts_delay() || now < job.gaps_due {
            return;
        }
        job.gaps_due = now + PERIOD;
        let gaps = &Gaps(job.region.gaps().map(|it| it.take()).unwrap_or_default());
        let id = slot.id();
        self.allocator
            .record(Time(now), Event::Idled { job: id, gaps });
        let refill_ns = job.region.take_refill();
        if let Some(extra_ns) = refill_ns {
            (self.allocator).record(Time(now), Event::Refilled { job: id, extra_ns });
        }
        let delay = self.allocator.yield_delay(id);
        tracing::trace!(pid = job.pid.0, ?gaps, ?refill_ns, ?delay);
        job.region.set_yield_delay(delay);
    }

    /// Reports how long the first worker of a finished tenure took to start.
    pub(super) fn time_switch(&mut self, core: Core, tenure: Tenure, end: u64) {
        let Some(job) = self
            .job(tenure.job)
            .filter(|_| self.allocator.adapts_delay())
        else {
            return;
        };
        let started = job.core(core).started_at();
        if (tenure.since..=end).contains(&started) {
            let (job, took) = (
                tenure.job.id(),
                Duration::from_nanos(started - tenure.since),
            );
            tracing::trace!(?job, ?took, "switched");
            self.record(end, Event::Switched { job, took });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Config, Cpus};

    fn exchange_with_a_job(yield_delay: Option<Duration>) -> (Exchange, Slot) {
        let config = Config {
            policy: "adaptive".parse().unwrap(),
            cpus: Cpus::Virtual(1),
            yield_delay,
            ..Config::default()
        };
        let mut exchange = Exchange::new(config.plan().unwrap()).unwrap();
        let slot = exchange.admit_this_process();
        (exchange, slot)
    }

    /// A job's delay in microseconds after it has reported gaps of `gap_ns`, if it is asked to.
    fn delay_after(gap_ns: u64, yield_delay: Option<Duration>) -> u128 {
        let (mut exchange, slot) = exchange_with_a_job(yield_delay);
        let counts = exchange.job(slot).unwrap().region.gaps();
        assert_eq!(counts.is_some(), yield_delay.is_none());
        counts.inspect(|it| (0..100).for_each(|_| it.add(gap_ns)));
        exchange.step(2);
        exchange.job(slot).unwrap().region.yield_delay().as_micros()
    }

    #[test]
    fn jobs_and_the_policy_put_a_gap_in_the_same_bucket() {
        let (exchange, slot) = exchange_with_a_job(None);
        let counts = exchange.job(slot).unwrap().region.gaps().unwrap();
        for gap_ns in (0..u64::BITS).flat_map(|bit| [(1 << bit) - 1, 1 << bit]) {
            let mut expected = Gaps::default();
            expected.add(Duration::from_nanos(gap_ns));
            counts.add(gap_ns);
            assert_eq!(Gaps(counts.take()), expected, "{gap_ns}");
        }
    }

    #[test]
    fn reported_gaps_set_the_delay_unless_it_is_given() {
        assert_eq!(delay_after(20_000, None), 210);
        assert_eq!(delay_after(u64::MAX, None), 0);
        assert_eq!(delay_after(20_000, Some(Duration::from_micros(7))), 7);
    }

    #[test]
    fn reported_refill_is_read_once() {
        let (mut exchange, slot) = exchange_with_a_job(None);
        exchange.job(slot).unwrap().region.report_refill(600_000);
        for step in 1..4 {
            exchange.answer(slot, step * PERIOD);
            exchange.step(step * PERIOD);
            let delay = exchange.job(slot).unwrap().region.yield_delay();
            assert_eq!(delay.as_micros(), 410);
        }
    }
}
