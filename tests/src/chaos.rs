//! Random faults against real processes, in rounds that each end with an audit.
//!
//! The seed fixes which faults come in which order. Where they land is up to the kernel.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use minos_host::affinity;
use minos_policies::Policy;
use nix::sys::signal::Signal;

use crate::procfs::{self, Holdings};
use crate::{Daemon, Fixture, Process, wait_for};

/// Jobs that are never killed, so that their leaks add up. They come first.
const ELDERS: usize = 2;
const JOBS: usize = 5;
const FAULTS_PER_ROUND: usize = 500;

/// What a run has done.
#[derive(Debug, Default)]
pub struct Tally {
    /// Faults, by kind.
    pub faults: BTreeMap<&'static str, usize>,
    /// Jobs that ran to their end with every checksum right.
    pub survivors: usize,
    /// OpenMP programs that were started under `minos run`.
    pub openmp_jobs: usize,
    /// Reallocations to jobs whose final account a daemon logged. The rest die with their daemon.
    pub reallocations: u64,
}

impl Tally {
    fn total(&self) -> usize {
        self.faults.values().sum()
    }
}

struct Chaos<'a> {
    rng: Rng,
    cpus: &'a str,
    teams: &'a str,
    daemon: Daemon,
    jobs: Vec<Process>,
    /// Told to finish, and not yet waited for.
    leavers: Vec<Process>,
    tally: Tally,
}

/// Inflicts `faults` faults. `cpus` is the daemon's option that chooses its cores, and `teams` is
/// the program of `programs/teams.c`.
pub fn run(fixture: Fixture, cpus: &str, teams: &str, seed: u64, faults: usize) -> Tally {
    let daemon = Daemon::start(fixture, cpus);
    let mut chaos = Chaos {
        rng: Rng::with_seed(seed),
        cpus,
        teams,
        daemon,
        jobs: Vec::new(),
        leavers: Vec::new(),
        tally: Tally::default(),
    };
    chaos.fill_up_to(ELDERS);
    chaos.wait_until_only_elders_are_served();
    let baseline = chaos.settled_holdings();
    while chaos.tally.total() < faults {
        let end = faults.min(chaos.tally.total() + FAULTS_PER_ROUND);
        // The daemon that is audited must have lived through some faults.
        let last_restart = end - (end - chaos.tally.total()) / 3;
        chaos.fill_up_to(JOBS);
        while chaos.tally.total() < end {
            chaos.act(chaos.tally.total() < last_restart);
        }
        chaos.audit(&baseline);
    }
    chaos.jobs.iter_mut().for_each(Process::finish);
    chaos.tally.survivors += ELDERS;
    chaos.tally
}

