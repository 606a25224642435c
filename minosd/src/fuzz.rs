//! The bodies of the daemon's fuzz targets. One plays the jobs, with any contents in their regions.

use std::num::NonZeroU32;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::Relaxed;

use minos_host::memory::SharedMemory;
use minos_host::{Tid, affinity};
use minos_policies::Policy;
use minos_protocol::message::{Command, Join};
use minos_protocol::{Core, Region, Wish, Worker};

use crate::exchange::{Exchange, Slot};
use crate::{Config, Cpus};

const MOST_JOBS: usize = 6;
const WORKERS: u8 = 4;

/// The input. It reads as zeroes once it has run out.
struct Script<'a>(std::slice::Iter<'a, u8>);

impl Script<'_> {
    fn byte(&mut self) -> u8 {
        self.0.next().copied().unwrap_or(0)
    }

    fn below(&mut self, limit: usize) -> usize {
        usize::from(self.byte()) % limit
    }

    /// Small numbers mean most in a region, and the largest overflow most.
    fn word(&mut self) -> u32 {
        match self.below(4) {
            0 => u32::MAX,
            1 => u32::from_le_bytes([(); 4].map(|()| self.byte())),
            _ => (self.below(32) | self.below(WORKERS.into()) << 16) as u32,
        }
    }
}

struct Player {
    slot: Slot,
    region: Region,
    raw: SharedMemory,
    /// The header, the cores' slots and those of the first workers.
    words: usize,
    _peer: UnixStream,
}

impl Player {
    fn join(exchange: &mut Exchange, script: &mut Script<'_>, now: u64) -> Self {
        let (stream, peer) = UnixStream::pair().unwrap();
        stream.set_nonblocking(true).unwrap();
        let choice = u32::from(script.byte());
        let command = Command {
            id: (choice >> 3 & 1).into(),
            max_cores: NonZeroU32::new(choice >> 4 & 3),
            weight: None,
        };
        let join = Join {
            weight: None,
            is_supervised: false,
            command: (choice & 4 != 0).then_some(command),
            name: "fuzz".into(),
            max_cores: NonZeroU32::new(choice & 3),
            cpus: affinity::allowed().unwrap().to_string(),
        };
        let (slot, welcome, fd) = exchange.admit(&join, &stream, now).unwrap();
        let words = 16 * (3 + usize::from(welcome.shape.cores) + usize::from(WORKERS));
        Self {
            slot,
            region: Region::map(fd.as_fd(), welcome.shape).unwrap(),
            raw: SharedMemory::map(fd.as_fd(), 4 * words).unwrap(),
            words,
            _peer: peer,
        }
    }

    /// Garbage alone seldom gets as far as a hand-off, so half of the moves are legal ones.
    fn make_move(&self, script: &mut Script<'_>) {
        let worker = Worker(script.below(WORKERS.into()) as u16);
        let core = Core(script.below(self.region.shape().cores.into()) as u16);
        let slot = self.region.worker(worker).unwrap();
        let word = self.region.core(core).unwrap().word();
        let holder = word.load().worker().unwrap_or(worker);
        match script.below(10) {
            0 | 1 => {
                self.region.register(worker, Tid::current(), false);
                slot.set_wish(Wish::Start);
                slot.word().get_up(core);
                slot.word().fall_asleep();
                self.region.demand().publish(script.below(6) as u32);
            }
            2 => _ = word.offer(holder),
            3 => _ = word.accept(holder),
            4 => _ = word.reclaim(worker),
            _ => {
                let index = script.below(self.words);
                self.raw.u32_at(4 * index).store(script.word(), Relaxed);
            }
        }
    }
}

/// Runs an exchange of virtual cores as `bytes` direct. Returns how many times it gave one out.
///
/// # Panics
///
/// If the exchange does, or loses track of a core.
pub fn exchange(bytes: &[u8]) -> u64 {
    let mut script = Script(bytes.iter());
    let cores = 1 + script.below(4);
    let config = Config {
        policy: Policy::all()[script.below(Policy::all().len())],
        cpus: Cpus::Virtual(cores),
        ..Config::default()
    };
    let mut exchange = Exchange::new(config.plan().unwrap()).unwrap();
    let (mut players, mut now, mut grants) = (Vec::<Player>::new(), 1, 0);
    let mut dismiss = |exchange: &mut Exchange, player: Player, now| {
        let (_, account) = exchange.dismiss(player.slot, now).unwrap();
        grants += account.usage.reallocations;
    };
    while script.0.len() > 0 {
        let chosen = script.below(MOST_JOBS);
        match (script.below(32), players.get(chosen)) {
            (0..4, None) => players.push(Player::join(&mut exchange, &mut script, now)),
            (0, Some(_)) => dismiss(&mut exchange, players.swap_remove(chosen), now),
            (1..24, Some(player)) => player.make_move(&mut script),
            (_, player) => {
                now += 1 << script.below(30);
                if let Some(player) = player {
                    exchange.answer(player.slot, now);
                }
                exchange.step(now);
                check(&mut exchange, now);
            }
        }
    }
    for player in players {
        dismiss(&mut exchange, player, now);
    }

    let honest = Player::join(&mut exchange, &mut script, now);
    honest.region.demand().publish(cores as u32);
    exchange.answer(honest.slot, now);
    exchange.step(now);
    assert_eq!(
        exchange.status(now).jobs[0].cores.len(),
        cores,
        "a core was lost"
    );
    grants
}

fn check(exchange: &mut Exchange, now: u64) {
    let status = exchange.status(now);
    let held = status
        .cores
        .iter()
        .filter(|core| core.job.is_some())
        .count();
    assert_eq!(
        status.jobs.iter().map(|job| job.cores.len()).sum::<usize>(),
        held
    );
    for job in status.jobs {
        let most = job.usage.elapsed_s * status.cores.len() as f64;
        assert!(
            job.usage.work_s + job.usage.waste_s <= most + 1e-6,
            "{job:?}"
        );
        assert!(job.credit.is_finite(), "{job:?}");
    }
}

/// Reads a config file, which must survive being written and read again. False if it is refused.
#[cfg(feature = "fuzz")]
pub fn config(bytes: &[u8]) -> bool {
    use crate::config::rewrite;
    let check = |text: &String| assert_eq!(rewrite(text.as_bytes()).as_ref(), Some(text));
    rewrite(bytes).inspect(check).is_some()
}

#[cfg(test)]
mod tests {
    #[test]
    fn exchange_loses_no_core_to_garbage_in_regions() {
        let run = |seed| {
            let mut bytes = [0; 4000];
            fastrand::Rng::with_seed(seed).fill(&mut bytes);
            super::exchange(&bytes)
        };
        assert!((0..100).map(run).sum::<u64>() > 1000);
    }
}
