use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Ranking;

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1991), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_search_finds_what_a_scan_would(
        edits in prop::collection::vec((0..70_usize, prop::option::of(0..50_u32)), 0..100),
        bound in 0..60_u32,
        stride in 1..8_usize,
    ) {
        let (mut ranking, mut keys) = (Ranking::new(), BTreeMap::new());
        for (job, key) in edits {
            ranking.make_room_for(job);
            ranking.set(job, key);
            keys.insert(job, key);
            prop_assert_eq!(ranking.least(), keys.values().flatten().copied().min());

            let found = ranking.find(|key| key < bound, |_, job| (job % stride == 0).then_some(()));
            let accepted = keys.iter().filter(|(job, _)| *job % stride == 0);
            let scanned = accepted.filter_map(|(_, key)| *key).filter(|&key| key < bound).min();
            prop_assert_eq!(found.map(|(key, ..)| key), scanned);
        }
    }
}
