//! Why the simulated Symmetry differs from the paper: each suspected cause, tested by changing it.

use std::time::Duration;

use minos_apps::{App, Phase};

use super::Setup;
use crate::mix::Run;
use crate::model::{self, Technology, Terms};

/// One figure of the simulated Symmetry, before and after one change.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// What is looked at.
    pub figure: &'static str,
    /// What is changed.
    pub change: &'static str,
    /// The figure without the change.
    pub before: f64,
    /// And with it.
    pub after: f64,
}

struct Figure(&'static str, fn(&Setup) -> f64);
struct Change(&'static str, fn(&mut Setup));

fn run(setup: &Setup, mix: &str, policy: &str) -> Run {
    let mix = mix.parse().expect("the paper has this mix");
    let policy = policy.parse().expect("the paper has this policy");
    setup.run(&mix, policy, true)
}

fn affinity(setup: &Setup, policy: &str, job: usize) -> f64 {
    let account = &run(setup, "5", policy).jobs[job].account;
    account.affinity_percent.unwrap_or(f64::NAN)
}

fn mean_response(setup: &Setup, mix: &str, policy: &str) -> f64 {
    let jobs = run(setup, mix, policy).jobs;
    jobs.iter().map(|it| it.response_s).sum::<f64>() / jobs.len() as f64
}

fn over_equipartition(setup: &Setup, mix: &str, job: usize) -> f64 {
    let time = |policy| run(setup, mix, policy).jobs[job].response_s;
    time("dyn-aff-delay") / time("equipartition")
}

/// The ratio of two policies' total response times, on the faster machine of finding 5.
fn modelled(setup: &Setup, mix: &str, policies: [&str; 2]) -> f64 {
    let [first, second] = policies.map(|policy| {
        let run = run(setup, mix, policy);
        let terms = (0..run.jobs.len()).map(|job| Terms::of(&run, job, &model::Costs::symmetry()));
        let times = terms.map(|it| it.map_or(f64::NAN, |it| it.response_s(Technology::FAR)));
        times.sum::<f64>()
    });
    first / second
}

fn phases_of(setup: &mut Setup, app: App) -> impl Iterator<Item = &mut Vec<Phase>> {
    let traces = setup.recording.traces.iter_mut();
    (traces.filter(move |it| it.app == app)).map(|it| &mut it.phases)
}

const MATRIX_AFFINITY: Figure = Figure("MATRIX's affinity under Dyn-Aff, %", |it| {
    affinity(it, "dyn-aff", 0)
});
const CHANCE_AFFINITY: Figure = Figure("GRAVITY's affinity under Dynamic, %", |it| {
    affinity(it, "dynamic", 1)
});
const AFFINITY_GAIN: Figure = Figure("Points that Dyn-Aff adds to that", |it| {
    affinity(it, "dyn-aff", 1) - affinity(it, "dynamic", 1)
});
const MIX_4: Figure = Figure("Mix 4 under Dyn-Aff, s", |it| {
    mean_response(it, "4", "dyn-aff")
});
const MVA_IN_MIX_3: Figure = Figure("MVA in mix 3, Dyn-Aff-Delay over Equipartition", |it| {
    over_equipartition(it, "3", 0)
});
const MATRIX_IN_MIX_6: Figure = Figure("MATRIX in mix 6, the same", |it| {
    over_equipartition(it, "6", 1)
});
const NO_PRIORITY_1: Figure = Figure("Mix 1, Dyn-Aff-NoPri over Dyn-Aff", |it| {
    mean_response(it, "1", "dyn-aff-nopri") / mean_response(it, "1", "dyn-aff")
});
const NO_PRIORITY_4: Figure = Figure("Mix 4, the same", |it| {
    mean_response(it, "4", "dyn-aff-nopri") / mean_response(it, "4", "dyn-aff")
});
const FAR_AFFINITY: Figure = Figure("Mix 1 at s = c = 32, Dynamic over Dyn-Aff", |it| {
    modelled(it, "1", ["dynamic", "dyn-aff"])
});

const RESUME: Change = Change("A job resumes preempted threads first", |it| {
    it.model.resumes_before_tasks = true;
});
const LONGEST_ASLEEP: Change = Change("The longest asleep is woken first", |it| {
    it.model.wakes_longest_asleep = true;
});
const USEFUL_SLEEPERS: Change = Change("Sleeping workers count as having work", |it| {
    it.model.sleepers_have_work = true;
});
const LONG_SECTIONS: Change = Change("Critical sections are 100 times as long", |it| {
    (phases_of(it, App::Gravity).flatten()).for_each(|it| it.critical_ns *= 100);
});
const LOCKSTEP: Change = Change("Jobs are exact copies that start together", |it| {
    it.model = it.model.in_lockstep();
});
const SHORT_QUANTUM: Change = Change("The quantum is DYNIX's 100 ms", |it| {
    it.settings.quantum = Duration::from_millis(100);
});
const LESS_SERIAL: Change = Change("GRAVITY has half the serial work", |it| {
    (phases_of(it, App::Gravity).flatten()).for_each(|it| it.serial_ns /= 2);
});
const EVEN_SHARES: Change = Change("15 processors, which three jobs share evenly", |it| {
    it.cores = 15;
});
const BARRIERS: Change = Change("MVA has a barrier after each of 63 diagonals", |it| {
    phases_of(it, App::Mva).for_each(cut_into_diagonals);
});
const BARRIERS_AND_SLEEPERS: Change = Change("That, and sleeping workers have work", |it| {
    (BARRIERS.1)(it);
    (USEFUL_SLEEPERS.1)(it);
});

/// The same work in equal tiles, 32 to a side.
fn cut_into_diagonals(phases: &mut Vec<Phase>) {
    const SIDE: usize = 32;
    let work_ns: u64 = phases.iter().flat_map(|it| &it.threads_ns).sum();
    let diagonal = |nth: usize| Phase {
        serial_ns: 0,
        threads_ns: vec![work_ns / (SIDE * SIDE) as u64; nth.min(2 * SIDE - nth)],
        columns: None,
        critical_ns: 0,
    };
    *phases = (1..2 * SIDE).map(diagonal).collect();
}

const EXPERIMENTS: [(Figure, &[Change]); 9] = [
    (MATRIX_AFFINITY, &[RESUME]),
    (CHANCE_AFFINITY, &[LONGEST_ASLEEP]),
    (AFFINITY_GAIN, &[USEFUL_SLEEPERS, LONG_SECTIONS]),
    (MIX_4, &[SHORT_QUANTUM, LOCKSTEP, LESS_SERIAL]),
    (MVA_IN_MIX_3, &[RESUME]),
    (MATRIX_IN_MIX_6, &[EVEN_SHARES]),
    (NO_PRIORITY_1, &[LOCKSTEP]),
    (NO_PRIORITY_4, &[LESS_SERIAL]),
    (FAR_AFFINITY, &[BARRIERS, BARRIERS_AND_SLEEPERS]),
];

/// Makes every experiment, each with this many seeds.
pub fn experiments(seeds: usize) -> impl Iterator<Item = Experiment> {
    let symmetry = move || Setup::symmetry().with_seeds(1, seeds);
    (EXPERIMENTS.into_iter()).flat_map(move |(Figure(figure, read), changes)| {
        let before = read(&symmetry());
        changes.iter().map(move |Change(change, make)| {
            let mut setup = symmetry();
            make(&mut setup);
            Experiment {
                figure,
                change,
                before,
                after: read(&setup),
            }
        })
    })
}
