use std::collections::BTreeSet;

use proptest::collection::btree_set;
use proptest::prelude::*;

use super::*;

fn set_of(numbers: &BTreeSet<u32>) -> CpuSet {
    numbers.iter().copied().map(Cpu).collect()
}

#[test]
fn lists_are_normalised() {
    for (list, normal) in [
        (" 8 , 0 - 2,3,1\n", "0-3,8"),
        ("63,64,4095", "63-64,4095"),
        ("\n", ""),
    ] {
        assert_eq!(list.parse::<CpuSet>().unwrap().to_string(), normal);
    }
}

#[test]
fn bad_lists_name_their_fault() {
    for (list, fault) in [
        ("0,,1", "stray comma"),
        ("-1", "`-1` is not a CPU"),
        ("1-2-3", "`1-2-3` is not a CPU"),
        ("0 1", "`0 1` is not a CPU"),
        ("\x1b[2J", r"`\u{1b}[2J`"),
        ("3-1", "write 1-3"),
        ("0-65536", "CPU 65536 is out of range"),
        ("99999999999999999999", "out of range"),
    ] {
        let error = list.parse::<CpuSet>().unwrap_err().to_string();
        assert!(error.contains(fault), "{list:?}: {error}");
    }
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn behaves_like_a_set_of_numbers(a in btree_set(0..3000u32, 0..60), b in btree_set(0..3000u32, 0..60)) {
        let (ours, theirs) = (set_of(&a), set_of(&b));
        prop_assert!(ours.iter().map(|cpu| cpu.0).eq(a.iter().copied()));
        prop_assert_eq!((ours.len(), ours.is_empty()), (a.len(), a.is_empty()));
        prop_assert!(b.iter().all(|n| ours.contains(Cpu(*n)) == a.contains(n)));
        prop_assert_eq!(ours.intersection(&theirs), set_of(&(&a & &b)));
        prop_assert_eq!(ours.is_subset(&theirs), a.is_subset(&b));
        prop_assert!(ours.is_subset(&set_of(&(&a | &b))));
        prop_assert_eq!(ours.to_string().parse(), Ok(ours));
    }
}
