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
        first_seed: 301,
        machines: &[("1x12x2", 1), ("2x24x2", 3), ("4x32x2", 7)],
        mixes: UNSEEN_MIXES,
        divisors: &[2, 20],
        penalties: &[0.6, 1.5],
    },
    Table {
        title: "Not used in tuning, and with no hardware siblings",
        first_seed: 401,
        machines: &[("1x24x1", 1), ("2x24x1", 2)],
        mixes: UNSEEN_MIXES,
        divisors: &[2, 20],
        penalties: &[0.6, 1.5],
    },
];
const UNSEEN_MIXES: &[&str] = &[
    "mva,mva",
    "matrix,gravity,gravity",
    "matrix,mva,mva,gravity",
];

/// `adaptive`'s mean response time over that of the best published policy, of the best that is fair,
/// of `dyn-aff-delay` and of `equipartition`.
fn compare(setup: &Setup, mix: Mix) -> [f64; 4] {
    let report = setup.simulate(&[mix], Policy::all(), false, |_, _| {});
    let least = |is_wanted: &dyn Fn(&str) -> bool| {
        let runs = (report.results.iter()).filter(|run| is_wanted(run.policy.name()));
        let totals = runs.map(|run| run.jobs.iter().map(|it| it.response_s).sum());
        totals.fold(f64::INFINITY, f64::min)
    };
    [
        least(&|it| it != "adaptive"),
        least(&|it| !["adaptive", "dyn-aff-nopri"].contains(&it)),
        least(&|it| it == "dyn-aff-delay"),
        least(&|it| it == "equipartition"),
    ]
    .map(|other| least(&|it| it == "adaptive") / other)
}

fn cells(ratios: [f64; 4]) -> String {
    ratios.map(|it| format!("{it:.3}")).join(" | ")
}

fn print(table: &Table) -> Result<(), Box<dyn Error>> {
    println!("{}\n", table.title);
    println!(
        "| Machine | Mix | Divisor | Penalties | ÷ best | ÷ best fair | ÷ `dyn-aff-delay` | ÷ `equipartition` |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let mut rows = Vec::new();
    for &(machine, copies) in table.machines {
        for &divisor in table.divisors {
            for &factor in table.penalties {
                let setup = (Setup::reference(divisor).with_layout(machine.parse()?))
                    .with_penalties_times(factor)
                    .with_seeds(table.first_seed, SEEDS);
                for &apps in table.mixes {
                    let ratios = compare(&setup, vec![apps; copies].join(",").parse()?);
                    let row = format!("{machine} | {copies} × {apps} | {divisor} | {factor}");
                    println!("| {row} | {} |", cells(ratios));
                    rows.push(ratios);
                }
            }
        }
    }
    let column = |nth: usize| rows.iter().map(move |row| row[nth]);
    let mean = |nth| (column(nth).map(f64::ln).sum::<f64>() / rows.len() as f64).exp();
    let worst = |nth| column(nth).fold(0.0, f64::max);
    println!(
        "| Geometric mean | | | | {} |",
        cells([0, 1, 2, 3].map(mean))
    );
    println!("| Worst | | | | {} |\n", cells([0, 1, 2, 3].map(worst)));
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    TABLES.iter().try_for_each(print)
}
