//! A program on a thread of its own, which runs only when it is told to.

use std::io;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use minos_host::counters::{Counters, Event};
use minos_host::{Cpu, Tid, affinity};

use crate::Error;

/// What a program calls at each checkpoint. It must return when this breaks.
pub(super) type Hook<'a> = &'a mut (dyn FnMut() -> ControlFlow<()> + Send);

/// How far to run.
#[derive(Clone, Copy, Debug)]
pub(super) enum Span {
    /// To the first checkpoint after this long.
    Time(Duration),
    /// Through this many checkpoints.
    Steps(u64),
}

/// One turn on a core.
#[derive(Clone, Debug)]
pub(super) struct Turn {
    pub(super) steps: u64,
    pub(super) us: f64,
    /// In the order of [`Event::ALL`].
    pub(super) counts: [Option<f64>; Event::ALL.len()],
}

/// Dropping it ends the program.
pub(super) struct Program {
    thread: Tid,
    orders: Sender<Span>,
    turns: Receiver<Result<Turn, String>>,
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
        })
    }

    /// Sleeps while the program runs.
    pub(super) fn run(&self, span: Span) -> Result<Turn, Error> {
        // If the program has ended, its last message says why.
        let _ = self.orders.send(span);
        let turn = self.turns.recv().map_err(io::Error::other)?;
        Ok(turn.map_err(io::Error::other)?)
    }

    pub(super) fn move_to(&self, cpu: Cpu) -> io::Result<()> {
        affinity::pin(self.thread, cpu)
    }
}

fn serve(
    orders: Receiver<Span>,
    turns: &Sender<Result<Turn, String>>,
    body: impl FnOnce(Hook<'_>) -> Result<(), String>,
) -> Result<(), String> {
    let mut counters = Counters::for_this_thread();
    let mut suspended = counters.read();
    let Ok(mut span) = orders.recv() else {
        return Ok(());
    };
    let (mut resumed, mut start, mut steps) = (counters.read(), Instant::now(), 0);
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
        // The scheduler's events belong to the switch, which came before the turn.
        let counts = Event::ALL.map(|event| {
            now.since(
                if event.is_in_kernel() {
                    &suspended
                } else {
                    &resumed
                },
                event,
            )
            .ok()
        });
        suspended = now;
        let _ = turns.send(Ok(Turn {
            steps,
            us: elapsed.as_secs_f64() * 1e6,
            counts,
        }));
        let Ok(next) = orders.recv() else {
            return ControlFlow::Break(());
        };
        (span, steps, resumed, start) = (next, 0, counters.read(), Instant::now());
        ControlFlow::Continue(())
    })
}
