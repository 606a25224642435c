//! Timing the same work twice: once after a treatment, and once after a stationary switch.

use std::thread::Scope;

use fastrand::Rng;
use minos_host::Cpu;
use minos_host::counters::Event;

use super::program::{Hook, Program, Span, Turn};
use super::{Counts, Penalty};
use crate::calibrate::chase::Chase;
use crate::estimate::trimmed;
use crate::{Error, Estimate};

/// What happens to a program at a switch.
#[derive(Clone, Copy)]
pub(super) enum Treatment<'a> {
    Stationary,
    Flush(&'a Chase),
    Move { home: Cpu, away: Cpu },
    Intervene(&'a Program, Span),
}

/// Two copies of a deterministic program, kept at the same checkpoint.
pub(super) struct Twins([Program; 2]);

/// The same work, timed twice.
pub(super) struct Pair {
    pub(super) treated: Turn,
    pub(super) control: Turn,
}

impl Twins {
    pub(super) fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        body: impl FnOnce(Hook<'_>) -> Result<(), String> + Copy + Send + 'scope,
    ) -> Result<Self, Error> {
        Ok(Self([
            Program::start(scope, body)?,
            Program::start(scope, body)?,
        ]))
    }

    /// Each twin runs `warm_up`, is switched, and is timed over `window`.
    ///
    /// Chance picks the twin that leads and the twin that is treated, so neither the order nor a
    /// copy's place in memory can pass for a penalty.
    pub(super) fn pair(
        &self,
        treatment: Treatment<'_>,
        [warm_up, window]: [Span; 2],
        random: &mut Rng,
    ) -> Result<Pair, Error> {
        let (leader, leader_is_treated) = (random.usize(..2), random.bool());
        let only_if = |is_treated| {
            if is_treated {
                treatment
            } else {
                Treatment::Stationary
            }
        };
        let (first, second) = (&self.0[leader], &self.0[1 - leader]);

        let warmed = first.run(warm_up)?;
        let led = resume(first, only_if(leader_is_treated), window)?;
        second.run(Span::Steps(warmed.steps))?;
        let followed = resume(second, only_if(!leader_is_treated), Span::Steps(led.steps))?;
        let (treated, control) = if leader_is_treated {
            (led, followed)
        } else {
            (followed, led)
        };
        Ok(Pair { treated, control })
    }
}

fn resume(program: &Program, treatment: Treatment<'_>, window: Span) -> Result<Turn, Error> {
    match treatment {
        Treatment::Stationary => {}
        Treatment::Flush(memory) => memory.flush(),
        Treatment::Intervene(other, span) => _ = other.run(span)?,
        Treatment::Move { home, away } => {
            program.move_to(away)?;
            let turn = program.run(window)?;
            program.move_to(home)?;
            return Ok(turn);
        }
    }
    program.run(window)
}

/// None if there are no pairs.
pub(super) fn penalty(pairs: &[Pair]) -> Option<Penalty> {
    let extra_us = Vec::from_iter(pairs.iter().map(|it| it.treated.us - it.control.us));
    let untrimmed_us = Estimate::of(&extra_us)?;
    let extra = |event: Event| {
        let at = event as usize;
        let difference = |it: &Pair| Some(it.treated.counts[at]? - it.control.counts[at]?);
        let differences = Vec::from_iter(pairs.iter().filter_map(difference));
        (!differences.is_empty()).then(|| trimmed(&differences))
    };
    let counters = Counts {
        cycles: extra(Event::Cycles),
        instructions: extra(Event::Instructions),
        cache_misses: extra(Event::CacheMisses),
        task_clock_ns: extra(Event::TaskClock),
        context_switches: extra(Event::ContextSwitches),
        migrations: extra(Event::Migrations),
    };
    Some(Penalty {
        us: trimmed(&extra_us),
        untrimmed_us,
        counters,
    })
}
