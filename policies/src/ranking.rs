//! Numbered seats, of jobs or of users, ordered by a key that keeps changing.

/// A tournament tree over seats: the least key in constant time, an update in logarithmic
/// time, and no allocation except when a higher seat first appears.
#[derive(Clone, Debug)]
pub(crate) struct Ranking<K> {
    /// Node 1 is the root, node `n` holds the winner of `2n` and `2n + 1`, and the upper half
    /// are the leaves.
    nodes: Vec<Option<(K, usize)>>,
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

    pub fn make_room_for(&mut self, seat: usize) {
        if seat >= self.leaves() {
            let nodes = vec![None; 2 * (seat + 1).next_power_of_two()];
            let old = std::mem::replace(&mut self.nodes, nodes);
            for &(key, seat) in old[old.len() / 2..].iter().flatten() {
                self.set(seat, Some(key));
            }
        }
    }

    /// Gives `seat` a key, or with `None` takes it out.
    pub fn set(&mut self, seat: usize, key: Option<K>) {
        let mut node = self.leaves() + seat;
        let mut winner = key.map(|key| (key, seat));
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

    /// The seat with the least key that `accept` makes something of, and that something.
    ///
    /// Keys that fail `viable` are never visited, so once it fails for one key it must fail for
    /// all greater ones.
    pub fn find<T>(
        &self,
        viable: impl Fn(K) -> bool,
        accept: impl Fn(K, usize) -> Option<T>,
    ) -> Option<(K, usize, T)> {
        let mut best = None;
        self.search(1, &viable, &accept, &mut best);
        best
    }

    /// The least value that `measure` gives for any seat with a key.
    pub fn least_of(&self, measure: impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let mut least = None;
        self.for_each(|seat| {
            least = least.into_iter().chain(measure(seat)).reduce(f64::min);
        });
        least
    }

    /// Visits the seats that have a key, in no particular order.
    pub fn for_each(&self, mut visit: impl FnMut(usize)) {
        self.walk(1, &mut visit);
    }

    fn walk(&self, top: usize, visit: &mut impl FnMut(usize)) {
        match self.nodes[top] {
            None => {}
            Some((_, seat)) if top >= self.leaves() => visit(seat),
            Some(_) => {
                self.walk(2 * top, visit);
                self.walk(2 * top + 1, visit);
            }
        }
    }

    fn search<T>(
        &self,
        top: usize,
        viable: &impl Fn(K) -> bool,
        accept: &impl Fn(K, usize) -> Option<T>,
        best: &mut Option<(K, usize, T)>,
    ) {
        let Some((key, seat)) = self.nodes[top] else {
            return;
        };
        if !viable(key) || best.as_ref().is_some_and(|(least, ..)| *least <= key) {
            return;
        }
        if let Some(found) = accept(key, seat) {
            *best = Some((key, seat, found));
            return;
        }
        // Every other seat below `top` is in a subtree that lost to this one on its way up.
        let leaf = self.leaves() + seat;
        for level in (0..leaf.ilog2() - top.ilog2()).rev() {
            self.search((leaf >> level) ^ 1, viable, accept, best);
        }
    }
}

#[cfg(test)]
#[path = "ranking_tests.rs"]
mod tests;
