//! MATRIX: blocked multiplication, with one thread per block of the product.
//!
//! The entries are small integers, stored as bytes and multiplied as `f64`. No
//! sum is ever rounded, so neither the block size nor the kernel changes the product.

use std::ops::Range;
use std::sync::LazyLock;

use minos_host::topology::Topology;
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis};

use crate::executor::Executor;
use crate::hash::{Checksum, hash};

#[cfg(test)]
mod tests;

/// The largest size at which every entry of the product fits an `i32`.
pub(crate) const MAX_SIZE: usize = i32::MAX as usize / (128 * 128);

/// Assumed where the host does not describe its caches.
const FALLBACK_CACHE_BYTES: usize = 256 * 1024;
/// One block of each matrix, and room for the kernel's packed copies.
const BLOCKS_IN_CACHE: usize = 4;
/// Block sides are multiples of this, which suits the kernel's registers.
const SIDE_STEP: usize = 16;
/// Keeps the parallelism massive when the cache is large for the problem.
const MIN_BLOCKS_PER_SIDE: usize = 8;
/// About 200 µs of work for an AVX2 core.
const MULTIPLY_ADDS_PER_CHECKPOINT: usize = 3 << 20;

static CACHE_BYTES: LazyLock<usize> = LazyLock::new(|| {
    let private = Topology::host().private_cache_bytes();
    private.unwrap_or(FALLBACK_CACHE_BYTES)
});

/// Multiplies two random matrices of `size` rows and columns.
pub(crate) fn run(executor: &impl Executor, size: usize, seed: u64) -> Checksum {
    let side = block_side(size, *CACHE_BYTES);
    let product = random_product(executor, size, side, seed);
    product.iter().map(|block| block.checksum).sum()
}

pub(crate) fn bytes_needed(size: u128) -> u128 {
    size * size * (2 * size_of::<i8>() + size_of::<i32>()) as u128
}

/// The largest side at which the blocks in use fit the cache.
fn block_side(size: usize, cache_bytes: usize) -> usize {
    let fitting = (cache_bytes / (BLOCKS_IN_CACHE * size_of::<f64>())).isqrt();
    let side = fitting.min(size / MIN_BLOCKS_PER_SIDE);
    (side / SIDE_STEP).max(1) * SIDE_STEP
}

/// The entries of the left and right factors at one position.
#[inline]
fn random_entries(key: u64, row: usize, column: usize) -> (i8, i8) {
    let word = hash(key, place(row, column));
    (word as i8, (word >> 8) as i8)
}

#[inline]
fn place(row: usize, column: usize) -> u64 {
    (row as u64) << 32 | column as u64
}

/// The rows and columns that a block covers.
#[derive(Clone, Default)]
struct Extent {
    rows: Range<usize>,
    columns: Range<usize>,
}

impl Extent {
    /// Every block of a matrix, row by row.
    fn all(size: usize, side: usize) -> impl Iterator<Item = Self> {
        let spans = move || {
            (0..size)
                .step_by(side)
                .map(move |at| at..size.min(at + side))
        };
        spans().flat_map(move |rows| {
            spans().map(move |columns| Self {
                rows: rows.clone(),
                columns,
            })
        })
    }

    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns.len())
    }
}

/// The same block of both factors.
#[derive(Default)]
struct FactorBlocks {
    extent: Extent,
    left: Array2<i8>,
    right: Array2<i8>,
}

#[derive(Default)]
struct ProductBlock {
    extent: Extent,
    entries: Array2<i32>,
    checksum: Checksum,
}

fn random_factors(
    executor: &impl Executor,
    size: usize,
    side: usize,
    seed: u64,
) -> Vec<FactorBlocks> {
    let key = hash(seed, 0);
    let empty = |extent| FactorBlocks {
        extent,
        ..FactorBlocks::default()
    };
    let mut factors: Vec<_> = Extent::all(size, side).map(empty).collect();
    executor.for_each(&mut factors, |block| {
        let Extent { rows, columns } = &block.extent;
        block.left = Array2::zeros(block.extent.shape());
        block.right = Array2::zeros(block.extent.shape());
        let lines = block
            .left
            .rows_mut()
            .into_iter()
            .zip(block.right.rows_mut());
        for (row, (left, right)) in rows.clone().zip(lines) {
            executor.checkpoint();
            for (column, (left, right)) in columns.clone().zip(left.into_iter().zip(right)) {
                (*left, *right) = random_entries(key, row, column);
            }
        }
    });
    factors
}

fn random_product(
    executor: &impl Executor,
    size: usize,
    side: usize,
    seed: u64,
) -> Vec<ProductBlock> {
    let factors = random_factors(executor, size, side, seed);
    let per_side = size.div_ceil(side);
    let empty = |extent| ProductBlock {
        extent,
        ..ProductBlock::default()
    };
    let mut product: Vec<_> = Extent::all(size, side).map(empty).collect();
    executor.for_each(&mut product, |block| {
        let row = block.extent.rows.start / side;
        let column = block.extent.columns.start / side;
        let mut sums = Array2::zeros(block.extent.shape());
        let mut buffers = [Vec::new(), Vec::new()];
        for k in 0..per_side {
            let [left, right] = &mut buffers;
            let left = widen(&factors[row * per_side + k].left, left);
            let right = widen(&factors[k * per_side + column].right, right);
            multiply_add(executor, left, right, &mut sums);
        }
        block.store(executor, &sums);
    });
    product
}

fn widen<'a>(block: &Array2<i8>, buffer: &'a mut Vec<f64>) -> ArrayView2<'a, f64> {
    let entries = block.as_slice().expect("blocks are stored row by row");
    buffer.clear();
    buffer.extend(entries.iter().map(|&entry| f64::from(entry)));
    ArrayView2::from_shape(block.dim(), buffer).expect("the buffer has the block's length")
}

/// Adds `left × right` to `sums`, in slices short enough to give the core up in time.
fn multiply_add(
    executor: &impl Executor,
    left: ArrayView2<'_, f64>,
    right: ArrayView2<'_, f64>,
    sums: &mut Array2<f64>,
) {
    // Slicing along the inner dimension makes the kernel pack no entry twice.
    let slices = (sums.len() * left.ncols()).div_ceil(MULTIPLY_ADDS_PER_CHECKPOINT);
    let depth = left.ncols().div_ceil(slices);
    let lefts = left.axis_chunks_iter(Axis(1), depth);
    for (left, right) in lefts.zip(right.axis_chunks_iter(Axis(0), depth)) {
        executor.checkpoint();
        general_mat_mul(1.0, &left, &right, 1.0, sums);
    }
}

impl ProductBlock {
    fn store(&mut self, executor: &impl Executor, sums: &Array2<f64>) {
        self.entries = sums.mapv(|sum| sum as i32);
        for (row, entries) in self.extent.rows.clone().zip(self.entries.rows()) {
            executor.checkpoint();
            for (column, &entry) in self.extent.columns.clone().zip(entries) {
                self.checksum.add(place(row, column), entry as u64);
            }
        }
    }
}
