//! Prints the experiments that `docs/simulation.md` gives. They use nothing from the host.

use minos_lab::simulate::{Setup, experiments};

fn main() {
    println!("| Figure | As simulated | Change | With it |\n|---|---|---|---|");
    for it in experiments(Setup::symmetry().seeds()) {
        let (figure, change) = (it.figure, it.change);
        println!(
            "| {figure} | {:.3} | {change} | {:.3} |",
            it.before, it.after
        );
    }
}
