//! Changing the policy, the settings and the CPUs of a running daemon.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use minos_host::{CpuSet, affinity, clock};
use minos_policies::Policy;
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::Server;
use crate::config::Plan;
use crate::poller::Source;
use crate::{Config, Error};

/// The least time between looks at the daemon's own CPUs, in nanoseconds. It never wakes for one.
const CPU_CHECK: u64 = 50_000_000;

/// New settings, and where to say what became of them.
type Order = (Config, Sender<Result<(), Error>>);

/// The server's end of a [`Remote`].
pub(super) struct Inbox {
    orders: Receiver<Order>,
    _bell: Arc<EventFd>,
}

/// Lets another thread give the server new settings.
pub(crate) struct Remote {
    orders: Sender<Order>,
    bell: Arc<EventFd>,
}

impl Remote {
    /// Waits until the server has taken `config`, or refused all of it. None if it has stopped.
    pub fn apply(&self, config: Config) -> Option<Result<(), Error>> {
        let (sender, outcome) = mpsc::channel();
        self.orders.send((config, sender)).ok()?;
        self.bell.write(1).ok()?;
        outcome.recv().ok()
    }
}

impl Server {
    pub fn remote(&mut self) -> Result<Remote, Error> {
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
        self.poller.watch(&bell, Source::Remote)?;
        let (sender, orders) = mpsc::channel();
        self.inbox = Some(Inbox {
            orders,
            _bell: bell.clone(),
        });
        Ok(Remote {
            orders: sender,
            bell,
        })
    }

    pub(super) fn take_orders(&mut self) {
        while let Some(Ok((config, outcome))) = self.inbox.as_ref().map(|it| it.orders.try_recv()) {
            let _ = outcome.send(self.reconfigure(config, clock::now()));
        }
    }

    /// Returns the policy that was in force.
    pub(super) fn switch_policy(&mut self, policy: Policy, now: u64) -> Policy {
        let previous = std::mem::replace(&mut self.config.policy, policy);
        if previous != policy {
            let plan = self.config.plan_on(self.exchange.plan());
            self.go_on(plan, now);
        }
        previous
    }

    fn reconfigure(&mut self, config: Config, now: u64) -> Result<(), Error> {
        // A list of CPUs that was good stays good, even if some have gone offline since.
        let plan = match config.cpus == self.config.cpus {
            true => config.plan_on(self.exchange.plan()),
            false => config.plan()?,
        };
        match self.exchange.has_cores_of(&plan) {
            true => self.go_on(plan, now),
            false => self.start_over(plan, now)?,
        }
        self.gate.set_limits(config.limits);
        self.config = config;
        Ok(())
    }

    fn go_on(&mut self, plan: Plan, now: u64) {
        let previous = self.exchange.plan().policy;
        if previous != plan.policy {
            tracing::info!(policy = %plan.policy, %previous, "the policy has changed");
        }
        self.end_batch(now);
        self.exchange.reconfigure(plan, now);
    }

    /// Starts over if CPUs have come or gone.
    pub(super) fn follow_cpus(&mut self, now: u64) {
        self.allowed.1 = now + CPU_CHECK;
        let Some(allowed) = affinity::allowed().ok().filter(|it| *it != self.allowed.0) else {
            return;
        };
        let plan = self.config.replan(&allowed);
        let plan = plan.filter(|plan| !self.exchange.has_cores_of(plan));
        if plan.is_none_or(|plan| self.start_over(plan, now).is_ok()) {
            self.allowed.0 = allowed;
        }
    }

    /// Hangs up on the jobs, which join again at once.
    fn start_over(&mut self, plan: Plan, now: u64) -> Result<(), Error> {
        let (cpus, policy) = (CpuSet::from_iter(plan.cpus.iter().copied()), plan.policy);
        let exchange = self.exchange.successor(plan)?;
        tracing::info!(%cpus, %policy, "the CPUs have changed");
        self.release_jobs(now);
        self.end_batch(now);
        self.exchange.meter = std::mem::replace(&mut self.exchange, exchange).meter;
        Ok(())
    }
}
