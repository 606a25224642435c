//! One replication of one mix under one scheduler.

use std::os::fd::BorrowedFd;
use std::path::Path;

use minos_host::CpuSet;
use minos_protocol::status::JobStatus;
use minosd::{Config, Loopback, TenureLog, Tenures};

use super::{Account, Experiment, JobResult, Mix, Run, Tenure, Timeline, accounts};
use crate::counters::Counted;
use crate::job::{Batch, Finished, Launcher, Outcome, Workload};
use crate::{Error, Scheduler};

/// What an experiment's replications share.
pub(super) struct Trials<'a> {
    pub experiment: &'a Experiment,
    pub launcher: &'a Launcher,
    pub cpus: &'a CpuSet,
    pub stop: BorrowedFd<'a>,
    pub notes: &'a mut Vec<String>,
}

impl Trials<'_> {
    pub fn run(&mut self, mix: &Mix, scheduler: Scheduler) -> Result<Run, Error> {
        let experiment = self.experiment;
        let workloads = mix.workloads(experiment.scale, experiment.seed);
        let run_jobs = |socket: &Path| {
            let batch = Batch {
                launcher: self.launcher,
                socket,
                cpus: self.cpus,
                stop: self.stop,
                is_steady: experiment.steady,
                is_counted: true,
            };
            batch.run(&workloads)
        };
        let (outcome, departures, timeline) = match scheduler {
            Scheduler::Linux => {
                let empty = tempfile::Builder::new().prefix("minos-").tempdir()?;
                (run_jobs(&empty.path().join("absent.sock"))?, None, None)
            }
            Scheduler::Minos(policy) => {
                let log = TenureLog::new(Timeline::MOST_TENURES);
                let mut config = Config::default();
                config.policy = policy;
                config.cpus = experiment.cpus.clone();
                config.yield_delay = experiment.yield_delay;
                // Every trial must have the same cores.
                config.avoids_busy_cpus = false;
                config.tenures = Some(log.clone());
                let daemon = Loopback::start(config)?;
                let outcome = run_jobs(daemon.socket())?;
                let departures = accounts::departures(&daemon, &outcome.finished);
                let timeline = timeline(&outcome, &log.take());
                (outcome, Some(departures), Some(timeline))
            }
        };

        let mut jobs = Vec::new();
        for (position, &workload) in workloads.iter().enumerate() {
            let own = outcome.finished.iter().filter(|it| it.position == position);
            let result = |job| self.result(scheduler, workload, job, departures.as_deref());
            let completions = Vec::from_iter(own.map(result));
            let alone = |job: &JobResult| Run::new(mix.clone(), scheduler, vec![job.clone()]);
            for pair in completions.windows(2) {
                alone(&pair[0]).agrees_with(&alone(&pair[1]))?;
            }
            // Completions in one replication share their rivals, so they make no interval.
            jobs.extend(JobResult::mean(&completions).map(|mean| JobResult {
                response_ci95_s: None,
                ..mean
            }));
        }
        Ok(Run {
            timeline,
            ..Run::new(mix.clone(), scheduler, jobs)
        })
    }

    fn result(
        &mut self,
        scheduler: Scheduler,
        workload: Workload,
        job: &Finished,
        departures: Option<&[JobStatus]>,
    ) -> JobResult {
        let account = match departures.map(|all| accounts::of(job, all)) {
            None => Account::default(),
            Some(Ok(usage)) => usage.into(),
            Some(Err(gap)) => {
                let app = workload.app;
                self.note(format!(
                    "Under {scheduler}, {app} {gap}. Its account is unavailable, and its run's \
                     response times do not show the policy alone."
                ));
                Account::default()
            }
        };
        let counts = job.counters.as_ref().map(Counted::of).unwrap_or_default();
        counts.notes.into_iter().for_each(|note| self.note(note));
        JobResult {
            checksum: Some(job.output.checksum.clone()),
            counters: counts.values,
            ..JobResult::new(workload, job.response.as_secs_f64(), account)
        }
    }

    fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}

fn timeline(outcome: &Outcome, log: &Tenures) -> Timeline {
    let seconds = |time: u64| time.saturating_sub(outcome.start) as f64 / 1e9;
    let tenures = log.finished.iter().filter_map(|tenure| {
        Some(Tenure {
            core: tenure.core,
            job: *outcome.positions.get(&tenure.pid)?,
            start_s: seconds(tenure.start),
            end_s: seconds(tenure.end),
            rule: Some((tenure.rule).map_or_else(|| "hand-off".into(), |rule| rule.to_string())),
        })
    });
    let known_until_s = log.first_missed.map_or(f64::INFINITY, seconds);
    Timeline::new(tenures.collect(), known_until_s)
}
