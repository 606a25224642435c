//! Runs a program on Minos threads, each of which checks that its identity stays its own.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::thread::{self, ThreadId};
use std::{array, hint};

use super::program::{Fork, Kind, LOCKS, Outcome, Pair, Pause, Spin, Step, combine};

thread_local! {
    /// The number of the innermost thread that runs here. Each puts back what it found.
    static OWNER: Cell<Option<usize>> = const { Cell::new(None) };
}

/// What the threads of one program share.
#[derive(Default)]
pub struct Execution {
    minos_locks: [minos::sync::Mutex<u64>; LOCKS / 2],
    std_locks: [Mutex<u64>; LOCKS / 2],
    threads: AtomicUsize,
    /// As `OWNER`, for each `thread::current()`.
    owners: Mutex<HashMap<ThreadId, Option<usize>>>,
    /// Noted and not raised, because a panic would leave the thread's partner waiting.
    fault: OnceLock<String>,
    is_over: AtomicBool,
}

impl Execution {
    pub fn run(self: &Arc<Self>, program: &Step) -> Outcome {
        let value = self.thread(&[], |main| main.run(program));
        let totals = array::from_fn(|lock| self.locked(lock, |total| *total));
        Outcome { value, totals }
    }

    pub fn first_fault(&self) -> Option<&str> {
        self.fault.get().map(String::as_str)
    }

    /// So that a program that hangs does not slow the other tests down.
    pub fn stop_spinners(&self) {
        self.is_over.store(true, SeqCst);
    }

    fn expect(&self, holds: bool, fault: &str) {
        if !holds {
            self.fault.get_or_init(|| fault.to_owned());
        }
    }

    fn locked(&self, lock: usize, body: impl FnOnce(&mut u64) -> u64) -> u64 {
        match lock % 2 {
            0 => body(&mut self.minos_locks[lock / 2].lock()),
            _ => body(&mut self.std_locks[lock / 2].lock().unwrap()),
        }
    }

    fn replace_owner(&self, id: ThreadId, owner: Option<usize>) -> Option<usize> {
        self.owners.lock().unwrap().insert(id, owner).flatten()
    }

    /// Runs `body` as a new thread, which may be nested in one of `hosts` and in no other.
    fn thread(self: &Arc<Self>, hosts: &[usize], body: impl FnOnce(&Thread) -> u64) -> u64 {
        let (number, id) = (self.threads.fetch_add(1, SeqCst), thread::current().id());
        let host = OWNER.replace(Some(number));
        self.expect(
            host.is_none_or(|it| hosts.contains(&it)),
            "a thread started with the thread-locals of one that does not wait for it",
        );
        self.expect(
            self.replace_owner(id, Some(number)) == host,
            "a thread started with another's thread::current()",
        );
        let thread = Thread {
            execution: Arc::clone(self),
            number,
            id,
            hosts: [hosts, &[number]].concat(),
        };
        let value = body(&thread);
        thread.check_identity();
        self.replace_owner(id, host);
        OWNER.set(host);
        value
    }
}

struct Thread {
    execution: Arc<Execution>,
    number: usize,
    id: ThreadId,
    /// The threads that wait for its scoped children: itself, and those that it may be nested in.
    hosts: Vec<usize>,
}

type Body = Box<dyn FnOnce(&Thread) -> u64 + Send>;

impl Thread {
    fn check_identity(&self) {
        let expect = |holds, fault| self.execution.expect(holds, fault);
        let (owner, id) = (OWNER.get(), thread::current().id());
        expect(owner == Some(self.number), "a thread-local changed");
        expect(id == self.id, "thread::current() changed");
    }

    fn run(&self, step: &Step) -> u64 {
        self.check_identity();
        let value = match step {
            Step::Leaf(pause, value) => after(*pause, *value),
            Step::Sequence(steps) => combine(steps.iter().map(|step| self.run(step))),
            Step::Parallel(fork, steps) => {
                let body = |step| -> Body { Box::new(move |it| it.run(&step)) };
                combine(self.fork(*fork, steps.iter().cloned().map(body).collect()))
            }
            Step::Locked(lock, step) => self.execution.locked(*lock, |total| {
                let before = hint::black_box(*total);
                let value = self.run(step);
                *total = before.wrapping_add(value);
                value
            }),
            Step::Channel {
                threads,
                kind,
                capacity,
                messages,
            } => self.pair(*threads, channel(*kind, *capacity, messages.clone())),
            Step::Flag {
                threads,
                spin,
                value,
            } => self.pair(*threads, flag(*spin, Step::clone(value))),
        };
        self.check_identity();
        value
    }

