//! The kernel's path for a reallocation.

use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Instant;

use minos_host::{Cpu, Tid, affinity, futex};

const HANDOFFS: u32 = 400;

/// The mean time for two threads on `cpu` to pin the other, wake it and go to sleep.
///
/// The caller must be pinned to `cpu`.
pub(crate) fn path_us(cpu: Cpu) -> io::Result<f64> {
    let turn = AtomicU32::new(0);
    let await_turn = |own| loop {
        match turn.load(Ordering::Acquire) {
            now if now == own => break,
            now => _ = futex::wait(&turn, now, None),
        }
    };
    let pass = |next| {
        turn.store(next, Ordering::Release);
        futex::wake(&turn);
    };
    // A failed pin is reported at the end, because the other side still waits for its turns.
    let play = |first, partner| {
        let mut outcome = Ok(());
        for own in (first..=HANDOFFS).step_by(2) {
            await_turn(own);
            outcome = outcome.and(affinity::pin(partner, cpu));
            pass(own + 1);
        }
        outcome
    };
    let (caller, partner) = (Tid::current(), OnceLock::new());
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, || {
            partner.get_or_init(Tid::current);
            play(2, caller)
        })?;
        let partner = *partner.wait();
        let start = Instant::now();
        pass(1);
        let outcome = play(1, partner);
        await_turn(HANDOFFS + 1);
        let elapsed = start.elapsed();
        outcome.and(other.join().expect("a hand-off does not panic"))?;
        Ok(elapsed.as_secs_f64() * 1e6 / f64::from(HANDOFFS))
    })
}
