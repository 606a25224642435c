//! A pool and its monitor, from start to end.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use minos_protocol::socket;
use minos_protocol::status::JobStatus;

use crate::cores::Settings;
use crate::monitor::Monitor;
use crate::os::kernel_thread::Helper;
use crate::os::{self, fence, overflow};
use crate::threads::Pool;

pub(crate) struct Job {
    pub pool: Arc<Pool>,
    monitor: Helper,
}

impl Job {
    pub fn start(settings: Settings) -> io::Result<Self> {
        if settings.openmp.is_none() {
            overflow::install_handler();
        }
        fence::prepare_if_alone();
        let (pool, monitor) = Monitor::start(settings)?;
        Ok(Self { pool, monitor })
    }

    /// Has the monitor end once every thread has, and returns it. None in a fork child.
    pub fn close(self) -> Option<Helper> {
        if self.pool.scheduler.is_inherited() {
            // The thread is the parent's.
            std::mem::forget(self.monitor);
            return None;
        }
        print_stats(&self.pool);
        self.pool.is_closing.store(true, Ordering::Relaxed);
        self.pool.scheduler.alarm.ring();
        Some(self.monitor)
    }
}

/// What the daemon has booked to the job.
pub(crate) fn account(pool: &Pool) -> Option<JobStatus> {
    let link = pool.scheduler.state().link().clone();
    let daemon = link.daemon.as_ref()?;
    let jobs = socket::status(&daemon.path).ok()?.jobs;
    jobs.into_iter().find(|job| job.id == daemon.id)
}

/// Prints the job's account, if it was asked to.
pub(crate) fn print_stats(pool: &Pool) {
    if pool.scheduler.settings.prints_stats && !pool.scheduler.is_inherited() {
        match account(pool) {
            Some(account) => os::tell(format_args!("{account}")),
            None => os::tell(format_args!("statistics are unavailable with no daemon")),
        }
    }
}
