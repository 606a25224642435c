//! Running a mix once with each seed, and the means over those runs.

use std::panic::resume_unwind;
use std::thread;

use minos_policies::{Policy, Terms, Time};

use super::{Program, Setup, engine};
use crate::Estimate;
use crate::mix::{Account, Timeline};

/// In a constant mix, how many jobs the slowest place finishes with each seed.
pub(super) const STEADY_COMPLETIONS: usize = 2;

/// What one mix under one policy gave, over all the seeds.
pub(crate) struct Played {
    /// In the mix's order.
    pub jobs: Vec<PlayedJob>,
    /// With the first seed.
    pub timeline: Timeline,
}

/// One place in the mix.
pub(crate) struct PlayedJob {
    /// The interval is over the seeds.
    pub response_s: Estimate,
    pub account: Account,
    pub completions: usize,
}

impl PlayedJob {
    /// There must be a seed, and a finished job for each.
    fn of(seeds: &[&[Terms]]) -> Self {
        let mean = |values: &[f64]| Estimate::of(values).map(|it| it.mean);
        let over_seeds = |figure: fn(&Terms) -> Option<f64>| {
            let means = seeds.iter().map(|it| it.iter().filter_map(figure));
            Estimate::of(&Vec::from_iter(
                means.filter_map(|it| mean(&Vec::from_iter(it))),
            ))
        };
        let figure = |figure| over_seeds(figure).map(|it| it.mean);
        let response_s = over_seeds(|it| Some(it.elapsed.as_secs_f64()));
        let response_s = response_s.expect("a run ends when every place has finished a job");
        let reallocations = figure(|it| Some(it.reallocations as f64));
        Self {
            response_s,
            account: Account {
                elapsed_s: Some(response_s.mean),
                work_s: figure(|it| Some(it.work.as_secs_f64())),
                waste_s: figure(|it| Some(it.waste.as_secs_f64())),
                reallocations: reallocations.map(|it| it.round() as u64),
                affinity_percent: figure(|it| it.affinity_percent),
                average_allocation: figure(|it| Some(it.average_allocation)),
                ..Account::default()
            },
            completions: seeds.iter().map(|it| it.len()).sum(),
        }
    }
}

impl Setup {
    /// Runs `programs` side by side, once with each seed.
    pub(crate) fn play(&self, programs: &[Program<'_>], policy: Policy, steady: bool) -> Played {
        let completions = steady.then_some(STEADY_COMPLETIONS);
        let mut outcomes = in_parallel(self.seeds, |nth| {
            let seed = self.first_seed.wrapping_add(nth as u64);
            engine::run(self, programs, policy, completions, seed)
        });
        let of_place =
            |place: usize| Vec::from_iter(outcomes.iter().map(|it| &it.finished[place][..]));
        Played {
            jobs: Vec::from_iter((0..programs.len()).map(|it| PlayedJob::of(&of_place(it)))),
            timeline: outcomes.swap_remove(0).timeline,
        }
    }

    /// When each of `programs` starts, the first at zero.
    pub(super) fn starts(
        &self,
        programs: &[Program<'_>],
        steady: bool,
        random: &mut fastrand::Rng,
    ) -> Vec<Time> {
        let least_work_ns = programs.iter().map(Program::work_ns).reduce(f64::min);
        let shortest_ns = least_work_ns.unwrap_or(0.0) * programs.len() as f64 / self.cores as f64;
        let range_ns = shortest_ns * self.model.stagger(steady);
        let starts = Vec::from_iter(programs.iter().map(|_| (random.f64() * range_ns) as u64));
        let first = starts.iter().min().unwrap_or(&0);
        starts.iter().map(|it| Time(it - first)).collect()
    }
}

/// The results of `work` for 0 to `count`. Every thread has ended on return, since a live
/// experiment can hold back Ctrl-C only in a process that has no other.
fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let each = count.div_ceil(thread::available_parallelism().map_or(1, usize::from));
    let part = |first: usize| Vec::from_iter((first..count.min(first + each)).map(&work));
    thread::scope(|scope| {
        let start = |first| thread::Builder::new().spawn_scoped(scope, move || part(first));
        let threads = Vec::from_iter((0..count).step_by(each).map(|first| (first, start(first))));
        let results = threads
            .into_iter()
            .flat_map(|(first, thread)| match thread {
                Ok(thread) => thread.join().unwrap_or_else(|it| resume_unwind(it)),
                Err(_) => part(first),
            });
        results.collect()
    })
}
