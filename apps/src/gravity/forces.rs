//! The second and third parallel phases: listing what pulls on each star, and
//! adding up the pulls.
//!
//! Nearby stars form a group that shares one walk of the tree.

use std::ops::Range;

use super::space::{Bounds, Vector};
use super::tree::{Tree, Zone};
use super::{SOFTENING, Star};
use crate::executor::Executor;

const MAX_STARS_PER_GROUP: usize = 64;
/// Stars that are pulled side by side, so that the compiler vectorises them.
const LANES: usize = 4;

struct Group {
    stars: Range<usize>,
    far: Range<usize>,
    near: Range<usize>,
}

/// The interaction lists of one zone.
#[derive(Default)]
pub(super) struct Interactions {
    groups: Vec<Group>,
    /// Cells that pull as point masses.
    far: Vec<u32>,
    /// Leaves whose stars pull one by one.
    near: Vec<u32>,
}

impl Interactions {
    /// Replaces the lists with those of `zone`. Returns the number of interactions.
    pub(super) fn list(
        &mut self,
        executor: &impl Executor,
        tree: &Tree,
        zone: &Zone,
        stars: &[Star],
    ) -> u64 {
        self.groups.clear();
        self.far.clear();
        self.near.clear();
        let mut count = 0;
        for &subtree in &zone.subtrees {
            for cell in tree.cut(subtree, MAX_STARS_PER_GROUP) {
                executor.checkpoint();
                let own = tree.cells[cell].stars.clone();
                let (first_far, first_near) = (self.far.len(), self.near.len());
                let sources = self.walk(tree, Bounds::around(&stars[own.clone()]));
                count += (sources * own.len()) as u64;
                self.groups.push(Group {
                    stars: own,
                    far: first_far..self.far.len(),
                    near: first_near..self.near.len(),
                });
            }
        }
        count
    }

    /// Lists what pulls on the stars within `bounds`. Returns the number of sources.
    fn walk(&mut self, tree: &Tree, bounds: Bounds) -> usize {
        let mut sources = 0;
        let mut index = 0;
        while let Some(cell) = tree.cells.get(index) {
            let point = &tree.masses[index];
            if bounds.distance_squared(point.position) > point.far_squared {
                self.far.push(index as u32);
                sources += 1;
                index = cell.end;
                continue;
            }
            if cell.is_leaf {
                self.near.push(index as u32);
                sources += cell.stars.len();
            }
            index += 1;
        }
        sources
    }

    /// Fills in the accelerations of the zone's stars. Returns the largest.
    pub(super) fn evaluate(
        &self,
        executor: &impl Executor,
        tree: &Tree,
        stars: &[Star],
        accelerations: &mut [Vector],
    ) -> f64 {
        let mut outputs = accelerations.iter_mut();
        let mut strongest = 0.0_f64;
        let mut sources = Vec::new();
        for group in &self.groups {
            sources.clear();
            sources.extend(self.far[group.far.clone()].iter().map(|&cell| {
                let point = &tree.masses[cell as usize];
                Source::new(point.position, point.mass)
            }));
            for &leaf in &self.near[group.near.clone()] {
                let near = &stars[tree.cells[leaf as usize].stars.clone()];
                sources.extend(
                    near.iter()
                        .map(|star| Source::new(star.position, star.mass)),
                );
            }
            for targets in stars[group.stars.clone()].chunks(LANES) {
                executor.checkpoint();
                let pulls = pull(targets, &sources);
                for (&pull, output) in pulls[..targets.len()].iter().zip(&mut outputs) {
                    *output = pull;
                    strongest = strongest.max(pull.length_squared());
                }
            }
        }
        strongest.sqrt()
    }
}

/// A mass in single precision, whose rounding is far below the error of the tree.
#[derive(Clone, Copy)]
struct Source {
    position: [f32; 3],
    mass: f32,
}

impl Source {
    #[inline]
    fn new(position: Vector, mass: f64) -> Self {
        Self {
            position: position.single(),
            mass: mass as f32,
        }
    }
}

/// The accelerations of up to [`LANES`] stars. Softening makes a star's pull on itself zero.
fn pull(targets: &[Star], sources: &[Source]) -> [Vector; LANES] {
    let [mut x, mut y, mut z] = [[0.0; LANES]; 3];
    for (lane, star) in targets.iter().enumerate() {
        [x[lane], y[lane], z[lane]] = star.position.single();
    }
    let [sum_x, sum_y, sum_z] = pull_lanes(&[x, y, z], sources);
    std::array::from_fn(|lane| Vector([sum_x[lane], sum_y[lane], sum_z[lane]].map(f64::from)))
}

// Inlined, the sums would be vectorised by axis and not by lane.
#[inline(never)]
fn pull_lanes([x, y, z]: &[[f32; LANES]; 3], sources: &[Source]) -> [[f32; LANES]; 3] {
    let [mut sum_x, mut sum_y, mut sum_z] = [[0.0; LANES]; 3];
    for source in sources {
        let [source_x, source_y, source_z] = source.position;
        for lane in 0..LANES {
            let (dx, dy, dz) = (source_x - x[lane], source_y - y[lane], source_z - z[lane]);
            let squared = dx * dx + dy * dy + dz * dz + (SOFTENING * SOFTENING) as f32;
            let strength = source.mass / (squared * squared.sqrt());
            sum_x[lane] += dx * strength;
            sum_y[lane] += dy * strength;
            sum_z[lane] += dz * strength;
        }
    }
    [sum_x, sum_y, sum_z]
}
