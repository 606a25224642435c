//! Rounds in which the modes take turns.

use std::time::{Duration, Instant};

use minos_host::text::printable;
use serde::Serialize;

use super::figures::Figures;
use super::mode::Mode;
use super::outputs::Outputs;
use super::progress::Progress;
use super::trial::{Rig, Setback};
use super::verdict;
use crate::layout::{WIDTH, shorten};
use crate::output::Failure;

/// How much of each of a failed command's outputs is shown.
const LAST_LINES: usize = 20;

/// A command to compare.
#[derive(Clone)]
pub struct Subject {
    /// What the report calls it.
    pub label: String,
    /// For `sh -c`.
    pub script: String,
    /// Whether it joins the daemon by itself, with no `minos run`.
    pub is_linked: bool,
}

impl Subject {
    pub fn typed(script: impl Into<String>) -> Self {
        let script = script.into();
        Self {
            label: script.clone(),
            script,
            is_linked: false,
        }
    }
}

#[derive(Clone)]
pub struct Experiment {
    pub title: String,
    pub subjects: Vec<Subject>,
    pub modes: Vec<Mode>,
    pub rounds: usize,
    /// For each run.
    pub timeout: Option<Duration>,
    /// No round starts that would probably end after this long.
    pub budget: Option<Duration>,
}

/// What came of an [`Experiment`].
#[derive(Serialize)]
pub struct Comparison {
    pub title: String,
    pub rounds: usize,
    pub timeout_s: Option<f64>,
    pub commands: Vec<Outputs>,
    pub modes: Vec<Figures>,
    pub best_alternative: Option<Mode>,
    pub conclusion: String,
}

impl Experiment {
    pub fn measure(&self, rig: &Rig<'_>) -> Result<Comparison, Failure> {
        let obstacle = |mode: Mode| mode.obstacle(self.subjects.len(), rig.cpus.len());
        let mut runs = vec![Vec::new(); self.modes.len()];
        let mut order = Vec::from_iter(0..self.modes.len());
        order.retain(|&at| obstacle(self.modes[at]).is_none());
        if order.is_empty() {
            let reason = |&it| format!("{it} is unavailable: {}", obstacle(it).unwrap_or_default());
            let reasons = Vec::from_iter(self.modes.iter().map(reason));
            return Err(Failure::new(reasons.join("; "), "leave --mode out"));
        }

        let progress = Progress::new(&self.title, self.rounds * order.len());
        let (start, mut longest, mut rounds) = (Instant::now(), Duration::ZERO, 0);
        while rounds < self.rounds {
            rounds += 1;
            let round_start = Instant::now();
            for &at in &order {
                let mode = self.modes[at];
                progress.begin(rounds, self.rounds, mode);
                let responses = (rig.run(&self.subjects, mode, self.timeout))
                    .map_err(|setback| explain(setback, &self.subjects, mode, rounds))?;
                progress.end(&responses);
                runs[at].push(responses);
            }
            // So that neither a drift nor a cold cache favours one mode.
            order.rotate_left(1);
            longest = longest.max(round_start.elapsed());
            if self.budget.is_some_and(|it| start.elapsed() + longest > it) {
                break;
            }
        }

        let by_mode = Vec::from_iter(self.modes.iter().copied().zip(runs));
        let commands = self.subjects.iter().enumerate();
        let commands =
            Vec::from_iter(commands.map(|(at, it)| Outputs::of(&it.label, at, &by_mode)));
        let modes = by_mode.iter();
        let modes = Vec::from_iter(modes.map(|(it, runs)| Figures::of(*it, runs, obstacle(*it))));
        Ok(Comparison {
            title: self.title.clone(),
            rounds,
            timeout_s: self.timeout.map(|it| it.as_secs_f64()),
            best_alternative: verdict::best_alternative(&modes).map(|it| it.mode),
            conclusion: verdict::conclusion(&modes, &commands),
            commands,
            modes,
        })
    }
}

pub fn explain(setback: Setback, subjects: &[Subject], mode: Mode, round: usize) -> Failure {
    let (position, ending) = match setback {
        Setback::Command(position, ending) => (position, ending),
        Setback::Other(error) => return error.into(),
    };
    let status = ending.failure.unwrap_or_default();
    let mut error = format!(
        "command {} failed under {mode} in round {round} ({status})\n  {}",
        position + 1,
        shorten(&printable(&subjects[position].label), WIDTH - 2),
    );
    for (name, tail) in ["output", "error"].into_iter().zip(&ending.tails) {
        let lines = Vec::from_iter(tail.lines());
        if !lines.is_empty() {
            error += &format!("\nthe end of its standard {name}:");
        }
        for line in &lines[lines.len().saturating_sub(LAST_LINES)..] {
            error += &format!("\n  | {}", printable(&line.replace('\t', "    ")));
        }
    }
    let help = match mode {
        _ if status.ends_with(": 127") => {
            "put each command and its arguments in one pair of quotes, and check your PATH"
        }
        Mode::Minos => "try it alone under `minos run`; if only that fails, please report it",
        _ => "each command must succeed again and again, beside the others, with no input",
    };
    Failure::new(error, help)
}
