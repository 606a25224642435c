use minos_apps::App;

use super::*;
use crate::mix;
use crate::store::load;

fn table() -> penalties::Report {
    load("tests/fixtures/penalties-v1.json".as_ref()).unwrap()
}

fn job() -> JobResult {
    let workload = serde_json::json!({"app": "mva", "size": 1, "repeat": 1, "seed": 1});
    let account = mix::Account {
        reallocations: Some(1000),
        average_allocation: Some(2.0),
        ..mix::Account::default()
    };
    JobResult::new(serde_json::from_value(workload).unwrap(), 2.0, account)
}

#[test]
fn profile_equal_to_the_symmetrys_changes_nothing() {
    let rescaled = rescale_penalties(&table(), &Profile::symmetry());
    assert_eq!(rescaled.path_us, table().path_us);
    assert_eq!(rescaled.cells.len(), 4 * table().rows.len());
    assert!(
        rescaled
            .cells
            .iter()
            .all(|it| it.rescaled_us == it.measured_us)
    );
    assert_eq!(rescale_response_s(&job(), &Profile::symmetry()), 2.0);
}

#[test]
fn penalty_follows_the_refill_time_and_sits_beside_the_papers() {
    let host = Profile {
        cache_bytes: 2 * paper::CACHE_BYTES,
        ..Profile::symmetry()
    };
    let cell = &rescale_penalties(&table(), &host).cells[2];
    assert_eq!(cell.rescaled_us, cell.measured_us.times(0.5));
    assert_eq!(
        (cell.app, cell.after, cell.published_us),
        (App::Matrix, Some(App::Mva), Some(177.0))
    );
}

#[test]
fn work_slows_with_the_processor_and_reallocations_take_750_us() {
    let mut host = Profile::symmetry();
    host.operations_per_us.mean *= 100.0;
    host.path_us.mean = 4.0;
    let response_s = rescale_response_s(&job(), &host);
    // Each core's 500 reallocations took 2 ms of the 2 s, and now take 375 ms.
    assert!(
        (response_s - (1.998 * 100.0 + 0.375)).abs() < 1e-9,
        "{response_s}"
    );
}
