//! Other jobs, which keep a job's grant changing.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use fastrand::Rng;
use minos::{Builder, Runtime};

/// One job that stays and is hungry in bursts, and a series of jobs that come for one burst.
pub struct Rivals {
    is_over: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Rivals {
    pub fn start(socket: &Path, seed: u64) -> Self {
        let (is_over, mut rng) = (Arc::new(AtomicBool::new(false)), Rng::with_seed(seed));
        let threads = [true, false].map(|stays| {
            let (socket, is_over, mut rng) = (socket.to_owned(), Arc::clone(&is_over), rng.fork());
            thread::spawn(move || {
                let join = || Builder::new().socket(&socket).build().unwrap();
                let resident = stays.then(join);
                while !is_over.load(SeqCst) {
                    match &resident {
                        Some(runtime) => burst(runtime, &mut rng),
                        None => burst(&join(), &mut rng),
                    }
                    thread::sleep(Duration::from_micros(rng.u64(..10_000)));
                }
            })
        });
        let threads = threads.into();
        Self { is_over, threads }
    }

    /// Stops them, and checks that they end well.
    pub fn finish(mut self) {
        self.is_over.store(true, SeqCst);
        self.threads.drain(..).for_each(|it| it.join().unwrap());
    }
}

impl Drop for Rivals {
    fn drop(&mut self) {
        self.is_over.store(true, SeqCst);
    }
}

fn burst(runtime: &Runtime, rng: &mut Rng) {
    let (width, length) = (rng.usize(1..=4), Duration::from_micros(rng.u64(..4000)));
    runtime.run(|| {
        let start = Instant::now();
        minos::scope(|s| {
            for _ in 0..width {
                s.spawn(|_| {
                    while start.elapsed() < length {
                        // Virtual cores may outnumber the CPUs.
                        thread::yield_now();
                        minos::checkpoint();
                    }
                });
            }
        });
    });
}
