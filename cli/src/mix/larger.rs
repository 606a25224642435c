//! What a host with few cores cannot show: the same mixes, simulated on a larger one.

use minos_lab::mix::{Experiment, FEW_CORES_PER_JOB, Report};
use minos_lab::paper::PROCESSORS;
use minos_lab::simulate::Recording;

use super::table;
use crate::layout::{count, wrap};
use crate::output::{Failure, say};
use crate::results;
use crate::simulate::{machine, policies_among};

/// When a mix is simulated too, in the user's words.
pub fn rule() -> String {
    format!(
        "A mix that has fewer than {FEW_CORES_PER_JOB} real cores per job, and fewer than \
         {PROCESSORS} in all, is also simulated on {PROCESSORS}."
    )
}

/// None unless [`rule`] picks a mix, and a policy of Minos's was measured.
pub fn simulate(
    experiment: &Experiment,
    measured: &Report,
    results: &results::Arguments,
) -> Result<Option<Report>, Failure> {
    let mixes = Vec::from_iter(experiment.crowded_mixes(measured.cores).cloned());
    let policies = policies_among(&experiment.schedulers);
    let is_small = !measured.virtual_cpus && measured.cores < PROCESSORS;
    if !is_small || mixes.is_empty() || policies.is_empty() {
        return Ok(None);
    }
    say(&format!("simulating the same on {PROCESSORS} cores"));
    let recording = Recording::measure(experiment.scale)?;
    let mut setup = machine::host(&results.store()?, recording)?.with_cores(PROCESSORS);
    if let Some(delay) = experiment.yield_delay {
        setup = setup.with_yield_delay(delay);
    }
    let report = setup.simulate(&mixes, &policies, experiment.steady, |_, _| ());
    Ok(Some(report))
}

/// Follows the measured tables, whose legend it shares.
pub fn render(simulated: &Report, real_cores: usize) -> Vec<String> {
    let reason = format!(
        "SIMULATED, not measured: on {} a policy has little to decide, so here is the same work \
         on {} cores like this host's.",
        count(real_cores, "core"),
        simulated.cores,
    );
    let blank = || vec![String::new()];
    let (tables, notes) = (table::tables(simulated), table::notes(simulated));
    [blank(), wrap("", &reason), blank(), tables, notes].concat()
}