impl Chaos<'_> {
    fn fill_up_to(&mut self, count: usize) {
        while self.jobs.len() < count {
            let job = if self.jobs.len() >= ELDERS && self.rng.u8(..3) == 0 {
                self.tally.openmp_jobs += 1;
                let size = self.rng.u8(2..9).to_string();
                self.daemon.job_with(&["run", self.teams, &size, "5"])
            } else {
                self.daemon.job(&format!("checked {}", self.rng.u64(..)))
            };
            self.jobs.push(job);
        }
    }

    fn act(&mut self, may_restart: bool) {
        // The pause is part of the fault: it lets the jobs get somewhere new.
        thread::sleep(Duration::from_micros(self.rng.u64(..4000)));
        let (any, mortal) = (self.rng.usize(..JOBS), self.rng.usize(ELDERS..JOBS));
        let fault = match self.rng.u32(..1000) {
            0..150 => {
                let mut job = self.jobs.remove(mortal);
                job.signal(Signal::SIGKILL);
                job.kill();
                assert!(!job.stderr().contains("panicked"));
                Some("job killed")
            }
            150..350 => {
                self.jobs[any].signal(Signal::SIGSTOP);
                Some("job stopped")
            }
            350..450 => {
                self.jobs[any].tell("fork");
                Some("fork")
            }
            450..470 => {
                self.daemon.process.signal(Signal::SIGSTOP);
                Some("daemon stopped")
            }
            470..475 if may_restart => {
                // Unlike a restart alone, this fails if the daemon has crashed.
                self.daemon.process.signal(Signal::SIGKILL);
                self.restart_daemon();
                Some("daemon killed")
            }
            475..477 if may_restart => {
                self.daemon.process.signal(Signal::SIGCONT);
                self.daemon.process.signal(Signal::SIGTERM);
                self.daemon.process.succeed();
                self.restart_daemon();
                Some("daemon terminated")
            }
            477 => {
                self.daemon.process.signal(Signal::SIGSTOP);
                thread::sleep(Duration::from_millis(700));
                Some("daemon stopped until its jobs give up")
            }
            478..500 => {
                self.dismiss(mortal);
                None
            }
            _ => {
                self.daemon.process.signal(Signal::SIGCONT);
                self.jobs[any].signal(Signal::SIGCONT);
                None
            }
        };
        self.fill_up_to(JOBS);
        if let Some(fault) = fault {
            *self.tally.faults.entry(fault).or_default() += 1;
        }
    }

    fn dismiss(&mut self, index: usize) {
        let mut job = self.jobs.remove(index);
        job.signal(Signal::SIGCONT);
        job.tell("stop");
        self.leavers.push(job);
    }

    fn restart_daemon(&mut self) {
        self.daemon.process.kill();
        let log = self.daemon.process.stderr();
        let counts = log
            .split_whitespace()
            .filter_map(|word| word.strip_prefix("reallocations="));
        self.tally.reallocations += counts.filter_map(|it| it.parse::<u64>().ok()).sum::<u64>();
        let policy = self.rng.choice(Policy::all()).expect("there are policies");
        self.daemon
            .restart_with(&format!("{} --policy {policy}", self.cpus));
    }

    fn wait_until_only_elders_are_served(&self) {
        let mut elders = Vec::from_iter(self.jobs.iter().map(|job| job.pid().0));
        elders.sort_unstable();
        let served = || {
            let mut pids = Vec::from_iter(self.daemon.status().jobs.iter().map(|job| job.pid));
            pids.sort_unstable();
            pids
        };
        wait_for("only the elders are jobs", served, |pids| *pids == elders);
        self.jobs.iter().for_each(Process::wait_for_progress);
    }

    fn holdings(&self) -> Vec<Holdings> {
        let processes = self.jobs.iter().chain([&self.daemon.process]);
        processes.map(|it| procfs::holdings(it.pid())).collect()
    }

    fn settled_holdings(&self) -> Vec<Holdings> {
        // A job that was welcomed late has yet to map its region.
        let is_mapped = |all: &Vec<Holdings>| all.iter().all(|it| it.shared_mappings >= 3);
        wait_for("every region is mapped", || self.holdings(), is_mapped)
    }

    fn audit(&mut self, baseline: &[Holdings]) {
        self.daemon.process.signal(Signal::SIGCONT);
        self.jobs
            .iter_mut()
            .for_each(|job| job.signal(Signal::SIGCONT));
        (ELDERS..JOBS).rev().for_each(|index| self.dismiss(index));
        self.tally.survivors += self.leavers.len();
        self.leavers.drain(..).for_each(|mut job| job.succeed());
        self.wait_until_only_elders_are_served();

        wait_for(
            &format!("the elders and the daemon hold no more than {baseline:?}"),
            || self.holdings(),
            |now| {
                now.iter()
                    .zip(baseline)
                    .all(|(now, then)| now.is_within(then))
            },
        );

        self.jobs
            .iter_mut()
            .for_each(|job| job.signal(Signal::SIGSTOP));
        let mut newcomer = self.daemon.job("hungry");
        let cores = self.daemon.status().cores.len();
        self.daemon.wait_for_cores(&newcomer, cores);
        newcomer.finish();
        self.jobs
            .iter_mut()
            .for_each(|job| job.signal(Signal::SIGCONT));

        self.daemon.process.signal(Signal::SIGKILL);
        for job in &self.jobs {
            procfs::wait_until_unpinned(job.pid(), &affinity::allowed().unwrap());
            job.wait_for_progress();
        }
        self.restart_daemon();
    }
}
