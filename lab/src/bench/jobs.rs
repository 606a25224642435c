//! Rows that time whole applications against their rayon versions under plain Linux.

use std::time::Duration;

use minos_apps::App;
use minos_host::{Tid, affinity, clock, process};
use minosd::Loopback;

use super::probe::Probe;
use super::row::ratios;
use super::{Bench, Row};
use crate::Error;
use crate::job::{self, Launcher, Workload};
use crate::mix::Mix;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Minos,
    NoDaemon,
    Rayon,
}

/// The mean response time of `workloads` started together.
pub(super) fn response(
    bench: &Bench<'_>,
    daemon: &Loopback,
    workloads: &[Workload],
    side: Side,
) -> Result<f64, Error> {
    let app_args = if side == Side::Rayon {
        vec!["--runtime=rayon".into()]
    } else {
        Vec::new()
    };
    let launcher = Launcher {
        app_args,
        ..bench.jobs.clone()
    };
    let absent = daemon.socket().with_extension("absent");
    let socket = if side == Side::Minos {
        daemon.socket()
    } else {
        &absent
    };
    let jobs = job::run_together(
        &launcher,
        workloads,
        socket,
        &affinity::allowed()?,
        bench.stop,
    )?;
    Ok(jobs
        .iter()
        .map(|job| job.response.as_secs_f64())
        .sum::<f64>()
        / jobs.len() as f64)
}

pub(super) fn alone(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let (daemon, mut rows) = (bench.daemon()?, Vec::new());
    for app in App::ALL {
        let workload = [bench.scale.workload(app, 1)];
        let sides = [Side::Minos, Side::Rayon, Side::NoDaemon];
        let [minos, rayon, no_daemon] =
            bench.alternate(sides, |side| response(bench, &daemon, &workload, side))?;
        let row = |baseline| Row::beside(format!("{app} alone"), "s", &minos, baseline);
        rows.extend([
            row(("rayon", &rayon)).aiming_at(1.02),
            row(("no daemon", &no_daemon)).aiming_at(1.05),
        ]);
    }
    Ok(rows)
}

/// Each application beside one busy process that Minos does not manage.
pub(super) fn foreign(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let daemon = bench.daemon()?;
    let _busy = bench.start(Probe::Foreign, daemon.socket())?;
    let row = |app| {
        let workload = [bench.scale.workload(app, 1)];
        let sides = [Side::Minos, Side::NoDaemon];
        let [minos, linux] =
            bench.alternate(sides, |side| response(bench, &daemon, &workload, side))?;
        Ok(Row::beside(
            format!("{app} beside a hog"),
            "s",
            &minos,
            ("no daemon", &linux),
        )
        .aiming_at(1.1))
    };
    App::ALL.into_iter().map(row).collect()
}

pub(super) fn mixes(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let (mut rows, mut daemon_percent) = (Vec::new(), Vec::new());
    let mut products = vec![1.0; bench.rounds];
    for (number, mix) in (1..).zip(Mix::all()) {
        let (daemon, workloads) = (bench.daemon()?, mix.workloads(bench.scale, 1));
        daemon_percent.clear();
        let [minos, rayon] = bench.alternate([Side::Minos, Side::Rayon], |side| {
            let (start, used) = (clock::now(), daemon_cpu_time()?);
            let response = response(bench, &daemon, &workloads, side)?;
            if side == Side::Minos {
                let elapsed = Duration::from_nanos(clock::now() - start);
                let used = daemon_cpu_time()?.saturating_sub(used);
                daemon_percent.push(100.0 * used.div_duration_f64(elapsed));
            }
            Ok(response)
        })?;
        products
            .iter_mut()
            .zip(ratios(&minos, &rayon))
            .for_each(|(product, ratio)| *product *= ratio);

        let accounts = std::iter::from_fn(|| daemon.next_departure(Duration::from_millis(50)));
        let (direct, all) = accounts.fold((0, 0), |(direct, all), job| {
            (
                direct + job.usage.direct_handoffs,
                all + job.usage.reallocations,
            )
        });
        let row =
            Row::beside(format!("mix {number}"), "s", &minos, ("rayon", &rayon)).aiming_at(1.02);
        rows.push(row.noting(format!(
            "{direct} of {all} reallocations were direct hand-offs"
        )));
    }
    let means = Vec::from_iter(
        products
            .iter()
            .map(|product| product.powf(1.0 / rows.len() as f64)),
    );
    rows.push(Row::new("mixes, geometric mean", "x", &means).aiming_at(0.95));
    rows.push(Row::new("daemon CPU in mix 6", "%", &daemon_percent).aiming_at(1.0));
    Ok(rows)
}

/// The daemon is this process's only thread besides the caller.
fn daemon_cpu_time() -> Result<Duration, Error> {
    let others = process::threads(minos_host::Pid::current())?
        .into_iter()
        .filter(|&it| it != Tid::current());
    Ok(others
        .filter_map(|thread| clock::thread_cpu_time(thread).ok())
        .sum())
}
