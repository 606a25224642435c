//! Prints the simulated table that `docs/policies.md` sums up. It uses nothing from the host.

use minos_lab::mix::Mix;
use minos_lab::simulate::Setup;
use minos_policies::Policy;

/// Each topology, and how many copies of a mix run on it.
const MACHINES: [(&str, usize); 3] = [("server-64", 2), ("server-256", 8), ("server-1024", 32)];
const MIXES: [&str; 3] = ["mva,gravity", "matrix,gravity", "mva,matrix,gravity"];
/// What the recorded durations are divided by.
const GRAINS: [(&str, u64); 2] = [("coarse", 1), ("fine", 30)];

fn mean_response_ms(setup: &Setup, mix: &Mix, policy: Policy) -> f64 {
    let report = setup.simulate(std::slice::from_ref(mix), &[policy], false, |_, _| {});
    let jobs = &report.results[0].jobs;
    jobs.iter().map(|job| job.response_s * 1e3).sum::<f64>() / jobs.len() as f64
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [adaptive, paper, equipartition]: [Policy; 3] = [
        "adaptive".parse()?,
        "dyn-aff-delay".parse()?,
        "equipartition".parse()?,
    ];
    println!(
        "| Machine | Mix | Jobs | Grain | `adaptive`, ms | ÷ `dyn-aff-delay` | ÷ `equipartition` | ÷ itself at 200 µs |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let (mut products, mut rows) = ([1.0; 3], 0.0);
    for (machine, copies) in MACHINES {
        for (grain, divisor) in GRAINS {
            let setup = Setup::reference(divisor).with_layout(machine.parse()?);
            let fixed = setup.clone().with_fixed_delay();
            for apps in MIXES {
                let mix: Mix = vec![apps; copies].join(",").parse()?;
                let jobs = mix.apps().len();
                let ms = mean_response_ms(&setup, &mix, adaptive);
                let ratios = [(&setup, paper), (&setup, equipartition), (&fixed, adaptive)]
                    .map(|(setup, policy)| ms / mean_response_ms(setup, &mix, policy));
                let [delay, equal, itself] = ratios;
                println!(
                    "| `{machine}` | {apps} | {jobs} | {grain} | {ms:.1} | {delay:.2} | {equal:.2} | {itself:.2} |"
                );
                products = [0, 1, 2].map(|it| products[it] * ratios[it]);
                rows += 1.0;
            }
        }
    }
    let [delay, equal, itself] = products.map(|it| it.powf(1.0 / rows));
    println!("| Geometric mean | | | | | {delay:.2} | {equal:.2} | {itself:.2} |");
    Ok(())
}
