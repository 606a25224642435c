//! Giving up cores that do not shorten a team's rounds.
//!
//! Eight equal chunks take two rounds on seven cores, as they do on four. Nothing says that the chunks
//! are equal, so the job tries the smaller number, and keeps to it only if as much work gets done.

use minos_protocol::{Core, Phase};

use crate::cores::{Link, State};

// In nanoseconds.
/// How long a limit lasts while other jobs ask for more, and while they do not.
const WHILE_WANTED: u64 = 400_000_000;
const WHILE_UNWANTED: u64 = 100_000_000;
/// The pause after a limit that slowed the team.
const AFTER_FAILURE: u64 = 1_000_000_000;

/// Two rates of work that differ by less than this factor are the same.
const TOLERANCE: f64 = 1.1;

/// One round of the monitor's.
#[derive(Clone, Copy)]
struct Sight {
    now: u64,
    /// Zero between regions.
    members: usize,
    cores: usize,
    /// The mean number of cores with work. None if cores came or went.
    at_work: Option<f64>,
    is_another_asking: bool,
}

#[derive(Clone, Copy)]
struct Trial {
    start: Sight,
    limit: usize,
    before: f64,
    /// A running mean of the cores with work.
    since: f64,
}

#[derive(Default)]
pub(super) struct Spare {
    trial: Option<Trial>,
    next_trial: u64,
    /// The last round's time, and each held core's idle time then.
    last: (u64, Vec<(Core, u64)>),
}

impl Spare {
    pub fn make_round<T>(&mut self, state: &mut State<T>, members: usize, now: u64) {
        let link = state.link().clone();
        let Some(daemon) = &link.daemon else {
            return *self = Self::default();
        };
        let cores = state.cores();
        if self.trial.is_none() && enough_for(members, cores) == cores {
            return self.last.1.clear();
        }
        let sight = Sight {
            now,
            members,
            cores,
            at_work: self.measure(&link, now),
            is_another_asking: daemon.board.asking() > usize::from(self.trial.is_none()),
        };
        self.judge(sight);
        state.limit_cores(self.trial.map(|it| it.limit));
    }

    fn measure(&mut self, link: &Link, now: u64) -> Option<f64> {
        let held = (link.region.cores())
            .filter(|(_, slot)| matches!(slot.word().load().phase(), Phase::Busy | Phase::Willing));
        let idle = held.map(|(core, slot)| (core, slot.idle().total(now)));
        let (then, before) = std::mem::replace(&mut self.last, (now, idle.collect()));
        let mut pairs = self.last.1.iter().zip(&before);
        let idle = pairs.try_fold(0.0, |sum, (now, then)| {
            let idle = now.1.checked_sub(then.1).filter(|_| now.0 == then.0)?;
            Some(sum + idle as f64)
        })?;
        (before.len() == self.last.1.len())
            .then(|| before.len() as f64 - idle / (now - then) as f64)
    }

    fn judge(&mut self, sight: Sight) {
        let Some(trial) = &mut self.trial else {
            let limit = enough_for(sight.members, sight.cores);
            let is_due = sight.is_another_asking && sight.now >= self.next_trial;
            let would_fit = |at_work: &f64| *at_work <= TOLERANCE * limit as f64;
            let before = sight.at_work.filter(would_fit);
            self.trial = (before.filter(|_| is_due && limit < sight.cores)).map(|before| Trial {
                start: sight,
                limit,
                before,
                since: before,
            });
            return;
        };
        trial.since += (sight.at_work.unwrap_or(trial.since) - trial.since) / 4.0;
        let has_failed = TOLERANCE * trial.since < trial.before;
        if has_failed {
            self.next_trial = sight.now + AFTER_FAILURE;
        }
        let length = match sight.is_another_asking {
            true => WHILE_WANTED,
            false => WHILE_UNWANTED,
        };
        // Turns are not ended above the limit, so a member that keeps its core ends the trial.
        let is_ignored = sight.cores > trial.limit;
        if is_ignored {
            self.next_trial = self.next_trial.max(sight.now + WHILE_UNWANTED);
        }
        let is_another_team = ![0, trial.start.members].contains(&sight.members);
        if has_failed || is_ignored || is_another_team || sight.now >= trial.start.now + length {
            self.trial = None;
        }
    }
}

/// The fewest cores on which equal chunks take as many rounds as on `cores`.
fn enough_for(members: usize, cores: usize) -> usize {
    match (1..members).contains(&cores) {
        true => members.div_ceil(members.div_ceil(cores)),
        false => cores,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A team of eight beside a job that always asks.
    fn sight(milliseconds: u64, cores: usize, at_work: f64) -> Sight {
        Sight {
            now: milliseconds * 1_000_000,
            members: 8,
            cores,
            at_work: Some(at_work),
            is_another_asking: true,
        }
    }

    fn limits(sights: &[Sight]) -> Vec<Option<usize>> {
        let mut spare = Spare::default();
        Vec::from_iter(sights.iter().map(|&sight| {
            spare.judge(sight);
            spare.trial.map(|it| it.limit)
        }))
    }

    #[test]
    fn only_cores_that_save_a_round_are_needed() {
        let enough = Vec::from_iter((0..10).map(|cores| enough_for(8, cores)));
        assert_eq!(enough, [0, 1, 2, 3, 4, 4, 4, 4, 8, 9]);
    }

    #[test]
    fn equal_chunks_keep_to_fewer_cores_and_then_ask_again() {
        let sights = [sight(0, 7, 4.0), sight(390, 4, 3.9), sight(400, 4, 3.9)];
        assert_eq!(limits(&sights), [Some(4), Some(4), None]);
    }

    #[test]
    fn cores_that_have_work_or_that_nobody_wants_are_kept() {
        let unwanted = Sight {
            is_another_asking: false,
            ..sight(0, 7, 4.0)
        };
        assert_eq!(limits(&[sight(0, 7, 6.5), unwanted]), [None, None]);
    }

    #[test]
    fn limit_that_slows_the_team_ends_and_is_not_tried_again_soon() {
        let slowed = [10, 20].map(|it| sight(it, 4, 3.0));
        let later = [30, 1020].map(|it| sight(it, 7, 4.0));
        assert_eq!(
            limits(&[&[sight(0, 7, 4.0)][..], &slowed, &later].concat()),
            [Some(4), Some(4), None, None, Some(4)]
        );
    }

    #[test]
    fn limit_ends_if_it_is_ignored_or_the_team_changes() {
        let wider = Sight {
            members: 12,
            ..sight(10, 4, 4.0)
        };
        for next in [sight(10, 5, 4.0), wider] {
            assert_eq!(limits(&[sight(0, 7, 4.0), next]), [Some(4), None]);
        }
    }
}
