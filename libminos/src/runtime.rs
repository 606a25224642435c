//! A runtime of the program's own, and long calls.

use std::fmt;
use std::sync::Arc;

use crate::blocking::blocking;
use crate::enter::{self, enter};
use crate::global;
use crate::job::Job;
use crate::options::{BuildError, Options};
use crate::threads::Pool;
use crate::threads::context;

/// A set of threads that the daemon sees as one job. Most programs use the global one.
///
/// Dropping a runtime waits for the threads that were spawned on it, and gives its cores back.
pub struct Runtime {
    pool: Arc<Pool>,
    job: Option<Job>,
}

impl Runtime {
    pub(crate) fn start(options: Options) -> Result<Self, BuildError> {
        global::watch_for_forks();
        let job = Job::start(options.settings()?)?;
        Ok(Self {
            pool: job.pool.clone(),
            job: Some(job),
        })
    }

    /// As [`run`], with every Minos call inside `body` using this runtime. To another runtime that
    /// the caller belongs to, this is a [`blocking`] call.
    pub fn run<R: Send>(&self, body: impl FnOnce() -> R + Send) -> R {
        match context::with_current(|cx| cx.is_some_and(|cx| Arc::ptr_eq(&cx.pool, &self.pool))) {
            true => body(),
            false => blocking(|| enter::visit(&self.pool, body)),
        }
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        // One of the runtime's own threads cannot wait for itself.
        let is_own = context::is_awaited_by(&self.pool);
        if let Some(monitor) = self.job.take().and_then(Job::close).filter(|_| !is_own) {
            blocking(|| monitor.join());
        }
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime")
            .field("name", &self.pool.scheduler.settings.name)
            .finish_non_exhaustive()
    }
}

/// Calls `body` on this thread as one long Minos call.
///
/// Between Minos calls an application's thread keeps its core but is not pinned to it. Inside
/// `run` it stays pinned, serial phases included.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let sum = minos::run(|| {
///     let numbers: Vec<u64> = (1..=100).collect();
///     minos::parallel_reduce(0..numbers.len(), || 0, |i| numbers[i], |a, b| a + b)
/// });
/// assert_eq!(sum, 5050);
/// ```
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    enter(|_| body())
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::sync::mpsc::{self, Sender};

    use super::*;
    use crate::cores::Seek;

    #[test]
    fn thread_is_its_runtimes_own_in_the_destructor_of_a_thread_local() {
        struct Witness(Arc<Pool>, Sender<bool>);
        impl Drop for Witness {
            fn drop(&mut self) {
                self.1.send(context::is_awaited_by(&self.0)).unwrap();
            }
        }
        thread_local!(static KEPT: Cell<Option<Witness>> = const { Cell::new(None) });

        let options = Options {
            daemon: Seek::Nowhere,
            ..Options::default()
        };
        let runtime = Runtime::start(options).unwrap();
        assert!(!context::is_awaited_by(&runtime.pool));
        let ((sender, verdict), (done, has_run)) = (mpsc::channel(), mpsc::channel());
        let witness = Witness(runtime.pool.clone(), sender);
        runtime.run(|| {
            crate::spawn(move || {
                KEPT.set(Some(witness));
                done.send(()).unwrap();
            })
        });
        has_run.recv().unwrap();
        drop(runtime);
        assert!(verdict.recv().unwrap());
    }
}
