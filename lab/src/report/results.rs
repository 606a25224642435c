//! Choosing among saved results.

use minos_apps::App;

use crate::calibrate::Profile;
use crate::mix::{self, Machine, Method, Mix};
use crate::store::Store;
use crate::{Error, Scheduler, grain, paper, penalties, profile};

/// The fullest saved result of each kind, and the newest among equals.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Results {
    /// This host against the Symmetry.
    pub calibration: Option<Profile>,
    /// This host's Table 1.
    pub penalties: Option<penalties::Report>,
    /// The policies on this host's cores, at each grain.
    pub grain: Option<grain::Report>,
    /// Figures 2 to 4.
    pub parallelism: Option<profile::Report>,
    /// Constant mixes on the simulated Symmetry, with the paper's processors.
    pub symmetry: Option<mix::Report>,
    /// Mixes measured on real cores.
    pub host: Option<mix::Report>,
    /// Mixes measured on virtual cores.
    pub virtual_cores: Option<mix::Report>,
    /// Mixes simulated with this host's costs.
    pub simulated_host: Option<mix::Report>,
}

/// How many of the paper's pairs of mix and policy `report` has run at least `times` times.
fn coverage(report: &mix::Report, times: usize) -> usize {
    let runs = report
        .results
        .iter()
        .filter(|run| run.replications >= times);
    runs.filter(|run| run.mix.number().is_some() && run.policy.is_published())
        .count()
}

/// Among equals, the one that came first stays.
fn keep_fuller<T, F: Ord>(kept: &mut Option<T>, offered: T, fullness: impl Fn(&T) -> F) {
    if kept.as_ref().map(&fullness) < Some(fullness(&offered)) {
        *kept = Some(offered);
    }
}

impl Results {
    /// Fails on a file that cannot be read, so that no figure silently comes from an older one.
    pub fn load(store: &Store) -> Result<Self, Error> {
        Self::load_having(store, &[])
    }

    /// The same, but if some mixes are `wanted`, runs count only from files that have one of them.
    pub fn load_having(store: &Store, wanted: &[Mix]) -> Result<Self, Error> {
        let mut results = Self::default();
        for report in store.each::<mix::Report>()? {
            let report = report?;
            if wanted.is_empty() || report.results.iter().any(|run| wanted.contains(&run.mix)) {
                results.offer(report);
            }
        }
        for profile in store.each::<profile::Report>()? {
            keep_fuller(&mut results.parallelism, profile?, |it| it.results.len());
        }
        for report in store.each::<grain::Report>()? {
            // Past these numbers, to be new matters more than to be large.
            keep_fuller(&mut results.grain, report?, |it| {
                let size = (it.grains_us().len().min(5), it.rounds.min(10));
                (!it.is_customised, it.cpus.len() > 1, size)
            });
        }
        results.calibration = store.newest()?;
        results.penalties = store.newest()?;
        Ok(results)
    }

    fn offer(&mut self, report: mix::Report) {
        let is_as_in_the_paper = report.steady && report.cores == paper::PROCESSORS;
        let place = match (report.method, report.machine) {
            (Method::Simulated, Machine::Symmetry) if is_as_in_the_paper => &mut self.symmetry,
            (_, Machine::Symmetry) => return,
            (Method::Simulated, Machine::Host) => &mut self.simulated_host,
            (Method::Measured, Machine::Host) if report.virtual_cpus => &mut self.virtual_cores,
            (Method::Measured, Machine::Host) => &mut self.host,
        };
        keep_fuller(place, report, |it| (coverage(it, 2), coverage(it, 1)));
    }

    /// Whether the usual jobs have been timed at enough grains to show a trend.
    pub fn has_all_grains(&self) -> bool {
        (self.grain.as_ref()).is_some_and(|it| !it.is_customised && it.grains_us().len() >= 3)
    }

    /// Whether every application has been profiled.
    pub fn has_all_profiles(&self) -> bool {
        (self.parallelism.as_ref()).is_some_and(|it| it.results.len() >= App::ALL.len())
    }

    /// Whether the Symmetry has run every mix under every policy.
    pub fn has_all_of_symmetry(&self) -> bool {
        is_whole(self.symmetry.as_ref(), 1)
    }

    /// Whether the host has, and more than once.
    pub fn has_all_of_host(&self) -> bool {
        is_whole(self.host.as_ref(), 2)
    }
}

fn is_whole(report: Option<&mix::Report>, times: usize) -> bool {
    let policies = Scheduler::all().filter(|it| it.is_published()).count();
    report.is_some_and(|it| coverage(it, times) >= Mix::all().count() * policies)
}
