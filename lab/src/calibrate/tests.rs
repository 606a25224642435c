use std::collections::BTreeSet;

use super::chase::Chase;
use super::*;

#[test]
fn sparse_chase_visits_each_page_once_per_lap() {
    let mut chase = Chase::sparse(100).unwrap();
    let start = chase.follow(0);
    let pages = BTreeSet::from_iter((0..100).map(|_| chase.follow(1) / 1024));
    assert_eq!((pages.len(), chase.follow(0)), (100, start));
}

#[test]
fn symmetry_refills_its_cache_in_the_published_time() {
    assert_eq!(Profile::symmetry().refill_us(), 3072.0);
}

#[test]
fn profile_that_would_divide_by_zero_is_refused() {
    let profile = Profile {
        line_bytes: 0,
        ..Profile::symmetry()
    };
    assert_eq!(profile.check(), Err("line_bytes is out of range".into()));
}

#[test]
fn first_format_still_opens() {
    let profile: Profile = crate::store::load("tests/fixtures/host-v1.json".as_ref()).unwrap();
    assert_eq!(profile.factors().cache, 16.0);
}
