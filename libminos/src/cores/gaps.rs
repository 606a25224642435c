//! Times the idle gaps that outlast a worker's spin, for the `adaptive` policy.

use minos_host::clock;
use minos_protocol::Region;

/// A gap ends when demand rises again, whichever worker meets it and however late a core comes.
#[derive(Default)]
pub(super) struct OpenGaps {
    /// When each began. The latest ends first, as the latest sleeper is the first to be woken.
    starts: Vec<u64>,
    demand: usize,
}

impl OpenGaps {
    pub fn reset(&mut self, cores: usize) {
        self.starts.clear();
        self.starts.reserve(cores);
    }

    /// A worker that has had no work since `start` goes to sleep.
    pub fn open(&mut self, start: u64) {
        self.demand = self.demand.saturating_sub(1);
        if self.starts.len() < self.starts.capacity() {
            self.starts.push(start);
        }
    }

    pub fn follow_demand(&mut self, demand: usize, region: &Region) {
        let rise = demand.saturating_sub(std::mem::replace(&mut self.demand, demand));
        let still_open = self.starts.len().saturating_sub(rise);
        if still_open < self.starts.len()
            && let Some(counts) = region.gaps()
        {
            let now = clock::now();
            for &start in &self.starts[still_open..] {
                counts.add(now.saturating_sub(start));
            }
        }
        self.starts.truncate(still_open);
    }
}
