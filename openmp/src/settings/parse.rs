//! The values of `OMP_*` variables. Case and spaces do not matter.

use super::RunSchedule;

pub(super) const SCHEDULES: [&str; 4] = ["static", "dynamic", "guided", "auto"];

/// In the order of their handles, from 1.
pub(super) const ALLOCATORS: [&str; 8] = [
    "omp_default_mem_alloc",
    "omp_large_cap_mem_alloc",
    "omp_const_mem_alloc",
    "omp_high_bw_mem_alloc",
    "omp_low_lat_mem_alloc",
    "omp_cgroup_mem_alloc",
    "omp_pteam_mem_alloc",
    "omp_thread_mem_alloc",
];

fn choice(text: &str, words: &[&str]) -> Option<usize> {
    (words.iter()).position(|word| word.eq_ignore_ascii_case(text.trim()))
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    choice(text, &["false", "true"]).map(|it| it == 1)
}

pub(super) fn is_passive(text: &str) -> Option<bool> {
    choice(text, &["active", "passive"]).map(|it| it == 1)
}

pub(super) fn allocator(text: &str) -> Option<usize> {
    choice(text, &ALLOCATORS).map(|it| it + 1)
}

pub(super) fn number(text: &str) -> Option<i32> {
    text.trim().parse().ok().filter(|&it| it >= 0)
}

pub(super) fn count(text: &str) -> Option<u32> {
    number(text).map(i32::cast_unsigned).filter(|&it| it > 0)
}

pub(super) fn counts(text: &str) -> Option<Vec<u32>> {
    text.split(',').map(count).collect()
}

/// In bytes. With no unit, the number is of kibibytes.
pub(super) fn size(text: &str) -> Option<usize> {
    let digits = text.trim_end_matches(|it: char| it.is_ascii_alphabetic());
    let power = match &text[digits.len()..] {
        "" => 1,
        unit => choice(unit, &["b", "k", "m", "g"])?,
    };
    (digits.trim().parse::<usize>().ok())?.checked_mul(1 << (10 * power))
}

/// `[MODIFIER:]KIND[,CHUNK]`
pub(super) fn schedule(text: &str) -> Option<RunSchedule> {
    let (modifier, rest) = text
        .split_once(':')
        .map_or((None, text), |(it, rest)| (Some(it), rest));
    let (kind, chunk) = rest.split_once(',').unwrap_or((rest, "0"));
    let kind = choice(kind, &SCHEDULES)? as u32 + 1;
    let is_monotonic = match modifier {
        Some(modifier) => choice(modifier, &["nonmonotonic", "monotonic"])? == 1,
        None => kind == RunSchedule::STATIC,
    };
    let flag = if is_monotonic {
        RunSchedule::MONOTONIC
    } else {
        0
    };
    RunSchedule::new(kind | flag, number(chunk)?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn sizes_take_a_unit_and_default_to_kibibytes() {
        let sizes = [
            "20000",
            "10 M",
            "1g",
            "2000500B",
            "3 kb",
            "M",
            "-1",
            "99999999999999G",
        ];
        let bytes = [20000 << 10, 10 << 20, 1 << 30, 2_000_500].map(Some);
        assert_eq!(sizes.map(size), [bytes, [None; 4]].concat()[..]);
    }

    #[test]
    fn schedules_take_a_modifier_and_a_chunk() {
        let parts = |text| schedule(text).map(|it| (it.kind, it.chunk));
        assert_eq!(parts("Guided , 4"), Some((3, 4)));
        assert_eq!(parts("static"), Some((1 | RunSchedule::MONOTONIC, 0)));
        assert_eq!(parts("nonmonotonic:static,2"), Some((1, 2)));
        assert_eq!(
            parts("monotonic : dynamic"),
            Some((2 | RunSchedule::MONOTONIC, 1))
        );
        assert_eq!(["", "fast", "static,", "up:static"].map(parts), [None; 4]);
    }

    #[test]
    fn a_list_of_team_sizes_has_no_gap_and_no_zero() {
        assert_eq!(counts("4, 2,1"), Some(vec![4, 2, 1]));
        assert_eq!(
            ["", "4,", "0", "2,-1"].map(counts),
            [None, None, None, None]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn whatever_parses_is_in_range(text in "(static|guided)?[ ,:0-9kMé+-]{0,24}") {
            prop_assert!(counts(&text).is_none_or(|it| !it.is_empty() && !it.contains(&0)));
            prop_assert!(schedule(&text).is_none_or(|it| it.chunk >= 0));
            prop_assert!(size(&text).is_none() || text.contains(|it: char| it.is_ascii_digit()));
        }
    }
}
