//! Waiting for a condition, and failing usefully if it never comes.

use std::fmt::Debug;
use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// How long anything may take. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// Calls `look` until what it sees is `wanted`, and returns that. A failure shows the last sight.
#[track_caller]
pub fn wait_for<T: Debug>(
    what: &str,
    mut look: impl FnMut() -> T,
    mut wanted: impl FnMut(&T) -> bool,
) -> T {
    let start = Instant::now();
    loop {
        let seen = look();
        if wanted(&seen) {
            return seen;
        }
        assert!(
            start.elapsed() < PATIENCE,
            "gave up waiting until {what}; last saw {seen:#?}"
        );
        thread::sleep(BETWEEN_LOOKS);
    }
}

/// Waits until `condition`, which `what` describes, holds.
#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    wait_for(what, condition, |holds| *holds);
}

/// Runs `test` on a thread of its own, so that a deadlock in it fails the test.
#[track_caller]
pub fn within_deadline(test: impl FnOnce() + Send + 'static) {
    let (alive, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _alive = alive;
        test();
    });
    // Longer than any one wait inside, whose message says more.
    let outcome = ended.recv_timeout(PATIENCE * 2);
    assert_ne!(outcome, Err(RecvTimeoutError::Timeout), "the test hangs");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}
