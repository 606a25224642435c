//! Prints the simulated tables that `docs/policies.md` sums up. It uses nothing from the host.

use std::error::Error;

use minos_lab::mix::Mix;
use minos_lab::simulate::Setup;
use minos_policies::Policy;

const SEEDS: usize = 3;

/// Every combination of these is a row.
struct Table {
    title: &'static str,
    first_seed: u64,
    /// Each topology, and how many copies of a mix run on it.
    machines: &'static [(&'static str, usize)],
    mixes: &'static [&'static str],
    /// What the recorded durations are divided by.
    divisors: &'static [u64],
    /// What the default cache penalties are multiplied by.
    penalties: &'static [f64],
}

const TABLES: [Table; 3] = [
    Table {
        title: "Used in tuning",
        first_seed: 1,
        machines: &[("server-64", 2), ("server-256", 8), ("server-1024", 32)],
        mixes: &["mva,gravity", "matrix,gravity", "mva,matrix,gravity"],
        divisors: &[1, 30],
        penalties: &[1.0],
    },
    Table {
        title: "Not used in tuning",
        first_seed: 101,
        machines: &[("1x8x2", 1), ("2x16x2", 3), ("4x16x2", 5)],
        mixes: &[
            "mva,matrix",
            "gravity,gravity",
            "gravity,mva,gravity,matrix",
        ],
        divisors: &[3, 15],
        penalties: &[0.5, 2.0],
    },
    Table {
        title: "Not used in tuning, and with no hardware siblings",
        first_seed: 201,
        machines: &[("1x16x1", 1), ("2x32x1", 3)],
        mixes: &[
            "mva,matrix",
            "gravity,gravity",
            "gravity,mva,gravity,matrix",
        ],
        divisors: &[3, 15],
        penalties: &[0.5, 2.0],
    },
];

/// `adaptive`'s mean response time over that of the best published policy, and which that is.
fn compare(setup: &Setup, mix: Mix) -> (f64, &'static str) {
    let report = setup.simulate(&[mix], Policy::all(), false, |_, _| {});
    let totals = (Policy::all().iter().zip(&report.results))
        .map(|(policy, run)| (run.jobs.iter().map(|it| it.response_s).sum::<f64>(), policy));
    let (published, own): (Vec<_>, Vec<_>) = totals.partition(|it| it.1.is_published());
    let best = published.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
    let (least, policy) = best.expect("the paper has policies");
    (own[0].0 / least, policy.name())
}

fn print(table: &Table) -> Result<(), Box<dyn Error>> {
    println!("{}\n", table.title);
    println!("| Machine | Mix | Divisor | Penalties | Best published | `adaptive` over that |");
    println!("|---|---|---|---|---|---|");
    let mut ratios = Vec::new();
    for &(machine, copies) in table.machines {
        for &divisor in table.divisors {
            for &factor in table.penalties {
                let setup = (Setup::reference(divisor).with_layout(machine.parse()?))
                    .with_penalties_times(factor)
                    .with_seeds(table.first_seed, SEEDS);
                for &apps in table.mixes {
                    let (ratio, best) = compare(&setup, vec![apps; copies].join(",").parse()?);
                    println!(
                        "| {machine} | {copies} × {apps} | {divisor} | {factor} | {best} | {ratio:.3} |"
                    );
                    ratios.push(ratio);
                }
            }
        }
    }
    let mean = (ratios.iter().map(|it| it.ln()).sum::<f64>() / ratios.len() as f64).exp();
    println!("| Geometric mean | | | | | {mean:.3} |\n");
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    TABLES.iter().try_for_each(print)
}
