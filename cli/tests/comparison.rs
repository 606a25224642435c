//! How the policies differ in mix 5 on 16 virtual cores.
//!
//! Runs vary with the load on the host, so the test sums runs that alternate between the policies.

use std::process::Command;

use serde_json::Value;

const ROUNDS: usize = 3;

/// Over both jobs and every round.
#[derive(Clone, Copy, Debug, Default)]
struct Totals {
    work_s: f64,
    waste_s: f64,
    reallocations: f64,
    with_affinity: f64,
}

impl Totals {
    /// As a share of the time held, which the speed of the host does not change.
    fn waste(&self) -> f64 {
        self.waste_s / (self.work_s + self.waste_s)
    }

    fn affinity(&self) -> f64 {
        self.with_affinity / self.reallocations
    }

    fn add_run(&mut self, policy: &str) {
        let args = format!("mix 5 --virtual-cpus 16 --scale 0.1 --json --policy {policy}");
        let mut minos = Command::new(env!("CARGO_BIN_EXE_minos"));
        let results = tempfile::tempdir().unwrap();
        minos.env("MINOS_RESULTS", results.path());
        let output = minos.args(args.split(' ')).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        for job in report["results"][0]["jobs"].as_array().unwrap() {
            let field = |name| job[name].as_f64().unwrap_or_else(|| panic!("{report:#}"));
            self.work_s += field("work_s");
            self.waste_s += field("waste_s");
            self.reallocations += field("reallocations");
            self.with_affinity += field("reallocations") * field("affinity_percent") / 100.0;
        }
    }
}

fn measure<const N: usize>(policies: [&str; N]) -> [Totals; N] {
    let mut totals = [Totals::default(); N];
    for _ in 0..ROUNDS {
        for (total, policy) in totals.iter_mut().zip(policies) {
            total.add_run(policy);
        }
    }
    totals
}

#[test]
fn policies_differ_in_waste_affinity_and_reallocations_as_in_the_paper() {
    let all = measure([
        "equipartition",
        "dynamic",
        "dyn-aff",
        "dyn-aff-nopri",
        "dyn-aff-delay",
        "adaptive",
    ]);
    let [equipartition, dynamic, dyn_aff, _, dyn_aff_delay, adaptive] = all;
    for policy in &all[1..5] {
        assert!(policy.waste() < equipartition.waste(), "{all:#?}");
    }
    // A.1 seldom applies here, since a preempted thread soon goes on on another of its job's cores.
    assert!(adaptive.affinity() > dynamic.affinity(), "{all:#?}");
    assert!(
        dyn_aff_delay.reallocations < dyn_aff.reallocations,
        "{all:#?}"
    );
}
