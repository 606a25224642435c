//! Rows for the thread package, alone under the daemon.

use super::probe::Package::{self, Chili, Minos, Rayon, Std};
use super::probe::{Loops, Probe};
use super::{Bench, Row};
use crate::Error;

/// The probe's nanoseconds in each round, in units of `nanos`, for each package.
fn times<const N: usize>(
    bench: &Bench<'_>,
    probe: impl Fn(Package) -> Probe,
    packages: [Package; N],
    nanos: f64,
) -> Result<[Vec<f64>; N], Error> {
    let daemon = bench.daemon()?;
    bench.alternate(packages, |package| {
        Ok(bench.median(probe(package), daemon.socket())? / nanos)
    })
}

pub(super) fn join(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let [minos, rayon, chili] = times(bench, Probe::Fibonacci, [Minos, Rayon, Chili], 1.0)?;
    let mut rows = vec![
        Row::beside("join, fib(35)", "ns", &minos, ("rayon", &rayon)).aiming_at(0.5),
        Row::beside("join, fib(35)", "ns", &minos, ("chili", &chili)),
    ];
    let coarse: [(_, fn(_) -> _); 2] = [
        ("join, two long halves", Probe::LongHalves),
        ("join, unbalanced tree", Probe::UnbalancedTree),
    ];
    for (name, probe) in coarse {
        let [minos, rayon] = times(bench, probe, [Minos, Rayon], 1e6)?;
        rows.push(Row::beside(name, "ms", &minos, ("rayon", &rayon)));
    }
    Ok(rows)
}

pub(super) fn spawn(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let row = |name, probe: &dyn Fn(Package) -> Probe, target| {
        let [minos, rayon] = times(bench, probe, [Minos, Rayon], 1.0)?;
        Ok(Row::beside(name, "ns", &minos, ("rayon", &rayon)).aiming_at(target))
    };
    let scoped = row("scoped spawn", &Probe::ScopedSpawn, 0.6);
    let regions =
        Loops::SHORT.map(|(name, loops)| row(name, &|package| Probe::Regions(package, loops), 0.8));
    [scoped].into_iter().chain(regions).collect()
}

pub(super) fn threads(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let probes: [(_, fn(_) -> _); 4] = [
        ("spawn and join", Probe::SpawnJoin),
        ("mutex ping-pong", Probe::MutexPingPong),
        ("channel ping-pong", Probe::ChannelPingPong),
        ("barrier ping-pong", Probe::BarrierPingPong),
    ];
    let row = |(name, probe)| {
        let [minos, std] = times(bench, probe, [Minos, Std], 1e3)?;
        Ok(Row::beside(name, "us", &minos, ("std", &std)).aiming_at(0.03))
    };
    let mut rows = probes
        .into_iter()
        .map(row)
        .collect::<Result<Vec<_>, Error>>()?;
    let [minos, rayon, serial] = times(bench, Probe::SmallCalls, [Minos, Rayon, Std], 1e3)?;
    let baselines = [("rayon", &rayon[..]), ("no join", &serial)];
    rows.extend(baselines.map(|it| Row::beside("small calls in turn", "us", &minos, it)));
    Ok(rows)
}

pub(super) fn memory(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let daemon = bench.daemon()?;
    let row =
        |name, probe, (unit, bytes): (_, f64), target| match bench.median(probe, daemon.socket()) {
            Ok(each) => Ok(Row::new(name, unit, &[each / bytes]).aiming_at(target)),
            // Before Linux 6.13, vm.max_map_count allows fewer stacks than this.
            Err(Error::Probe(cause)) => Ok(Row::unavailable(name, cause)),
            Err(error) => Err(error),
        };
    Ok(vec![
        row(
            "queued thread, of 1M",
            Probe::QueuedThreads,
            ("B", 1.0),
            128.0,
        )?,
        row(
            "waiting thread, of 100k",
            Probe::WaitingThreads,
            ("KB", 1024.0),
            16.0,
        )?,
    ])
}
