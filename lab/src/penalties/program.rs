//! A program on a thread of its own, which runs only when it is told to.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender, TryRecvError};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};
use std::{hint, io, mem};

use minos_host::counters::{Counters, Event};
use minos_host::{Cpu, Tid, affinity};

use super::trail::Trail;
use crate::Error;

/// What a program calls at each checkpoint. It must return when this breaks.
pub(super) type Hook<'a> = &'a mut (dyn FnMut() -> ControlFlow<()> + Send);

/// How far to run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Span {
    /// To the first checkpoint after this long.
    Time(Duration),
    /// Through this many checkpoints.
    Steps(u64),
}

/// One span, as it ran.
#[derive(Clone, Debug)]
pub(super) struct Slice {
    pub(super) steps: u64,
    pub(super) us: f64,
    /// In the order of [`Event::ALL`].
    pub(super) counts: [Option<f64>; Event::ALL.len()],
}

impl Slice {
    /// The span in which another copy does the same work.
    pub(super) fn replay(&self) -> Span {
        Span::Steps(self.steps)
    }
}

struct Order {
    spans: Vec<Span>,
    /// To leave at the end.
    trail: Option<Arc<Trail>>,
}

type Turn = Result<Vec<Slice>, String>;

/// Dropping it ends the program.
pub(super) struct Program {
    thread: Tid,
    orders: Sender<Order>,
    turns: Receiver<Turn>,
    trail: Arc<Trail>,
}

impl Program {
    pub(super) fn start<'scope>(
        scope: &'scope Scope<'scope, '_>,
        body: impl FnOnce(Hook<'_>) -> Result<(), String> + Send + 'scope,
    ) -> Result<Self, Error> {
        let (orders, inbox) = mpsc::channel();
        let (outbox, turns) = mpsc::channel();
        let (introduce, introduction) = mpsc::channel();
        thread::Builder::new().spawn_scoped(scope, move || {
            let _ = introduce.send(Tid::current());
            serve(inbox, &outbox, body).unwrap_or_else(|cause| drop(outbox.send(Err(cause))));
        })?;
        let thread = introduction.recv().map_err(io::Error::other)?;
        Ok(Self {
            thread,
            orders,
            turns,
            trail: Arc::new(Trail::new()),
        })
    }

    /// Sleeps while the program runs through `span`.
    pub(super) fn run(&self, span: Span) -> Result<Slice, Error> {
        Ok(self.run_slices(&[span])?.remove(0))
    }

    /// Times each of `spans`, with no switch between them. There must be one.
    pub(super) fn run_slices(&self, spans: &[Span]) -> Result<Vec<Slice>, Error> {
        // If the program has ended, its last message says why.
        let _ = self.orders.send(Order {
            spans: spans.to_vec(),
            trail: None,
        });
        let turn = self.turns.recv().map_err(io::Error::other)?;
        Ok(turn.map_err(io::Error::other)?)
    }

    /// Runs the program on another core and brings it back. Until then the caller keeps its own
    /// core awake with `meanwhile`, which gets the number of earlier calls.
    ///
    /// Also returns the nanoseconds that a line then takes to come from the other core.
    pub(super) fn run_away(
        &self,
        span: Span,
        [home, away]: [Cpu; 2],
        meanwhile: impl Fn(usize) -> Result<(), Error>,
    ) -> Result<(Slice, f64), Error> {
        affinity::pin(self.thread, away)?;
        let _ = self.orders.send(Order {
            spans: vec![span],
            trail: Some(self.trail.clone()),
        });
        let mut calls = 0;
        let turn = loop {
            meanwhile(calls)?;
            match self.turns.try_recv() {
                Err(TryRecvError::Empty) => calls += 1,
                received => break received.map_err(io::Error::other)?,
            }
        };
        let slice = turn.map_err(io::Error::other)?.remove(0);
        let fetch_ns = self.trail.fetch_ns();
        affinity::pin(self.thread, home)?;
        Ok((slice, fetch_ns))
    }
}

fn serve(
    orders: Receiver<Order>,
    turns: &Sender<Turn>,
    body: impl FnOnce(Hook<'_>) -> Result<(), String>,
) -> Result<(), String> {
    let mut counters = Counters::for_this_thread();
    let mut ended = counters.read();
    let Ok(mut order) = orders.recv() else {
        return Ok(());
    };
    let mut slices = Vec::new();
    let (mut span, mut steps, mut began, mut start) =
        (order.spans[0], 0, counters.read(), Instant::now());
    body(&mut move || {
        steps += 1;
        // Both kinds of span read the clock, so that they cost the same.
        let elapsed = start.elapsed();
        match span {
            Span::Time(time) if elapsed < time => return ControlFlow::Continue(()),
            Span::Steps(count) if steps < count => return ControlFlow::Continue(()),
            _ => {}
        }
        let now = counters.read();
        let counts = Event::ALL.map(|event| {
            // The scheduler's events belong to the switch, which came before the slice.
            let earlier = if event.is_in_kernel() { &ended } else { &began };
            now.since(earlier, event).ok()
        });
        slices.push(Slice {
            steps,
            us: elapsed.as_secs_f64() * 1e6,
            counts,
        });
        ended = now;
        if slices.len() == order.spans.len() {
            if let Some(trail) = &order.trail {
                trail.leave();
            }
            let _ = turns.send(Ok(mem::take(&mut slices)));
            let Ok(next) = orders.recv() else {
                return ControlFlow::Break(());
            };
            order = next;
        }
        // The first reading of a cold clock is slow, and no part of the program's penalty.
        hint::black_box(Instant::now());
        (span, steps) = (order.spans[slices.len()], 0);
        (began, start) = (counters.read(), Instant::now());
        ControlFlow::Continue(())
    })
}
