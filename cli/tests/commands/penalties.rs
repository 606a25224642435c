//! `minos penalties` and `minos calibrate`.

use serde_json::Value;

use crate::{Sandbox, fail, items, json, succeed};

const BRIEF: &str = "penalties --quanta 200us --budget 1ms --symmetry";

fn assert_in_manual(value: &Value) {
    for (name, field) in value.as_object().into_iter().flatten() {
        assert!(
            include_str!("../../../docs/penalties.md").contains(&format!("`{name}`")),
            "{name}"
        );
        assert_in_manual(field);
    }
    value
        .as_array()
        .into_iter()
        .flatten()
        .for_each(assert_in_manual);
}

#[test]
fn every_cell_has_an_interval_and_every_counter_a_value_or_a_reason() {
    let report = json(&mut Sandbox::new().minos(BRIEF));
    assert_in_manual(&report);
    assert_eq!(items(&report["rows"]).len(), 3);
    assert_eq!(items(&report["symmetry"]["cells"]).len(), 12);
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
    assert_in_manual(&json(&mut Sandbox::new().minos("calibrate")));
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
