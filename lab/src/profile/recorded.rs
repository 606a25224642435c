//! A command's recording, as it is saved.

use std::borrow::Cow;
use std::path::Path;

use minos_apps::Phase;
use minos_host::text::printable;
use serde::{Deserialize, Serialize};

use super::fold;
use crate::simulate::{Program, Setup};
use crate::store::Record;

/// A year of CPU time. It keeps the simulated clock far from its end.
const MOST_WORK_NS: u128 = 365 * 86_400_000_000_000;

/// The most threads and barriers of one simulated job, which bounds the time to simulate it.
const MOST_STEPS: usize = 4_000_000;

/// One run of a command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recorded {
    /// Rises when a field goes or changes its meaning.
    pub version: u32,
    /// The program and its arguments. Untrusted text.
    pub command: Vec<String>,
    /// Where it ran. Untrusted text.
    pub directory: String,
    /// How many cores it was told that it had.
    pub cores: usize,
    /// What the recorder saw of it.
    pub seen: Seen,
    /// How many of the command's phases are added up in each one here.
    pub folded: usize,
    /// How many times the phases run. Their durations have been divided by this.
    pub repeat: usize,
    /// Each begins when the one before it has ended.
    pub phases: Vec<Phase>,
}

/// Where a command's CPU time went, in seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seen {
    /// The CPUs that it really had.
    pub host_cores: usize,
    /// How long it took there, while it was being recorded.
    pub elapsed_s: f64,
    /// The processes that started a team on Minos's OpenMP runtime.
    pub openmp_processes: usize,
    /// The work of their teams, and of the threads that led them.
    pub openmp_s: f64,
    /// The processes that link libminos.
    pub linked_processes: usize,
    /// Their work.
    pub linked_s: f64,
    /// The work of all other processes, which the phases have as serial.
    pub other_processes_s: f64,
    /// The least that OpenMP processes did in other threads, which the phases lack.
    pub other_threads_s: f64,
}

impl Recorded {
    /// The most durations that one holds. Its file then has about 3 MB.
    pub(super) const MOST_NUMBERS: usize = 300_000;

    /// `sums` are phases in each of which `folded` of the command's are added up.
    pub(super) fn new(
        command: Vec<String>,
        directory: &Path,
        cores: usize,
        seen: Seen,
        (mut phases, folded): (Vec<Phase>, u64),
    ) -> Self {
        let folded = usize::try_from(folded).unwrap_or(usize::MAX);
        let repeat = folded.min(MOST_STEPS / steps(&phases).max(1)).max(1);
        for phase in &mut phases {
            let times = phase.threads_ns.iter_mut().chain([&mut phase.serial_ns]);
            times.for_each(|time| *time = (*time + repeat as u64 / 2) / repeat as u64);
        }
        // Some kernels count no time at all for a command that is over within a tick.
        (phases.iter_mut().take(1)).for_each(|it| it.serial_ns = it.serial_ns.max(1));
        Self {
            version: Self::VERSION,
            command,
            directory: directory.to_string_lossy().into(),
            cores,
            seen,
            folded,
            repeat,
            phases,
        }
    }

    pub(crate) fn program(&self) -> Program<'_> {
        Program {
            phases: &self.phases,
            repeat: self.repeat,
            app: None,
        }
    }

    /// The program's name, fit for a terminal.
    pub fn name(&self) -> String {
        let program = self.command.first().and_then(|it| it.rsplit('/').next());
        printable(program.unwrap_or_default())
    }

    /// A line for `sh` that runs the command where it was recorded, with teams of the same size.
    pub fn script(&self) -> String {
        let words = Vec::from_iter(self.command.iter().map(|it| quoted(it)));
        format!(
            "cd {} && export OMP_NUM_THREADS={} && exec {}",
            quoted(&self.directory),
            self.cores,
            words.join(" ")
        )
    }

    /// What a reader must know about a simulation of it on `cores` cores.
    pub fn notes(&self, cores: usize) -> Vec<String> {
        let seen = &self.seen;
        let total = seen.openmp_s + seen.linked_s + seen.other_processes_s;
        let matters = |seconds: f64| seconds > total / 100.0;
        let processes = |count| format!("{count} process{}", if count == 1 { "" } else { "es" });
        let mut notes = Vec::new();
        if seen.openmp_processes > 0 {
            notes.push(format!(
                "Measured {:.3}s of CPU from barrier to barrier in {} with OpenMP teams.",
                seen.openmp_s,
                processes(seen.openmp_processes)
            ));
        }
        if seen.linked_processes > 0 {
            notes.push(format!(
                "Sampled {:.3}s of CPU in {} with libminos. Phases of a few milliseconds show too \
                 little parallelism.",
                seen.linked_s,
                processes(seen.linked_processes)
            ));
        }
        let is_blind = notes.is_empty();
        if is_blind {
            notes.push(format!(
                "No team of GCC's OpenMP and no libminos was seen, so all {total:.3}s of CPU are \
                 taken as serial, even if threads or processes shared them."
            ));
            let busy = total / seen.elapsed_s;
            if busy > 1.1 {
                notes.push(format!(
                    "It kept {busy:.1} CPUs busy, so it has parallelism that this recording lacks."
                ));
            }
        } else if matters(seen.other_processes_s) {
            notes.push(format!(
                "Another {:.3}s of CPU, in other processes or at exit, are taken as serial.",
                seen.other_processes_s
            ));
        }
        if matters(seen.other_threads_s) {
            notes.push(format!(
                "At least {:.3}s of CPU in threads outside OpenMP are left out.",
                seen.other_threads_s
            ));
        }
        if self.folded > 1 {
            notes.push(format!(
                "To bound its size, like phases are averaged {} at a time, which loses their order.",
                self.folded
            ));
        }
        if self.folded > self.repeat {
            notes.push(format!(
                "To bound the simulation, its phases are {:.1} times as long and as few as they were.",
                self.folded as f64 / self.repeat as f64
            ));
        }
        if cores > self.cores && !is_blind {
            notes.push(format!(
                "It was recorded with --cpus {}, and may not use more. Record it with --cpus {cores}.",
                self.cores
            ));
        }
        notes
    }
}

fn steps(phases: &[Phase]) -> usize {
    phases.iter().map(|it| it.threads_ns.len() + 1).sum()
}

/// `word` as `sh` must be given it.
pub fn quoted(word: &str) -> Cow<'_, str> {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "-_./,:=+@%".contains(it);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")).into(),
    }
}

impl Record for Recorded {
    const KIND: &'static str = "command";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if self.command.is_empty() || !(1..=Setup::MOST_CORES).contains(&self.cores) {
            return Err("its command or its cores are missing".into());
        }
        let steps = steps(&self.phases).saturating_mul(self.repeat);
        let numbers: usize = self.phases.iter().map(fold::size).sum();
        if steps > MOST_STEPS || numbers > Self::MOST_NUMBERS {
            return Err("it has more phases than a recording can".into());
        }
        let times = (self.phases.iter()).flat_map(|it| it.threads_ns.iter().chain([&it.serial_ns]));
        let work = times.map(|&it| u128::from(it)).sum::<u128>() * self.repeat as u128;
        let is_plain = |it: &Phase| *it == super::phase(it.serial_ns, it.threads_ns.clone());
        match (1..=MOST_WORK_NS).contains(&work) && self.phases.iter().all(is_plain) {
            true => Ok(()),
            false => Err("its threads are out of range".into()),
        }
    }
}
