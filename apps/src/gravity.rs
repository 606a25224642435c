//! GRAVITY: a Barnes-Hut simulation of a star cluster.
//!
//! A time step has one sequential phase and four parallel ones, with one thread
//! per zone of the tree. Critical sections only add integers or take extremes,
//! so the order in which threads reach them changes nothing.

use std::mem;

use crate::executor::Executor;
use crate::hash::Checksum;

mod forces;
mod masses;
mod space;
mod stars;
#[cfg(test)]
mod tests;
mod tree;

use forces::Interactions;
use space::{Bounds, Vector};
use stars::Star;
use tree::Tree;

/// Keeps the index of every cell within a `u32`.
pub(crate) const MAX_SIZE: usize = 1 << 30;

const STEPS: usize = 64;
/// The distance within which gravity is softened, in units of the cluster's core radius.
const SOFTENING: f64 = 0.05;
const MAX_TIME_STEP: f64 = 0.05;
/// The time step, as a fraction of the time to fall through the softening distance.
const TIME_STEP_FRACTION: f64 = 0.15;
const STARS_PER_CHECKPOINT: usize = 1024;

/// Follows a random cluster of `size` stars through a fixed number of steps.
pub(crate) fn run(executor: &impl Executor, size: usize, seed: u64) -> Checksum {
    let mut cluster = Cluster::new(executor, stars::plummer_sphere(executor, size, seed));
    for _ in 0..STEPS {
        cluster.step(executor);
    }
    cluster.checksum(executor)
}

/// An estimate: most of it is interaction lists, whose length depends on the stars.
pub(crate) fn bytes_needed(size: u128) -> u128 {
    size * 600
}

struct Cluster {
    /// In the order of the tree's leaves.
    stars: Vec<Star>,
    accelerations: Vec<Vector>,
    bounds: Bounds,
    tree: Tree,
    /// One for each zone.
    interactions: Vec<Interactions>,
    interaction_count: u64,
    last_time_step: f64,
}

impl Cluster {
    fn new(executor: &impl Executor, stars: Vec<Star>) -> Self {
        let mut bounds = Bounds::EMPTY;
        let mut accelerations = Vec::with_capacity(stars.len());
        for batch in batches(executor, &stars) {
            bounds = bounds.union(Bounds::around(batch));
            accelerations.extend(batch.iter().map(|_| Vector::ZERO));
        }
        Self {
            stars,
            accelerations,
            bounds,
            tree: Tree::default(),
            interactions: Vec::new(),
            interaction_count: 0,
            last_time_step: 0.0,
        }
    }

    fn step(&mut self, executor: &impl Executor) {
        executor.mark_critical();
        self.tree.rebuild(executor, &mut self.stars, self.bounds);
        masses::weigh_cells(executor, &mut self.tree, &self.stars);
        self.list_interactions(executor);
        let strongest = self.accelerate(executor);
        let time_step = TIME_STEP_FRACTION * (SOFTENING / strongest).sqrt();
        self.advance(executor, time_step.min(MAX_TIME_STEP));
    }

    fn list_interactions(&mut self, executor: &impl Executor) {
        let zones = &self.tree.zones;
        self.interactions
            .resize_with(zones.len(), Interactions::default);
        let count = executor.lock(self.interaction_count);
        let mut threads: Vec<_> = zones.iter().zip(&mut self.interactions).collect();
        executor.for_each(&mut threads, |(zone, interactions)| {
            let listed = interactions.list(executor, &self.tree, zone, &self.stars);
            executor.critical(&count, |count| *count += listed);
        });
        self.interaction_count = executor.critical(&count, |count| *count);
    }

    /// Returns the largest acceleration.
    fn accelerate(&mut self, executor: &impl Executor) -> f64 {
        let strongest = executor.lock(0.0);
        let lengths = self.tree.zones.iter().map(|zone| zone.stars.len());
        let outputs = split(&mut self.accelerations, lengths);
        let mut threads: Vec<_> = self.interactions.iter().zip(outputs).collect();
        executor.for_each(&mut threads, |(interactions, accelerations)| {
            let own = interactions.evaluate(executor, &self.tree, &self.stars, accelerations);
            executor.critical(&strongest, |strongest| *strongest = own.max(*strongest));
        });
        executor.critical(&strongest, |strongest| *strongest)
    }

    /// A leapfrog step: velocities are half a step behind positions.
    fn advance(&mut self, executor: &impl Executor, time_step: f64) {
        let kick = (mem::replace(&mut self.last_time_step, time_step) + time_step) / 2.0;
        let bounds = executor.lock(Bounds::EMPTY);
        let zones = &self.tree.zones;
        let stars = split(&mut self.stars, zones.iter().map(|zone| zone.stars.len()));
        let mut threads: Vec<_> = zones.iter().zip(stars).collect();
        executor.for_each(&mut threads, |(zone, stars)| {
            let accelerations = batches(executor, &self.accelerations[zone.stars.clone()]);
            for (stars, accelerations) in stars.chunks_mut(STARS_PER_CHECKPOINT).zip(accelerations)
            {
                for (star, &acceleration) in stars.iter_mut().zip(accelerations) {
                    star.velocity = star.velocity + acceleration * kick;
                    star.position = star.position + star.velocity * time_step;
                }
                let own = Bounds::around(stars);
                executor.critical(&bounds, |bounds| *bounds = bounds.union(own));
            }
        });
        self.bounds = executor.critical(&bounds, |bounds| *bounds);
    }

    fn checksum(&self, executor: &impl Executor) -> Checksum {
        let mut checksum = Checksum::default();
        checksum.add(0, self.interaction_count);
        let stars = batches(executor, &self.stars).flatten();
        let numbers = stars
            .flat_map(|star| [star.position.0, star.velocity.0])
            .flatten();
        for (place, number) in (1..).zip(numbers) {
            checksum.add(place, number.to_bits());
        }
        checksum
    }
}

/// Short runs of `items`, with a checkpoint before each.
fn batches<'a, T>(executor: &impl Executor, items: &'a [T]) -> impl Iterator<Item = &'a [T]> {
    items
        .chunks(STARS_PER_CHECKPOINT)
        .inspect(|_| executor.checkpoint())
}

/// Cuts `items` into consecutive parts of the given lengths.
fn split<T>(
    mut items: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| {
        items
            .split_off_mut(..length)
            .expect("the parts fit the whole")
    })
}
