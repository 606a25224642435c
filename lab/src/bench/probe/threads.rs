//! User-level threads against the kernel's. Both kinds run wherever their scheduler puts them.

use std::hint::black_box;
use std::sync::{Arc, mpsc};
use std::thread;

use super::{Package, time_batches};

const ROUND_TRIPS: usize = 1000;

/// Per thread that the main thread spawns and then joins.
pub(super) fn spawn_join(package: Package) -> Vec<f64> {
    const THREADS: usize = 500;
    let one = |i: usize| match package {
        Package::Std => thread::spawn(move || black_box(i)).join(),
        _ => minos::spawn(move || black_box(i)).join(),
    };
    time_batches(THREADS, || {
        assert!((0..THREADS).map(one).all(|it| it.is_ok()))
    })
}

/// Per round trip, between two new threads in each batch.
fn ping_pong<Player>(package: Package, players: impl Fn() -> [Player; 2]) -> Vec<f64>
where
    Player: FnOnce() + Send + 'static,
{
    time_batches(ROUND_TRIPS, || {
        let outcomes = match package {
            Package::Std => players().map(thread::spawn).map(thread::JoinHandle::join),
            _ => players().map(minos::spawn).map(minos::JoinHandle::join),
        };
        assert!(outcomes.iter().all(Result::is_ok));
    })
}

/// Two players that share `state`, and each take `turn` over and over.
fn sharing<T: Send + Sync + 'static>(
    state: T,
    turn: fn(&T, bool),
) -> [impl FnOnce() + Send + 'static; 2] {
    let state = Arc::new(state);
    [false, true].map(|side| {
        let state = state.clone();
        move || (0..ROUND_TRIPS).for_each(|_| turn(&state, side))
    })
}

/// The players pass a turn through a mutex and a condition variable.
pub(super) fn mutex_ping_pong(package: Package) -> Vec<f64> {
    if package == Package::Std {
        use std::sync::{Condvar, Mutex};
        return ping_pong(package, || {
            sharing(
                (Mutex::new(false), Condvar::new()),
                |(turn, changed), side| {
                    *changed
                        .wait_while(turn.lock().unwrap(), |turn| *turn != side)
                        .unwrap() = !side;
                    changed.notify_one();
                },
            )
        });
    }
    use minos::sync::{Condvar, Mutex};
    ping_pong(package, || {
        sharing(
            (Mutex::new(false), Condvar::new()),
            |(turn, changed), side| {
                *changed.wait_while(turn.lock(), |turn| *turn != side) = !side;
                changed.notify_one();
            },
        )
    })
}

pub(super) fn channel_ping_pong(package: Package) -> Vec<f64> {
    macro_rules! players {
        ($channel:path) => {
            || {
                let ((to_a, at_a), (to_b, at_b)) = ($channel(), $channel());
                to_a.send(0usize).unwrap();
                [(at_a, to_b), (at_b, to_a)].map(|(inbox, outbox)| {
                    // The last ball finds nobody there.
                    move || {
                        inbox
                            .iter()
                            .take(ROUND_TRIPS)
                            .for_each(|ball| _ = outbox.send(ball + 1))
                    }
                })
            }
        };
    }
    match package {
        Package::Std => ping_pong(package, players!(mpsc::channel)),
        _ => ping_pong(package, players!(minos::sync::channel)),
    }
}

/// A round trip is one meeting.
pub(super) fn barrier_ping_pong(package: Package) -> Vec<f64> {
    match package {
        Package::Std => ping_pong(package, || {
            sharing(std::sync::Barrier::new(2), |it, _| _ = it.wait())
        }),
        _ => ping_pong(package, || {
            sharing(minos::sync::Barrier::new(2), |it, _| _ = it.wait())
        }),
    }
}

/// Per request, which eight kernel threads take in turn from `std` channels and answer with a join.
pub(super) fn small_calls(package: Package) -> Vec<f64> {
    const REQUESTS: usize = 400;
    let answer = move |n: usize| match package {
        Package::Minos => minos::join(|| n, || n + 1),
        Package::Rayon => rayon::join(|| n, || n + 1),
        Package::Chili | Package::Std => (n, n + 1),
    };
    let (reply, replies) = mpsc::channel();
    let servers = [(); 8].map(|()| {
        let ((server, requests), reply) = (mpsc::channel(), reply.clone());
        thread::spawn(move || requests.iter().try_for_each(|n| reply.send(answer(n))));
        server
    });
    time_batches(REQUESTS, || {
        for (n, server) in (0..REQUESTS).zip(servers.iter().cycle()) {
            server.send(n).unwrap();
            assert_eq!(replies.recv(), Ok((n, n + 1)));
        }
    })
}
