//! Whether queued work is provided for, so that queueing a task or a thread is usually free.
//!
//! It is covered by a worker that is *searching* for work, or by a core that the job
//! has *asked* for on its behalf. Whoever queues work that is not covered must rebalance.
//!
//! Nothing is stranded, because each side writes, fences, and reads what the other writes. The
//! pusher queues its work and then reads the cover. Whoever takes cover away does that first and
//! then counts the queues. So one of the two sees the other.

use crossbeam::utils::CachePadded;

use super::sync::{AtomicUsize, Ordering, fence};

/// The job wants every core that it may have, so more work changes nothing.
const SATURATED: usize = usize::MAX;

#[derive(Default)]
pub(crate) struct Coverage {
    asked: CachePadded<AtomicUsize>,
    searching: CachePadded<AtomicUsize>,
}

impl Coverage {
    /// Pusher: whether it must rebalance, now that its queue holds `queued` entries.
    #[inline]
    pub fn is_exceeded_by(&self, queued: impl FnOnce() -> usize) -> bool {
        // Against `end_search` and `recount`.
        fence(Ordering::SeqCst);
        let asked = self.asked.load(Ordering::Relaxed);
        asked != SATURATED && queued() > asked + self.searching()
    }

    pub fn searching(&self) -> usize {
        self.searching.load(Ordering::Relaxed)
    }

    pub fn begin_search(&self) {
        self.searching.fetch_add(1, Ordering::Relaxed);
    }

    /// Searcher: stops. True if it must rebalance should anything still be queued.
    pub fn end_search(&self) -> bool {
        let was_last = self.searching.fetch_sub(1, Ordering::Relaxed) == 1;
        // Against a pusher that counted on this search.
        fence(Ordering::SeqCst);
        was_last && self.asked.load(Ordering::Relaxed) != SATURATED
    }

    /// Rebalancer: withdraws what it asked for, and counts the entries that no searcher covers.
    /// `queued` is told the number of searchers.
    pub fn recount(&self, queued: impl FnOnce(usize) -> usize) -> usize {
        self.asked.store(0, Ordering::Relaxed);
        // Against a pusher or a last searcher that counted on what was asked for.
        fence(Ordering::SeqCst);
        let searching = self.searching();
        queued(searching).saturating_sub(searching)
    }

    /// Rebalancer: says how many entries it has provided for. None if it can do no more.
    pub fn settle(&self, asked: Option<usize>) {
        self.asked
            .store(asked.unwrap_or(SATURATED), Ordering::Relaxed);
    }
}
