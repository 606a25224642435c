use super::{Sandbox, fail, items, json};

#[test]
fn handoff_and_its_floor_are_named_in_the_json() {
    let report = json(&mut Sandbox::new().minos("bench handoff --rounds 1"));
    let row = &report["rows"][0];
    if std::thread::available_parallelism().unwrap().get() == 1 && row["minos"].is_null() {
        assert_eq!(row["note"], "it needs two CPUs");
        assert!(report["handoff_us"].is_null());
        return;
    }
    assert!(report["handoff_us"].as_f64().unwrap() > 0.0);
    assert_eq!(report["handoff_us"], row["minos"]["median"]);
    assert_eq!(report["futex_hop_us"], row["baseline"]["median"]);
}

#[test]
fn each_mix_has_a_ratio_to_rayon_and_its_share_of_direct_handoffs() {
    let report = json(&mut Sandbox::new().minos("bench mixes --rounds 1 --scale 0.001"));
    for (number, row) in (1..).zip(&items(&report["rows"])[..6]) {
        assert_eq!(row["name"], format!("mix {number}"));
        let median = |name: &str| row[name]["median"].as_f64().unwrap();
        assert_eq!(median("ratio"), median("minos") / median("baseline"));
        assert!(row["note"].as_str().unwrap().contains("direct hand-offs"));
    }
}

#[test]
fn watched_mix_is_compared_with_the_same_mix_unwatched() {
    let sandbox = Sandbox::new();
    let report = json(&mut sandbox.minos("bench watching --rounds 2 --scale 0.001"));
    for (at, name) in ["mix 6 under top", "mix 6 under trace"].iter().enumerate() {
        let row = &report["rows"][at];
        assert_eq!([&row["name"], &row["baseline_name"]], [*name, "unwatched"]);
        assert!(row["ratio"]["median"].as_f64().unwrap() > 0.0);
        assert_eq!(row["target"], 1.02);
    }
    assert!(sandbox.is_empty());
}

#[test]
fn unknown_group_lists_the_groups() {
    assert!(fail(&mut Sandbox::new().minos("bench speed")).contains("handoff, wake"));
}
