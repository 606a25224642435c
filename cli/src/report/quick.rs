//! The quick set: the least that fills a report. Each part is saved as soon as it is done.

use std::time::Duration;

use minos_apps::App;
use minos_lab::findings::policies_can_act;
use minos_lab::mix::{self, Experiment, Goal, Mix, Precision, Progress};
use minos_lab::report::Results;
use minos_lab::simulate::{Setup, Simulation};
use minos_lab::store::Store;
use minos_lab::{Error, Scheduler, grain, paper, penalties, profile};
use minosd::Cpus;

use crate::output::{Failure, say};
use crate::results::keep;
use crate::simulate::policies_among;
use crate::{calibrate, interrupt, job};

const SCALE: &str = "0.1";
const HOST_BUDGET: Duration = Duration::from_secs(70);
const VIRTUAL_BUDGET: Duration = Duration::from_secs(10);

/// Runs whatever `results` lacks.
pub fn complete(store: &Store, results: &mut Results) -> Result<(), Failure> {
    calibration(store, results)?;
    if results.penalties.is_none() {
        let progress = calibrate::progress("measuring cache penalties", 10);
        let report =
            interrupt::deferred(|stop| penalties::Settings::quick().measure(stop, progress));
        results.penalties = Some(keep(store, report.map_err(Error::from)??));
    }
    if !results.has_all_grains() {
        let report = crate::grain::measure(&grain::Experiment::default())?;
        results.grain = Some(keep(store, report));
    }
    if !results.has_all_profiles() {
        say("profiling the applications");
        results.parallelism = Some(keep(
            store,
            profile::Report::simulate(&Setup::symmetry(), &App::ALL),
        ));
    }
    symmetry(store, results);
    if !results.has_all_of_host() {
        results.host = Some(keep(
            store,
            measure(Mix::all().collect(), Cpus::Allowed, HOST_BUDGET)?,
        ));
    }
    // Counts, unlike times, can be had from virtual cores.
    let mix_5 = Vec::from_iter(Mix::all().filter(|it| it.number() == Some(5)));
    let has_counts = |report: &mix::Report| {
        mix_5.iter().all(|mix| policies_can_act(report.cores, mix))
            && schedulers().all(|it| report.run(5, it.name()).is_some())
    };
    if !results
        .host
        .iter()
        .chain(&results.virtual_cores)
        .any(has_counts)
    {
        let report = measure(mix_5, Cpus::Virtual(paper::PROCESSORS), VIRTUAL_BUDGET)?;
        results.virtual_cores = Some(keep(store, report));
    }
    Ok(())
}

pub fn calibration(store: &Store, results: &mut Results) -> Result<(), Failure> {
    if results.calibration.is_none() {
        results.calibration = Some(calibrate::profile(store)?);
    }
    Ok(())
}

pub fn symmetry(store: &Store, results: &mut Results) {
    if results.has_all_of_symmetry() {
        return;
    }
    let policies = policies_among(&Vec::from_iter(schedulers()));
    let report = Setup::symmetry().simulate(
        &Vec::from_iter(Mix::all()),
        &policies,
        true,
        |mix, policy| {
            if policy == policies[0] {
                say(&format!("simulating mix {mix} on the Symmetry"));
            }
        },
    );
    results.symmetry = Some(keep(store, Simulation::from(report)).report);
}

fn schedulers() -> impl Iterator<Item = Scheduler> {
    Scheduler::all().filter(|it| it.is_published())
}

fn measure(mixes: Vec<Mix>, cpus: Cpus, budget: Duration) -> Result<mix::Report, Error> {
    let cores = if matches!(cpus, Cpus::Virtual(_)) {
        "virtual"
    } else {
        "real"
    };
    let experiment = Experiment {
        mixes,
        schedulers: schedulers().collect(),
        cpus,
        yield_delay: None,
        scale: SCALE.parse().expect("the scale is in range"),
        seed: 1,
        steady: true,
        goal: Some(Goal {
            precision: Precision::PAPER,
            budget,
        }),
    };
    let mut shown = None;
    let progress = |progress: Progress<'_>| {
        if let Progress::Started(mix, _, round) = progress
            && shown.replace((mix.number(), round)) != Some((mix.number(), round))
        {
            say(&format!(
                "[round {round}] measuring mix {mix} on {cores} cores"
            ));
        }
    };
    let launcher = job::launcher()?;
    interrupt::deferred(|stop| experiment.measure(&launcher, stop, progress))?
}
