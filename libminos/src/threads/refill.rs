//! Times what a move to another core costs a thread, for the `adaptive` policy.
//!
//! A thread that was interrupted does much the same between its next scheduling points, first with a
//! cold cache and then with a warmer one. To be there at those two points it flags its own core word,
//! so no other scheduling point costs more.

use minos_host::clock;
use minos_protocol::Core;

use crate::cores::{Seat, Timing};

/// In nanoseconds. After a shorter piece the cache is still cold, and a move would seem to be free.
const SHORTEST_PIECE: u64 = 100_000;

/// How a thread stood as it came to a scheduling point.
pub(super) struct Arrival {
    core: Option<Core>,
    /// The length of the piece of work that it has timed, and of the one before that.
    pieces: Option<(u64, Option<u64>)>,
}

impl Arrival {
    pub fn at(seat: &Seat) -> Self {
        let timing = seat.timing.take();
        Self {
            core: seat.with_link(|_, core| core),
            pieces: timing.map(|it| (clock::now().saturating_sub(it.since), it.first)),
        }
    }

    /// The thread goes on from that scheduling point, on `seat`.
    pub fn depart(self, seat: &Seat) {
        seat.with_link(|link, core| {
            let Some(core) = core.filter(|_| link.region.gaps().is_some()) else {
                return;
            };
            let first = match self.pieces {
                _ if self.core.is_some_and(|it| it != core) => None,
                Some((piece, _)) if piece < SHORTEST_PIECE => return,
                Some((first, None)) => Some(first),
                Some((second, Some(first))) => {
                    return (link.region).report_refill(first.wrapping_sub(second).cast_signed());
                }
                None => return,
            };
            link.core(core).word().flag(seat.worker);
            let since = clock::now();
            seat.timing.set(Some(Timing { since, first }));
        });
    }
}
