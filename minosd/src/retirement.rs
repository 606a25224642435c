//! When a daemon that was started on demand is no longer needed.

use std::path::{Path, PathBuf};
use std::time::Duration;

use minos_protocol::socket;

use crate::error::shown;

pub(crate) struct Retirement {
    idle_limit: Duration,
    idle_since: Option<u64>,
    /// Where its jobs would look next.
    shared: Option<PathBuf>,
    has_new_job: bool,
}

impl Retirement {
    pub fn new(idle_limit: Duration, own: &Path) -> Self {
        let [usual, shared] = [false, true].map(socket::listening_path);
        Self {
            idle_limit,
            idle_since: None,
            shared: (own == usual && own != shared).then_some(shared),
            has_new_job: false,
        }
    }

    pub fn note_join(&mut self) {
        (self.has_new_job, self.idle_since) = (true, None);
    }

    pub fn deadline(&self) -> Option<u64> {
        let limit = u64::try_from(self.idle_limit.as_nanos()).ok()?;
        self.idle_since?.checked_add(limit)
    }

    /// It looks for a shared daemon only when a job has joined, so that an idle daemon sleeps.
    pub fn is_due(&mut self, is_used: bool, now: u64) -> bool {
        let looks = std::mem::take(&mut self.has_new_job);
        if let Some(shared) = (self.shared.as_ref()).filter(|it| looks && socket::is_listening(it))
        {
            tracing::info!("ending: the shared daemon on {} takes over", shown(shared));
            return true;
        }
        self.idle_since = (!is_used).then(|| self.idle_since.unwrap_or(now));
        let is_due = self.deadline().is_some_and(|it| it <= now);
        if is_due {
            tracing::info!("ending: there has been no job for {:?}", self.idle_limit);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_time_counts_from_the_last_use() {
        let mut it = Retirement::new(Duration::from_nanos(10), Path::new("private"));
        assert!(!it.is_due(false, 0));
        assert!(!it.is_due(true, 50));
        assert_eq!(it.deadline(), None);
        assert!(!it.is_due(false, 60));
        // A job that came and went between two looks.
        it.note_join();
        assert!(!it.is_due(false, 75));
        assert!(!it.is_due(false, 84));
        assert!(it.is_due(false, 85));
    }
}
