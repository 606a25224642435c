//! Jobs ordered by a key that keeps changing.

use crate::JobId;

/// A tournament tree over job ids: the least key in constant time, an update in logarithmic
/// time, and no allocation except when a higher id first appears.
#[derive(Clone, Debug)]
pub(crate) struct Ranking<K> {
    /// Node 1 is the root, node `n` holds the winner of `2n` and `2n + 1`, and the upper half
    /// are the leaves.
    nodes: Vec<Option<(K, JobId)>>,
}

impl<K: Copy + PartialOrd> Ranking<K> {
    pub fn new() -> Self {
        Self {
            nodes: vec![None; 2],
        }
    }

    fn leaves(&self) -> usize {
        self.nodes.len() / 2
    }

    pub fn make_room_for(&mut self, job: JobId) {
        if job.index() >= self.leaves() {
            let nodes = vec![None; 2 * (job.index() + 1).next_power_of_two()];
            let old = std::mem::replace(&mut self.nodes, nodes);
            for &(key, job) in old[old.len() / 2..].iter().flatten() {
                self.set(job, Some(key));
            }
        }
    }

    /// Gives `job` a key, or with `None` takes it out.
    pub fn set(&mut self, job: JobId, key: Option<K>) {
        let mut node = self.leaves() + job.index();
        let mut winner = key.map(|key| (key, job));
        while node > 0 && self.nodes[node] != winner {
            self.nodes[node] = winner;
            if let Some(rival) = self.nodes[node ^ 1]
                && winner.is_none_or(|(key, _)| rival.0 < key)
            {
                winner = Some(rival);
            }
            node /= 2;
        }
    }

    pub fn least(&self) -> Option<K> {
        self.nodes[1].map(|(key, _)| key)
    }

    /// The job with the least key that `accept` makes something of, and that something.
    ///
    /// Keys that fail `viable` are never visited, so once it fails for one key it must fail for
    /// all greater ones.
    pub fn find<T>(
        &self,
        viable: impl Fn(K) -> bool,
        accept: impl Fn(K, JobId) -> Option<T>,
    ) -> Option<(K, JobId, T)> {
        let mut best = None;
        self.search(1, &viable, &accept, &mut best);
        best
    }

    fn search<T>(
        &self,
        top: usize,
        viable: &impl Fn(K) -> bool,
        accept: &impl Fn(K, JobId) -> Option<T>,
        best: &mut Option<(K, JobId, T)>,
    ) {
        let Some((key, job)) = self.nodes[top] else {
            return;
        };
        if !viable(key) || best.as_ref().is_some_and(|(least, ..)| *least <= key) {
            return;
        }
        if let Some(found) = accept(key, job) {
            *best = Some((key, job, found));
            return;
        }
        // Every other job below `top` is in a subtree that lost to this one on its way up.
        let leaf = self.leaves() + job.index();
        for level in (0..leaf.ilog2() - top.ilog2()).rev() {
            self.search((leaf >> level) ^ 1, viable, accept, best);
        }
    }
}

#[cfg(test)]
#[path = "ranking_tests.rs"]
mod tests;
