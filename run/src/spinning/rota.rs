//! Turns between the gangs of one command.

use std::collections::VecDeque;

use minos_host::Pid;

/// As long as the daemon's turns are by default, in nanoseconds.
const TURN: u64 = 60_000_000;

#[derive(Default)]
pub(super) struct Rota {
    queue: VecDeque<Pid>,
    turn_ends: u64,
}

impl Rota {
    /// Those of `gangs` that must wait, given each one's width and the job's `cores`.
    pub fn waiting(&mut self, gangs: &[(Pid, usize)], cores: usize, now: u64) -> Vec<Pid> {
        let width = |id: Pid| gangs.iter().find(|it| it.0 == id).map(|it| it.1);
        let first = self.queue.front().copied();
        self.queue.retain(|&id| width(id).is_some());
        let newcomers = gangs.iter().filter(|it| !self.queue.contains(&it.0));
        self.queue.extend(Vec::from_iter(newcomers.map(|it| it.0)));
        if first != self.queue.front().copied() {
            self.turn_ends = now + TURN;
        } else if now >= self.turn_ends {
            self.queue.rotate_left(self.queue.len().min(1));
            self.turn_ends = now + TURN;
        }
        let mut free = cores;
        let must_wait = |&id: &Pid| {
            let left = free.checked_sub(width(id).unwrap_or(0).min(cores));
            free = left.unwrap_or(free);
            left.is_none()
        };
        self.queue.iter().copied().filter(must_wait).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gangs_that_fit_run_together_and_each_comes_first_in_turn() {
        let (mut rota, gangs) = (Rota::default(), [(Pid(1), 2), (Pid(2), 9), (Pid(3), 2)]);
        let waiting = [0, 1, TURN, 2 * TURN].map(|now| rota.waiting(&gangs, 4, now));
        let expected = [&[Pid(2)][..], &[Pid(2)], &[Pid(3), Pid(1)], &[Pid(2)]];
        assert_eq!(waiting, expected);
    }

    #[test]
    fn next_gang_gets_a_whole_turn_when_the_first_ends() {
        let (mut rota, gangs) = (Rota::default(), [1, 2, 3].map(|id| (Pid(id), 2)));
        rota.waiting(&gangs, 2, 0);
        for now in [TURN - 1, TURN + 1] {
            assert_eq!(rota.waiting(&gangs[1..], 2, now), [Pid(3)]);
        }
    }
}
