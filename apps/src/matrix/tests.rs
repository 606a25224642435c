use super::*;
use crate::App;
use crate::executor::outline::{Outline, Phase};

#[test]
fn product_matches_the_naive_product() {
    // The last case has ragged blocks, and blocks that are multiplied in slices.
    for (size, side) in [(1, 16), (17, 16), (64, 16), (170, 160)] {
        let key = hash(5, 0);
        let term = |i, j, k| {
            i32::from(random_entries(key, i, k).0) * i32::from(random_entries(key, k, j).1)
        };
        let naive = Array2::from_shape_fn((size, size), |(i, j)| {
            (0..size).map(|k| Some(term(i, j, k))).sum::<Option<i32>>()
        });

        let mut blocked = Array2::from_elem((size, size), None);
        for block in random_product(&Outline::default(), size, side, 5) {
            let Extent { rows, columns } = block.extent;
            for ((i, j), &entry) in block.entries.indexed_iter() {
                blocked[(rows.start + i, columns.start + j)] = Some(entry);
            }
        }
        assert_eq!(blocked, naive, "size {size}");
    }
}

#[test]
fn checksum_does_not_depend_on_the_block_size() {
    let checksum = |side| -> Checksum {
        let product = random_product(&Outline::default(), 100, side, 1);
        product.iter().map(|block| block.checksum).sum()
    };
    assert_eq!(checksum(16), checksum(48));
    assert_eq!(checksum(16), checksum(112));
}

#[test]
fn blocks_are_the_largest_that_fit_the_cache() {
    let bytes = |side: usize| BLOCKS_IN_CACHE * side * side * size_of::<f64>();
    for cache in [32 << 10, 256 << 10, 1 << 20, 1280 << 10, 2 << 20] {
        let side = block_side(App::Matrix.default_size(), cache);
        assert!(bytes(side) <= cache, "side {side} in {cache} bytes");
        assert!(
            bytes(side + SIDE_STEP) > cache,
            "side {side} in {cache} bytes"
        );
    }
    assert_eq!(block_side(1000, 0), SIDE_STEP);
}

#[test]
fn a_large_cache_still_leaves_many_threads() {
    let outline = Outline::default();
    random_product(&outline, 128, block_side(128, 64 << 20), 1);
    let (threads, sections) = (64, 0);
    assert_eq!(
        outline.phases(),
        [Phase::Independent { threads, sections }; 2]
    );
}