    /// Gives the waiter's number.
    fn pair(&self, pair: Pair, [waiter, other]: [Body; 2]) -> u64 {
        match pair.is_waiter_first {
            true => self.fork(pair.fork, vec![waiter, other])[0],
            false => self.fork(pair.fork, vec![other, waiter])[1],
        }
    }

    fn fork(&self, fork: Fork, bodies: Vec<Body>) -> Vec<u64> {
        match fork {
            Fork::Spawn => {
                let spawn = |body| {
                    let execution = Arc::clone(&self.execution);
                    minos::spawn(move || execution.thread(&[], body))
                };
                let threads = Vec::from_iter(bodies.into_iter().map(spawn));
                threads.into_iter().map(|it| it.join().unwrap()).collect()
            }
            Fork::Join => self.join(bodies),
            Fork::Scope => {
                let mut values = vec![0; bodies.len()];
                minos::scope(|s| {
                    for (value, body) in values.iter_mut().zip(bodies) {
                        s.spawn(move |_| *value = self.execution.thread(&self.hosts, body));
                    }
                });
                values
            }
        }
    }

    fn join(&self, mut bodies: Vec<Body>) -> Vec<u64> {
        if bodies.len() == 1 {
            return vec![self.execution.thread(&self.hosts, bodies.remove(0))];
        }
        let right = bodies.split_off(bodies.len() / 2);
        let (left, right) = minos::join(|| self.join(bodies), || self.join(right));
        [left, right].concat()
    }
}

fn after(pause: Pause, value: u64) -> u64 {
    match pause {
        Pause::None => {}
        Pause::Yield => minos::yield_now(),
        Pause::Checkpoint => minos::checkpoint(),
        Pause::Sleep(Kind::Minos, time) => minos::sleep(time),
        Pause::Sleep(Kind::Std, time) => thread::sleep(time),
        Pause::Blocking(time) => minos::blocking(|| thread::sleep(time)),
    }
    value
}

/// The receiver and the sender.
fn channel(kind: Kind, capacity: Option<usize>, messages: Vec<Step>) -> [Body; 2] {
    // The four channels have the same methods and no trait in common.
    macro_rules! ends {
        ($channel:expr) => {{
            let (sender, receiver) = $channel;
            let receive =
                move |it: &Thread| combine(receiver.iter().inspect(|_| it.check_identity()));
            let send = move |it: &Thread| {
                for message in &messages {
                    sender.send(it.run(message)).unwrap();
                }
                0
            };
            [Box::new(receive), Box::new(send)]
        }};
    }
    match (kind, capacity) {
        (Kind::Minos, None) => ends!(minos::sync::channel()),
        (Kind::Minos, Some(capacity)) => ends!(minos::sync::sync_channel(capacity)),
        (Kind::Std, None) => ends!(mpsc::channel()),
        (Kind::Std, Some(capacity)) => ends!(mpsc::sync_channel(capacity)),
    }
}

/// The spinner and the thread that it waits for.
fn flag(spin: Spin, value: Step) -> [Body; 2] {
    let flag = Arc::new(OnceLock::new());
    let theirs = Arc::clone(&flag);
    let wait = move |it: &Thread| {
        while flag.get().is_none() && !it.execution.is_over.load(SeqCst) {
            match spin {
                Spin::Raw => hint::spin_loop(),
                Spin::Checkpoint => minos::checkpoint(),
                Spin::Yield => minos::yield_now(),
            }
            it.check_identity();
        }
        flag.get().copied().unwrap_or_default()
    };
    let publish = move |it: &Thread| {
        theirs.set(it.run(&value)).unwrap();
        0
    };
    [Box::new(wait), Box::new(publish)]
}
