//! `minos simulate --validate`.

use minos_lab::mix::{Experiment, Mix, Progress, Report};
use minos_lab::simulate::{Prediction, Recording, Validation};
use minos_lab::{Error, Scheduler};
use minosd::Cpus;

use super::{Arguments, machine, progress};
use crate::layout::{count, figure, percent, seconds, shorten, table, wrap};
use crate::output::Failure;
use crate::{interrupt, job};

const ROUNDS: usize = 3;

pub fn run(arguments: &Arguments, mixes: &[Mix], schedulers: &[Scheduler]) -> Result<(), Failure> {
    let store = arguments.results.store()?;
    let scale = arguments.machine.scale;
    let mut validation = Validation::default();
    for (step, mix) in (1..).zip(mixes) {
        let step = format!("[{step}/{}]", mixes.len());
        let experiment = Experiment {
            mixes: vec![mix.clone()],
            schedulers: schedulers.to_vec(),
            cpus: Cpus::Allowed,
            yield_delay: None,
            scale,
            seed: Recording::SEED,
            steady: arguments.steady,
            goal: None,
        };
        let mut rounds = vec![Validation::default(); ROUNDS];
        for round in &mut rounds {
            // Anew each time, because a host's speed drifts.
            progress(&format!("{step} recording the applications' threads"));
            let setup = machine::host(&store, Recording::measure(scale)?)?;
            round.add(arguments.adjust(setup), &measure(&experiment, &step)?);
        }
        validation.add_medians(&rounds);
    }
    arguments.results.deliver(&validation, render)
}

fn measure(experiment: &Experiment, step: &str) -> Result<Report, Error> {
    let launcher = job::launcher()?;
    interrupt::deferred(|stop| {
        experiment.measure(&launcher, stop, |event| {
            if let Progress::Started(mix, scheduler, _) = event {
                progress(&format!("{step} {scheduler} live on mix {mix}"));
            }
        })
    })?
}

fn render(validation: &Validation) -> Vec<String> {
    let header = [
        "MIX",
        "POLICY",
        "JOB",
        "PREDICTED",
        "MEASURED",
        "ERROR",
        "TARGET",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(validation.results.iter().map(row));
    let title = format!(
        "Simulated and live response times on {}",
        count(validation.cores, "core")
    );
    let verdict = format!(
        "{} of {} are within {}. The mean error is {}. Each time is the median of {ROUNDS} runs.",
        validation.results.iter().filter(|it| it.met).count(),
        validation.results.len(),
        percent(validation.tolerance_percent),
        figure(validation.mean_error_percent(), percent),
    );
    let mut lines = vec![title, String::new()];
    lines.extend(table(&rows, 3));
    lines.push(String::new());
    lines.extend(wrap("", &verdict));
    lines.extend(validation.notes.iter().flat_map(|note| wrap("- ", note)));
    lines
}

fn row(prediction: &Prediction) -> [String; 7] {
    [
        shorten(&prediction.mix.to_string(), 16),
        prediction.policy.to_string(),
        prediction.app.to_string(),
        seconds(prediction.predicted_s),
        seconds(prediction.measured_s),
        format!("{:+.0}%", prediction.error_percent),
        if prediction.met { "met" } else { "MISSED" }.into(),
    ]
}
