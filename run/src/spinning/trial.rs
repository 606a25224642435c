//! One test of whether a gang's threads spin for each other: all but a *witness* are held for a
//! millisecond or two. If they do, the witness is soon stuck in a loop. It pauses or yields there, or
//! comes back to states that it has had before, which a loop that computes never does.

use std::collections::BTreeSet;
use std::fs;

use minos_host::process::{self, State};

use crate::holding::{Holder, Thread};
use crate::registers::{self, Doing, Sample};

// In nanoseconds.
const FIRST_STEP: u64 = 150_000;
/// A witness that has used less time than this since a sample may have had no chance to move.
const LEAST_PROGRESS: u64 = 80_000;

/// This many samples of a wait show that the witness is stuck.
const WAITS: usize = 3;
/// The most samples in a trial.
const SAMPLES: usize = 6;
const RANKS_SAMPLES: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Finding {
    Stuck,
    /// It went on computing, or went to sleep.
    Free,
    /// It did not get a CPU in time.
    Unknown,
}

pub(super) enum Kind {
    Threads,
    /// Their loops are long, and keep the time in memory.
    Ranks,
    /// A team on Minos's runtime. Its members may wait for one that has yet to start, and so not for
    /// long. These are the states that they have had in earlier trials.
    Team(Vec<u64>),
}

pub(super) struct Trial {
    pub witness: Thread,
    others: Vec<Thread>,
    pub samples: Vec<Sample>,
    kind: Kind,
    /// The witness's at the last sample.
    pub cpu_time: Option<u64>,
    step: u64,
    /// None while the witness is on its way to a stop.
    next_sample: Option<u64>,
    end: u64,
    adjourned_at: Option<u64>,
}

impl Trial {
    pub fn new(witness: Thread, gang: &[Thread], kind: Kind, now: u64, end: u64) -> Self {
        Self {
            witness,
            others: gang.iter().copied().filter(|it| *it != witness).collect(),
            samples: Vec::new(),
            kind,
            cpu_time: None,
            step: FIRST_STEP,
            next_sample: Some(now + 2 * FIRST_STEP),
            end,
            adjourned_at: None,
        }
    }

    pub fn deadline(&self) -> u64 {
        match self.adjourned_at {
            Some(_) => u64::MAX,
            None => self.next_sample.map_or(self.end, |it| it.min(self.end)),
        }
    }

    /// Stops its clock until the next step. On a busy host a trial can take longer than a turn.
    pub fn adjourn(&mut self, now: u64) {
        self.adjourned_at.get_or_insert(now);
    }

    pub fn add_held(&self, held: &mut BTreeSet<Thread>) {
        held.extend(&self.others);
        held.extend(self.next_sample.is_none().then_some(self.witness));
    }

    /// Takes the next step, and gives the finding once there is one.
    pub fn advance(&mut self, holder: &Holder, now: u64) -> Option<Finding> {
        let (process, thread) = self.witness;
        if let Some(since) = self.adjourned_at.take() {
            self.end += now - since;
            self.next_sample = Some(now + self.step);
        }
        if self.next_sample.is_none() && holder.has_stopped(thread) {
            if self.take_sample().is_none() {
                return Some(Finding::Free);
            }
            self.next_sample = Some(now + self.step);
        } else if self.next_sample.take_if(|due| *due <= now).is_some()
            && !process::state(process, thread).is_ok_and(|it| it == State::Running)
        {
            return Some(self.unless_team_waits(Finding::Free));
        }
        let is_of_ranks = matches!(self.kind, Kind::Ranks);
        if self.waits().count() >= WAITS {
            Some(Finding::Stuck)
        } else if self.samples.len() >= if is_of_ranks { RANKS_SAMPLES } else { SAMPLES } {
            Some(Finding::Free)
        } else {
            (now >= self.end).then(|| self.unless_team_waits(Finding::Unknown))
        }
    }

    /// For a trial that ends early.
    fn unless_team_waits(&self, finding: Finding) -> Finding {
        let has_mostly_waited = 2 * self.waits().count() >= self.samples.len().max(1);
        match self.kind {
            Kind::Team(_) if has_mostly_waited => Finding::Stuck,
            _ => finding,
        }
    }

    /// None if its registers cannot be read.
    fn take_sample(&mut self) -> Option<()> {
        let (process, thread) = self.witness;
        let times = fs::read_to_string(format!("/proc/{process}/task/{thread}/schedstat"));
        let used = times.ok().and_then(|it| it.split(' ').next()?.parse().ok());
        let before = std::mem::replace(&mut self.cpu_time, used);
        let progress = before.zip(used).map(|it| it.1.saturating_sub(it.0));
        let sample = registers::sample(thread)?;
        // On a busy host, a rank that yields gets next to no time however long the step is.
        let is_polling = matches!(self.kind, Kind::Ranks) && sample.doing == Doing::Relaxing;
        let least = if is_polling { 1 } else { LEAST_PROGRESS };
        match progress.is_some_and(|it| it < least) {
            true => self.step *= 2,
            false => self.samples.push(sample),
        }
        Some(())
    }

    pub fn waits(&self) -> impl Iterator<Item = &Sample> {
        let is_repeat = |at: usize| {
            let (mut earlier, sample) = (self.samples[..at].iter(), self.samples[at]);
            match &self.kind {
                Kind::Ranks => earlier.any(|it| it.outline == sample.outline),
                Kind::Team(states) if states.contains(&sample.state) => true,
                _ => earlier.any(|it| it.state == sample.state),
            }
        };
        let is_wait = move |&(at, sample): &(usize, &Sample)| match sample.doing {
            Doing::Relaxing => true,
            Doing::Computing => is_repeat(at),
            Doing::InSystemCall => false,
        };
        self.samples
            .iter()
            .enumerate()
            .filter(is_wait)
            .map(|it| it.1)
    }
}

#[cfg(test)]
mod tests {
    use minos_host::{Pid, Tid};

    use super::*;

    #[test]
    fn time_spent_waiting_for_a_turn_is_not_the_trials() {
        let (witness, holder) = ((Pid::current(), Tid::current()), Holder::default());
        let mut trial = Trial::new(witness, &[witness], Kind::Ranks, 0, 10);
        trial.adjourn(4);
        trial.adjourn(500);
        assert_eq!(trial.deadline(), u64::MAX);
        assert_eq!(trial.advance(&holder, 1000), None);
        assert_eq!(trial.advance(&holder, 1005), None);
        assert_eq!(trial.advance(&holder, 1006), Some(Finding::Unknown));
    }
}
