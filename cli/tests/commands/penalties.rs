//! `minos penalties` and `minos calibrate`.

use crate::{Sandbox, assert_documented, fail, items, json, succeed};

const MANUAL: &str = include_str!("../../../docs/penalties.md");
const BRIEF: &str = "penalties --quanta 200us --budget 1ms --symmetry";

#[test]
fn every_cell_has_an_interval_and_every_counter_a_value_or_a_reason() {
    let report = json(&mut Sandbox::new().minos(BRIEF));
    assert_documented(MANUAL, &report);
    assert_eq!(items(&report["rows"]).len(), 3);
    assert_eq!(items(&report["symmetry"]["cells"]).len(), 12);
    let sweep = items(&report["sweep"]);
    assert!(sweep.len() > 1);
    for point in sweep {
        assert!(point["no_affinity"]["us"]["ci95"].is_f64(), "{point}");
        assert_eq!(point["moved"].is_null(), report["other_cpu"].is_null());
    }
    for row in items(&report["rows"]) {
        assert_eq!(row["moved"].is_null(), report["other_cpu"].is_null());
        if let Some(migrations) = row["moved"]["counters"]["migrations"]["mean"].as_f64() {
            assert!(migrations > 0.0, "{row}");
        }
        for penalty in items(&row["affinity"]).iter().chain([&row["no_affinity"]]) {
            assert!(penalty["us"]["ci95"].is_f64(), "{penalty}");
            for (name, count) in penalty["counters"].as_object().unwrap() {
                assert_eq!(
                    count.is_null(),
                    report["notes"].to_string().contains(name),
                    "{name}"
                );
            }
        }
    }
}

#[test]
fn profile_is_documented_and_printed_beside_the_symmetrys() {
    assert_documented(MANUAL, &json(&mut Sandbox::new().minos("calibrate")));
    let (text, progress) = succeed(&mut Sandbox::new().minos("calibrate"));
    assert!(text.contains("SYMMETRY") && text.contains("3072"), "{text}");
    assert!(
        text.lines().all(|line| line.chars().count() <= 80),
        "{text}"
    );
    assert!(
        progress.contains("100%") && progress.contains("saved "),
        "{progress}"
    );
}

#[test]
fn bad_settings_name_the_way_out() {
    for (args, help) in [
        ("penalties --quanta 25ms,0s", "100us to 2s"),
        ("penalties --budget 0s", "above zero"),
        ("penalties --cpu 4000000", "leave --cpu out"),
        ("calibrate --cpu 4000000", "leave --cpu out"),
    ] {
        let message = fail(&mut Sandbox::new().minos(args));
        assert!(message.contains(help), "{message}");
    }
}
