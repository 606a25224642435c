//! The sequential phase: building the octree and dividing it among threads.

use std::ops::Range;

use super::space::{Bounds, Cube, Vector};
use super::{STARS_PER_CHECKPOINT, Star, batches};
use crate::executor::Executor;

const MAX_STARS_PER_LEAF: usize = 4;
/// Ends the division of stars that coincide.
const MAX_DEPTH: usize = 40;
/// A zone holds at most this share of the stars, unless a single leaf holds more.
const MIN_ZONES: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Cell {
    pub(super) cube: Cube,
    pub(super) stars: Range<usize>,
    /// The index of the first cell that is not a descendant.
    pub(super) end: usize,
    pub(super) is_leaf: bool,
}

/// How a cell looks from afar.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PointMass {
    pub(super) position: Vector,
    pub(super) mass: f64,
    /// The squared distance beyond which the point can stand for the cell.
    pub(super) far_squared: f64,
}

/// One thread's part of the tree: neighbouring subtrees, and their stars.
#[derive(Debug)]
pub(super) struct Zone {
    pub(super) subtrees: Vec<usize>,
    /// Includes any trunk cells that lie before or among the subtrees.
    pub(super) cells: Range<usize>,
    pub(super) stars: Range<usize>,
}

#[derive(Default)]
pub(super) struct Tree {
    /// Each cell comes just before its descendants.
    pub(super) cells: Vec<Cell>,
    /// One for each cell.
    pub(super) masses: Vec<PointMass>,
    /// The cells that are too large for one zone.
    pub(super) trunk: Vec<usize>,
    /// They cover the cells and the stars, in order.
    pub(super) zones: Vec<Zone>,
    /// Room for sorting the stars.
    sorted: Vec<Star>,
}

impl Tree {
    /// Builds the tree afresh, and reorders `stars` so that each cell's are adjacent.
    pub(super) fn rebuild(&mut self, executor: &impl Executor, stars: &mut [Star], bounds: Bounds) {
        self.cells.clear();
        // Only the first step has any room to make.
        for batch in batches(executor, &stars[self.sorted.len()..]) {
            self.sorted.extend_from_slice(batch);
        }
        self.add_cell(executor, stars, 0..stars.len(), bounds.enclosing_cube(), 0);
        self.masses.resize(self.cells.len(), PointMass::default());
        self.divide_into_zones(stars.len().div_ceil(MIN_ZONES));
    }

    /// The largest cells within `subtree` that are leaves or hold at most `limit` stars.
    pub(super) fn cut(&self, subtree: usize, limit: usize) -> impl Iterator<Item = usize> {
        let mut next = subtree;
        std::iter::from_fn(move || {
            let small = |&index: &usize| {
                let cell = &self.cells[index];
                cell.is_leaf || cell.stars.len() <= limit
            };
            let index = (next..self.cells[subtree].end).find(small)?;
            next = self.cells[index].end;
            Some(index)
        })
    }

    fn add_cell(
        &mut self,
        executor: &impl Executor,
        stars: &mut [Star],
        own: Range<usize>,
        cube: Cube,
        depth: usize,
    ) {
        let index = self.cells.len();
        let is_leaf = own.len() <= MAX_STARS_PER_LEAF || depth == MAX_DEPTH;
        self.cells.push(Cell {
            cube,
            stars: own.clone(),
            end: index + 1,
            is_leaf,
        });
        if is_leaf {
            return;
        }
        let counts = self.sort_by_octant(executor, &mut stars[own.clone()], cube);
        let mut start = own.start;
        for (octant, count) in counts.into_iter().enumerate() {
            if count > 0 {
                let inner = start..start + count;
                self.add_cell(executor, stars, inner, cube.octant(octant), depth + 1);
                start += count;
            }
        }
        self.cells[index].end = self.cells.len();
    }

    /// A counting sort. Returns the number of stars in each octant.
    fn sort_by_octant(
        &mut self,
        executor: &impl Executor,
        stars: &mut [Star],
        cube: Cube,
    ) -> [usize; 8] {
        let mut counts = [0; 8];
        for batch in batches(executor, stars) {
            for star in batch {
                counts[cube.octant_of(star.position)] += 1;
            }
        }
        let mut next = [0; 8];
        for octant in 1..8 {
            next[octant] = next[octant - 1] + counts[octant - 1];
        }
        for batch in batches(executor, stars) {
            for star in batch {
                let slot = &mut next[cube.octant_of(star.position)];
                self.sorted[*slot] = *star;
                *slot += 1;
            }
        }
        let sorted = batches(executor, &self.sorted[..stars.len()]);
        for (stars, sorted) in stars.chunks_mut(STARS_PER_CHECKPOINT).zip(sorted) {
            stars.copy_from_slice(sorted);
        }
        counts
    }

    fn divide_into_zones(&mut self, limit: usize) {
        let mut zones: Vec<Zone> = Vec::new();
        let mut trunk = Vec::new();
        let mut covered = 0;
        for subtree in self.cut(0, limit) {
            let Cell { stars, end, .. } = &self.cells[subtree];
            trunk.extend(covered..subtree);
            match zones.last_mut() {
                Some(zone) if stars.end - zone.stars.start <= limit => {
                    zone.subtrees.push(subtree);
                    zone.cells.end = *end;
                    zone.stars.end = stars.end;
                }
                _ => zones.push(Zone {
                    subtrees: vec![subtree],
                    cells: covered..*end,
                    stars: stars.clone(),
                }),
            }
            covered = *end;
        }
        (self.zones, self.trunk) = (zones, trunk);
    }
}
