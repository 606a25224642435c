//! Rows against libgomp. They need a C compiler.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use super::child::{Child, median};
use super::probe::{Loops, Package, Probe};
use super::{Bench, Row};
use crate::Error;

/// About 0.3 s of work, in regions of 80 µs.
const BARRIER_HEAVY: Loops = Loops {
    batches: 1,
    regions: 4000,
    steps: 1024,
};

#[derive(Clone, Copy)]
enum Side {
    Minos,
    Default,
    Passive,
}

pub(super) fn rows(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let directory = tempfile::Builder::new().prefix("minos-").tempdir()?;
    let program = directory.path().join("openmp");
    if !compile(&program)? {
        return Ok(vec![Row::unavailable(
            "against libgomp",
            "`gcc -fopenmp` does not work here",
        )]);
    }
    let daemon = bench.daemon()?;
    let start = |side, loops: Loops| {
        let mut command = Command::new(&program);
        command
            .env_clear()
            .args([loops.batches, loops.regions, loops.steps].map(|it| it.to_string()));
        match side {
            Side::Minos => bench.start(Probe::Regions(Package::Minos, loops), daemon.socket()),
            Side::Default => Child::start(&mut command),
            Side::Passive => Child::start(command.env("OMP_WAIT_POLICY", "passive")),
        }
    };
    let mut rows = Vec::new();
    for (name, loops) in Loops::SHORT {
        let [minos, libgomp] = bench.alternate([Side::Minos, Side::Default], |side| {
            median(&bench.collect(start(side, loops)?)?)
        })?;
        rows.push(Row::beside(name, "ns", &minos, ("libgomp", &libgomp)).aiming_at(1.2));
    }

    let [minos, default, passive] =
        bench.alternate([Side::Minos, Side::Default, Side::Passive], |side| {
            let (first, second) = (start(side, BARRIER_HEAVY)?, start(side, BARRIER_HEAVY)?);
            let per_region =
                (median(&bench.collect(first)?)? + median(&bench.collect(second)?)?) / 2.0;
            Ok(per_region * BARRIER_HEAVY.regions as f64 / 1e9)
        })?;
    let together = |baseline| Row::beside("two barrier-heavy jobs", "s", &minos, baseline);
    rows.push(together(("libgomp", &default)).aiming_at(0.5));
    rows.push(together(("passive", &passive)).aiming_at(0.9));
    Ok(rows)
}

fn compile(program: &Path) -> Result<bool, Error> {
    let source = program.with_extension("c");
    fs::write(&source, include_str!("openmp.c"))?;
    let mut gcc = Command::new("gcc");
    gcc.args(["-O2", "-fopenmp", "-o"])
        .args([program, &source])
        .stderr(Stdio::null());
    Ok(gcc.status().is_ok_and(|status| status.success()))
}
