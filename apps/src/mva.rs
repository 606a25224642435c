//! MVA: exact mean value analysis of a closed queueing network with two classes.
//!
//! The solution for `(a, b)` customers follows from those for `(a - 1, b)` and
//! `(a, b - 1)`. The grid of populations is cut into tiles, one thread each, and
//! only the tiles' edges are stored.

use std::array;

use crate::executor::Executor;
use crate::hash::{Checksum, Random};

#[cfg(test)]
mod tests;

/// Keeps both populations within the halves of a checksum's place.
pub(crate) const MAX_SIZE: usize = u32::MAX as usize;

const STATIONS: usize = 32;
/// The parallelism climbs to this and falls again, for an average of 8.3.
const TILES_PER_SIDE: usize = 16;
const POPULATIONS_PER_CHECKPOINT: usize = 1024;

/// One number for each station.
type PerStation = [f64; STATIONS];

/// Solves a random network for `size` customers of each class.
pub(crate) fn run(executor: &impl Executor, size: usize, seed: u64) -> Checksum {
    solve(executor, &Network::random(size, seed), TILES_PER_SIDE).checksum
}

pub(crate) fn bytes_needed(size: u128) -> u128 {
    2 * (size + 1) * size_of::<PerStation>() as u128
}

struct Class {
    customers: usize,
    /// The time that a customer spends outside the stations in each cycle.
    think_time: f64,
    /// The service that a customer needs in each cycle.
    demands: PerStation,
}

impl Class {
    /// The throughput of `customers`, and their time at each station, given the
    /// queue lengths with one of them removed (the arrival theorem).
    #[inline]
    fn cycle(&self, customers: usize, found_on_arrival: &PerStation) -> (f64, PerStation) {
        let residence = array::from_fn(|k| self.demands[k] * (1.0 + found_on_arrival[k]));
        let throughput = customers as f64 / (self.think_time + total(&residence));
        (throughput, residence)
    }
}

/// Adds in independent lanes, which vectorises and still rounds the same everywhere.
#[inline]
fn total(values: &PerStation) -> f64 {
    let mut lanes = [0.0; 4];
    for chunk in values.as_chunks::<4>().0 {
        lanes = array::from_fn(|lane| lanes[lane] + chunk[lane]);
    }
    (lanes[0] + lanes[2]) + (lanes[1] + lanes[3])
}

/// Processor-sharing stations, visited by two classes of customer.
struct Network {
    classes: [Class; 2],
}

impl Network {
    fn random(customers: usize, seed: u64) -> Self {
        let mut random = Random::new(seed);
        let classes = array::from_fn(|_| Class {
            customers,
            // The busiest station then nears saturation at full population, at any size.
            think_time: customers as f64 * random.between(1.5, 2.0),
            demands: array::from_fn(|_| random.between(0.1, 1.0)),
        });
        Self { classes }
    }
}

/// A run of populations of one class: a row or a column of tiles.
struct Band {
    first: usize,
    /// The queue lengths along the far edge of the band's last finished tile.
    edge: Vec<PerStation>,
    /// The throughputs at that tile's far corner.
    throughputs: [f64; 2],
    checksum: Checksum,
}

/// Cuts the populations from zero to `class.customers` into nearly equal bands.
fn bands(executor: &impl Executor, class: &Class, most: usize) -> Vec<Band> {
    let populations = class.customers + 1;
    let count = most.min(populations);
    let start = |band| band * populations / count;
    let band = |index| {
        executor.checkpoint();
        Band {
            first: start(index),
            edge: vec![[0.0; STATIONS]; start(index + 1) - start(index)],
            throughputs: [0.0; 2],
            checksum: Checksum::default(),
        }
    };
    (0..count).map(band).collect()
}

#[cfg_attr(
    not(test),
    expect(dead_code, reason = "a run reports only the checksum")
)]
struct Solution {
    /// Each class's throughput at full population.
    throughputs: [f64; 2],
    /// The mean queue lengths at full population.
    queues: PerStation,
    /// Covers the throughputs at every population.
    checksum: Checksum,
}

fn solve(executor: &impl Executor, network: &Network, tiles_per_side: usize) -> Solution {
    let mut rows = bands(executor, &network.classes[0], tiles_per_side);
    let mut columns = bands(executor, &network.classes[1], tiles_per_side);
    executor.wavefront(&mut rows, &mut columns, |row, column| {
        // The diagonal tiles hold up the most work.
        if row.first == column.first {
            executor.mark_critical();
        }
        solve_tile(executor, network, row, column);
    });
    let last = &rows[rows.len() - 1];
    Solution {
        throughputs: last.throughputs,
        queues: last.edge[last.edge.len() - 1],
        checksum: rows.iter().map(|row| row.checksum).sum(),
    }
}

/// Moves the edges of `row` and `column` across the tile where they meet.
fn solve_tile(executor: &impl Executor, network: &Network, row: &mut Band, column: &mut Band) {
    let [class_a, class_b] = &network.classes;
    let mut checksum = row.checksum;
    let mut throughputs = row.throughputs;
    for (a, row_edge) in (row.first..).zip(&mut row.edge) {
        let mut one_b_fewer = &*row_edge;
        for (b, queues) in (column.first..).zip(&mut column.edge) {
            if (b - column.first).is_multiple_of(POPULATIONS_PER_CHECKPOINT) {
                executor.checkpoint();
            }
            // Until it is overwritten, `queues` is the solution with one `a` fewer.
            let (rate_a, time_a) = class_a.cycle(a, queues);
            let (rate_b, time_b) = class_b.cycle(b, one_b_fewer);
            *queues = array::from_fn(|k| rate_a * time_a[k] + rate_b * time_b[k]);
            one_b_fewer = queues;

            throughputs = [rate_a, rate_b];
            let place = (a as u64) << 32 | b as u64;
            checksum.add(place, rate_a.to_bits() ^ rate_b.to_bits().rotate_left(32));
        }
        *row_edge = *one_b_fewer;
    }
    row.checksum = checksum;
    row.throughputs = throughputs;
}
