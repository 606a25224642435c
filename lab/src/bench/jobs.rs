//! Rows that time whole applications.

use minos_apps::App;
use minos_host::affinity;
use minosd::{Config, Loopback};

use super::{Bench, Row};
use crate::Error;
use crate::job::{self, Workload};

impl Bench<'_> {
    /// One application alone, with the daemon and without.
    pub(super) fn daemon_cost(&self, app: App) -> Result<Row, Error> {
        let daemon = Loopback::start(Config::default())?;
        let absent = daemon.socket().with_extension("absent");
        let workload = [Workload {
            app,
            size: app.default_size(),
            repeat: 1,
            seed: 1,
        }];
        let cpus = affinity::allowed()?;
        Row::alternate(
            (format!("{app} alone"), "s", "no daemon"),
            self.rounds,
            |is_minos| {
                let socket = if is_minos { daemon.socket() } else { &absent };
                let jobs = job::run_together(self.launcher, &workload, socket, &cpus, self.stop)?;
                Ok(jobs[0].response.as_secs_f64())
            },
        )
    }
}
