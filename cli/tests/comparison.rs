//! How the policies differ in mix 5 on 16 virtual cores.
//!
//! Waste grows with the load on the host. So this is a test binary of its own, its tests take
//! turns, and each sums runs that alternate between the policies.

use std::process::Command;
use std::sync::{Mutex, PoisonError};

use serde_json::Value;

const ROUNDS: usize = 3;

/// Over both jobs and every round.
#[derive(Clone, Copy, Debug, Default)]
struct Totals {
    waste_s: f64,
    reallocations: f64,
    with_affinity: f64,
}

impl Totals {
    fn affinity(&self) -> f64 {
        self.with_affinity / self.reallocations
    }

    fn add_run(&mut self, policy: &str) {
        let args = format!("mix 5 --virtual-cpus 16 --scale 0.1 --json --policy {policy}");
        let mut minos = Command::new(env!("CARGO_BIN_EXE_minos"));
        let output = minos.args(args.split(' ')).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        for job in report["results"][0]["jobs"].as_array().unwrap() {
            let field = |name| job[name].as_f64().unwrap_or_else(|| panic!("{report:#}"));
            self.waste_s += field("waste_s");
            self.reallocations += field("reallocations");
            self.with_affinity += field("reallocations") * field("affinity_percent") / 100.0;
        }
    }
}

fn measure<const N: usize>(policies: [&str; N]) -> [Totals; N] {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let mut totals = [Totals::default(); N];
    for _ in 0..ROUNDS {
        for (total, policy) in totals.iter_mut().zip(policies) {
            total.add_run(policy);
        }
    }
    totals
}

#[test]
fn dynamic_policies_waste_less_and_affinity_rules_raise_affinity() {
    let all = measure([
        "equipartition",
        "dynamic",
        "dyn-aff",
        "dyn-aff-nopri",
        "dyn-aff-delay",
    ]);
    let [equipartition, dynamic, dyn_aff, ..] = all;
    for policy in &all[1..] {
        assert!(policy.waste_s < equipartition.waste_s, "{all:#?}");
    }
    assert!(dyn_aff.affinity() > dynamic.affinity(), "{all:#?}");
}

/// The default delay is not tested: on a crowded host it saves less than runs vary.
#[test]
fn long_yield_delay_makes_fewer_reallocations() {
    let all @ [prompt, delayed] = measure(["dyn-aff", "dyn-aff-delay --yield-delay 50ms"]);
    assert!(delayed.reallocations < prompt.reallocations, "{all:#?}");
}
