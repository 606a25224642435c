//! Keeping a service manager informed, as `sd_notify(3)` describes. With none, this does nothing.

use std::sync::Once;

use sd_notify::NotifyState;

/// The daemon's side of `Type=notify`.
pub(crate) struct Manager {
    /// The time between signs of life, and when the next is due, in nanoseconds.
    watchdog: Option<(u64, u64)>,
}

impl Manager {
    /// The manager that the environment names.
    pub fn from_environment() -> Self {
        /// Whatever the environment says, the daemon keeps time for its jobs.
        const SHORTEST: u64 = 1_000_000;
        let timeout = sd_notify::watchdog_enabled().filter(|timeout| !timeout.is_zero());
        let half = timeout.and_then(|it| u64::try_from(it.as_nanos() / 2).ok());
        Self {
            watchdog: half.map(|half| (half.max(SHORTEST), 0)),
        }
    }

    /// When to call [`Self::show_life`] next.
    pub fn deadline(&self) -> Option<u64> {
        self.watchdog.map(|(_, due)| due)
    }

    /// Call this from the loop that serves the jobs, so that a hang there is what gets noticed.
    pub fn show_life(&mut self, now: u64) {
        if let Some((period, due)) = self.watchdog.as_mut().filter(|(_, due)| *due <= now) {
            *due = now.saturating_add(*period);
            notify(&[NotifyState::Watchdog]);
        }
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping]);
    }
}

/// The daemon is listening, or a reload is over. `systemctl status` shows the one line of `status`.
pub(crate) fn ready(status: &str) {
    notify(&[NotifyState::Ready, NotifyState::Status(status)]);
}

pub(crate) fn reloading() {
    // `Type=notify-reload` matches a reload with its signal by the time.
    let mut states = vec![NotifyState::Reloading];
    states.extend(NotifyState::monotonic_usec_now());
    notify(&states);
}

fn notify(states: &[NotifyState<'_>]) {
    static WARNING: Once = Once::new();
    if let Err(error) = sd_notify::notify(states) {
        WARNING.call_once(|| tracing::warn!("cannot write to NOTIFY_SOCKET: {error}"));
    }
}
