//! The daemon's one loop. It sleeps until a job rings, a client calls or a deadline passes.

mod clients;
mod steer;
mod tracers;

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::path::Path;

use minos_host::text::printable;
use minos_host::{CpuSet, affinity, clock, sched};
use minos_protocol::status::JobStatus;

use crate::client::Client;
use crate::exchange::{Exchange, Slot};
use crate::gate::Gate;
use crate::limits::Bucket;
use crate::listener::Listener;
use crate::poller::{Poller, Source};
use crate::retirement::Retirement;
use crate::systemd::Manager;
use crate::{Config, Error};
use steer::Inbox;
pub(crate) use steer::Remote;
use tracers::Tracers;

/// How long a job that rings too often goes unheard, in nanoseconds.
const MUTE: u64 = 10_000_000;

pub(crate) struct Server {
    // First, so that no job can join again once the others are being let go.
    listener: Listener,
    config: Config,
    poller: Poller,
    exchange: Exchange,
    gate: Gate,
    /// By number, so the oldest comes first.
    clients: BTreeMap<u64, Client>,
    next_client: u64,
    accept_at: Option<u64>,
    /// Jobs whose doorbell is not watched, and when that ends for all of them.
    muted: (Vec<Slot>, Option<u64>),
    /// The CPUs that the daemon may use, and when to look again.
    allowed: (CpuSet, u64),
    warnings: Bucket,
    /// Final accounts that have yet to be passed on.
    departures: Vec<JobStatus>,
    tracers: Tracers,
    inbox: Option<Inbox>,
    /// None in a loopback daemon, which is not the service of whatever manages its process.
    pub manager: Option<Manager>,
    /// None in a daemon that runs until it is stopped.
    pub retirement: Option<Retirement>,
}

impl Server {
    /// Listens on `socket`. The server will stop when `stop` becomes readable.
    pub fn start(config: &Config, socket: &Path, stop: impl AsFd) -> Result<Self, Error> {
        let plan = config.plan()?;
        let listener = Listener::bind(socket, config.is_shared)?;
        tracing::info!(
            policy = %plan.policy,
            cpus = %plan.cpus.iter().copied().collect::<CpuSet>(),
            virtual_cpus = plan.is_virtual,
            socket = %printable(&socket.to_string_lossy()),
            "ready",
        );
        let poller = Poller::new()?;
        poller.watch(stop, Source::Stop)?;
        poller.watch(&listener.socket, Source::Listener)?;
        Ok(Self {
            listener,
            config: config.clone(),
            poller,
            exchange: Exchange::new(plan)?,
            gate: Gate::new(config.is_shared, config.limits),
            clients: BTreeMap::new(),
            next_client: 0,
            accept_at: None,
            muted: Default::default(),
            allowed: (affinity::allowed()?, 0),
            warnings: Bucket::default(),
            departures: Vec::new(),
            tracers: Tracers::default(),
            inbox: None,
            manager: None,
            retirement: None,
        })
    }

    /// Serves until stopped, and passes the final account of each job to `on_departure`.
    pub fn serve(mut self, mut on_departure: impl FnMut(JobStatus)) -> Result<(), Error> {
        sched::request_short_slice();
        let mut sources = Vec::new();
        while !sources.contains(&Source::Stop) && !self.must_retire() {
            let oldest_client = self.clients.values().next().map(|client| client.deadline);
            let deadlines = [
                self.exchange.deadline(),
                oldest_client,
                self.accept_at,
                self.muted.1,
                self.tracers.deadline(),
                self.manager.as_ref().and_then(Manager::deadline),
                self.retirement.as_ref().and_then(Retirement::deadline),
            ];
            self.poller
                .wait(deadlines.into_iter().flatten().min(), &mut sources)?;

            // Jobs first: they are in a hurry, and their slots must not be reused within a batch.
            let now = clock::now();
            for &source in &sources {
                match source {
                    Source::Doorbell(slot) => self.answer(Slot(slot), now),
                    Source::Departure(slot) => self.dismiss(Slot(slot), now),
                    Source::Listener => self.accept_at = Some(now),
                    Source::Stop | Source::Timer | Source::Remote | Source::Client(_) => {}
                }
            }
            self.unmute(now);
            self.exchange.step(now);
            if now >= self.allowed.1 {
                self.follow_cpus(now);
            }
            self.serve_clients(&sources, now);
            if sources.contains(&Source::Remote) {
                self.take_orders();
            }
            self.serve_tracers(now);
            if let Some(manager) = &mut self.manager {
                manager.show_life(now);
            }
            self.departures.drain(..).for_each(&mut on_departure);
        }
        self.manager.as_ref().inspect(|manager| manager.stopping());
        let now = clock::now();
        self.end_traces(now);
        self.release_jobs(now);
        // Jobs that try to join again must not be kept waiting.
        drop((self.listener, self.clients));
        self.tracers.linger();
        Ok(())
    }

    fn must_retire(&mut self) -> bool {
        let Some(retirement) = &mut self.retirement else {
            return false;
        };
        let is_used = self.exchange.job_count() > 0 || self.tracers.deadline().is_some();
        retirement.is_due(is_used, clock::now())
    }

    fn answer(&mut self, slot: Slot, now: u64) {
        let is_welcome = self.exchange.answer(slot, now);
        let Some(job) = self.exchange.job(slot) else {
            return;
        };
        if !is_welcome || !self.gate.ring(job.user, job.region.worker_count(), now) {
            self.poller.forget(&job.doorbell);
            self.muted.0.push(slot);
            self.muted.1.get_or_insert(now + MUTE);
        }
    }

    /// A doorbell that has been rung is reported again as soon as it is watched.
    fn unmute(&mut self, now: u64) {
        if self.muted.1.take_if(|due| *due <= now).is_none() {
            return;
        }
        for slot in std::mem::take(&mut self.muted.0) {
            let watch =
                |job: &crate::job::Job| self.poller.watch(&job.doorbell, Source::Doorbell(slot.0));
            if let Some(Err(_)) = self.exchange.job(slot).map(watch) {
                self.dismiss(slot, now);
            }
        }
    }

    /// Unpins every job and hangs up. A job would unpin itself, but not while it is stopped.
    fn release_jobs(&mut self, now: u64) {
        for slot in self.exchange.slots() {
            self.exchange.unpin(slot);
            self.dismiss(slot, now);
        }
    }

    fn dismiss(&mut self, slot: Slot, now: u64) {
        let Some((job, status)) = self.exchange.dismiss(slot, now) else {
            return;
        };
        self.poller.forget(&job.doorbell);
        self.poller.forget(&job.stream);
        job.pidfd.inspect(|pidfd| self.poller.forget(pidfd));
        // In a loopback daemon, a child between fork and exec has a copy of the socket.
        let _ = job.stream.shutdown(std::net::Shutdown::Both);
        self.muted.0.retain(|&muted| muted != slot);
        self.gate.leave(job.user);
        self.departures.push(status);
    }
}
