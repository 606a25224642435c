//! The first parallel phase: finding each cell's mass and centre of mass.

use super::space::{Cube, Vector};
use super::tree::{Cell, PointMass, Tree};
use super::{Star, split};
use crate::executor::Executor;

/// Barnes and Hut's θ. Below 2/√3, a cell is never far from its own stars.
const OPENING_ANGLE: f64 = 1.1;
/// The fixed-point value of one.
const FIXED_ONE: f64 = (1u128 << 80) as f64;

/// A mass, and the sum of its parts' positions weighted by their masses.
#[derive(Clone, Copy, Default)]
struct Moments {
    mass: f64,
    weighted: Vector,
}

impl Moments {
    fn add(&mut self, position: Vector, mass: f64) {
        self.mass += mass;
        self.weighted = self.weighted + position * mass;
    }

    fn point_mass(self, cube: Cube) -> PointMass {
        let position = self.weighted * self.mass.recip();
        let far = cube.side / OPENING_ANGLE + (position - cube.centre).length();
        PointMass {
            position,
            mass: self.mass,
            far_squared: far * far,
        }
    }
}

/// [`Moments`] in fixed point, whose sums do not depend on the order of adding.
#[derive(Clone, Copy, Default)]
struct ExactMoments([i128; 4]);

impl ExactMoments {
    fn of(point: PointMass) -> Self {
        let [x, y, z] = (point.position * point.mass).0;
        Self([point.mass, x, y, z].map(|value| (value * FIXED_ONE) as i128))
    }

    fn add(&mut self, other: Self) {
        for (sum, part) in self.0.iter_mut().zip(other.0) {
            *sum += part;
        }
    }

    fn rounded(self) -> Moments {
        let [mass, weighted @ ..] = self.0.map(|value| value as f64 / FIXED_ONE);
        let weighted = Vector(weighted);
        Moments { mass, weighted }
    }
}

/// Fills in `tree.masses`. Each thread weighs its own subtrees, and adds them to
/// the trunk cells above in a critical section.
pub(super) fn weigh_cells(executor: &impl Executor, tree: &mut Tree, stars: &[Star]) {
    let (cells, trunk) = (&tree.cells, &tree.trunk);
    let sums = executor.lock(vec![ExactMoments::default(); trunk.len()]);
    let masses = split(
        &mut tree.masses,
        tree.zones.iter().map(|zone| zone.cells.len()),
    );
    let mut threads: Vec<_> = tree.zones.iter().zip(masses).collect();
    executor.for_each(&mut threads, |(zone, masses)| {
        for &subtree in &zone.subtrees {
            let masses = &mut masses[subtree - zone.cells.start..];
            weigh_subtree(executor, cells, subtree, stars, masses);
            let own = ExactMoments::of(masses[0]);
            executor.critical(&sums, |sums| {
                for (&index, sum) in trunk.iter().zip(sums) {
                    if (index..cells[index].end).contains(&subtree) {
                        sum.add(own);
                    }
                }
            });
        }
    });
    let sums = executor.critical(&sums, std::mem::take);
    for (&index, sum) in trunk.iter().zip(sums) {
        tree.masses[index] = sum.rounded().point_mass(cells[index].cube);
    }
}

/// Weighs children before their parents. `masses` starts at the cell `root`.
fn weigh_subtree(
    executor: &impl Executor,
    cells: &[Cell],
    root: usize,
    stars: &[Star],
    masses: &mut [PointMass],
) {
    for index in (root..cells[root].end).rev() {
        executor.checkpoint();
        let cell = &cells[index];
        let mut moments = Moments::default();
        if cell.is_leaf {
            for star in &stars[cell.stars.clone()] {
                moments.add(star.position, star.mass);
            }
        }
        let mut child = index + 1;
        while child < cell.end {
            let PointMass { position, mass, .. } = masses[child - root];
            moments.add(position, mass);
            child = cells[child].end;
        }
        masses[index - root] = moments.point_mass(cell.cube);
    }
}
