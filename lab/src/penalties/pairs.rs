//! Timing the same work twice on one core: once after a treatment, and once after a stationary
//! switch.

use std::thread::Scope;

use minos_host::Cpu;

use super::program::{Hook, Program, Slice, Span};
use crate::Error;
use crate::calibrate::chase::Chase;

/// What sets the treated copy's switch apart.
pub(super) enum Treatment<'a> {
    Stationary,
    Flush(&'a Chase),
    /// This runs on its core between the warm-up and the window.
    Between(&'a mut dyn FnMut() -> Result<(), Error>),
    /// It warms up on the second of `cpus`, while `occupy` is called over and over on the first.
    ///
    /// Both windows then run on the first, so the cores' speeds need not be equal.
    Move {
        cpus: [Cpu; 2],
        occupy: &'a dyn Fn(usize) -> Result<(), Error>,
    },
}

/// A piece of work around a switch.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub(super) warm_up: Span,
    /// The slices that are timed after the switch.
    pub(super) window: &'a [Span],
}

/// The same window, timed twice.
pub(super) struct Pair {
    pub(super) treated: Vec<Slice>,
    pub(super) control: Vec<Slice>,
    /// For a move, how long a line took to come from the old core.
    pub(super) fetch_ns: Option<f64>,
}

/// A way to do any piece of work twice.
pub(super) enum Replay {
    /// Two copies of a deterministic program, kept at the same checkpoint.
    Twins([Program; 2]),
    /// One program that repeats itself. Every piece must be whole laps.
    Laps(Program),
}

impl Replay {
    pub(super) fn twins<'scope>(
        scope: &'scope Scope<'scope, '_>,
        body: impl FnOnce(Hook<'_>) -> Result<(), String> + Copy + Send + 'scope,
    ) -> Result<Self, Error> {
        let start = || Program::start(scope, body);
        Ok(Self::Twins([start()?, start()?]))
    }

    /// Runs through `span` untimed.
    pub(super) fn skip(&self, span: Span) -> Result<(), Error> {
        let led = self.copy(0).run(span)?;
        self.copy(1).run(led.replay()).map(drop)
    }

    /// Makes the pair of this `number` in its series.
    ///
    /// Any four in a row treat each copy once as the leader and once as the follower. So neither a
    /// copy's place in memory, nor what the leader teaches the branch predictor, passes for a penalty.
    pub(super) fn pair(
        &self,
        number: usize,
        piece: Piece<'_>,
        treatment: Treatment<'_>,
    ) -> Result<Pair, Error> {
        let (treated, control) = (self.copy(number % 2), self.copy(1 - number % 2));
        let is_treated_first = matches!(number % 4, 1 | 2);
        let mut sides = [(control, Treatment::Stationary), (treated, treatment)];
        if is_treated_first {
            sides.reverse();
        }

        let [(leader, first), (follower, second)] = sides;
        let led = switch(leader, piece, first)?;
        let same = Piece {
            warm_up: led.warm_up.replay(),
            window: &Vec::from_iter(led.window.iter().map(Slice::replay)),
        };
        let followed = switch(follower, same, second)?;
        let (treated, control) = match is_treated_first {
            true => (led, followed),
            false => (followed, led),
        };
        Ok(Pair {
            treated: treated.window,
            control: control.window,
            fetch_ns: treated.fetch_ns,
        })
    }

    fn copy(&self, which: usize) -> &Program {
        match self {
            Self::Twins(twins) => &twins[which],
            Self::Laps(program) => program,
        }
    }
}

/// One copy's half of a pair.
struct Side {
    warm_up: Slice,
    window: Vec<Slice>,
    fetch_ns: Option<f64>,
}

fn switch(program: &Program, piece: Piece<'_>, treatment: Treatment<'_>) -> Result<Side, Error> {
    let (warm_up, fetch_ns) = match treatment {
        Treatment::Move { cpus, occupy } => {
            let (slice, fetch_ns) = program.run_away(piece.warm_up, cpus, occupy)?;
            (slice, Some(fetch_ns))
        }
        _ => (program.run(piece.warm_up)?, None),
    };
    match treatment {
        Treatment::Flush(memory) => memory.flush(),
        Treatment::Between(disturb) => disturb()?,
        Treatment::Stationary | Treatment::Move { .. } => {}
    }
    Ok(Side {
        warm_up,
        window: program.run_slices(piece.window)?,
        fetch_ns,
    })
}
