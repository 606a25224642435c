//! The daemon's one loop. It sleeps until a job rings, a client calls or a deadline passes.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use minos_host::text::printable;
use minos_host::{CpuSet, clock, sched};
use minos_protocol::message::{Join, Reply, Request};
use minos_protocol::status::JobStatus;

use crate::client::{self, Client, Progress};
use crate::exchange::{Exchange, Slot};
use crate::listener::Listener;
use crate::poller::{Poller, Source};
use crate::{Config, Error};

/// How soon to accept again after running out of descriptors, in nanoseconds.
const ACCEPT_RETRY: u64 = 100_000_000;

pub(crate) struct Server {
    // First, so that no job can join again once the others are being let go.
    listener: Listener,
    poller: Poller,
    exchange: Exchange,
    /// By number, so the oldest comes first.
    clients: BTreeMap<u32, Client>,
    next_client: u32,
    accept_at: Option<u64>,
}

impl Server {
    /// Listens on `socket`. The server will stop when `stop` becomes readable.
    pub fn start(config: &Config, socket: &Path, stop: impl AsFd) -> Result<Self, Error> {
        let plan = config.plan()?;
        let listener = Listener::bind(socket)?;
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
        let exchange = Exchange::new(plan)?;
        Ok(Self {
            listener,
            poller,
            exchange,
            clients: BTreeMap::new(),
            next_client: 0,
            accept_at: None,
        })
    }

    /// Serves until stopped, and passes the final account of each job to `on_departure`.
    pub fn serve(mut self, mut on_departure: impl FnMut(JobStatus)) -> Result<(), Error> {
        sched::request_short_slice();
        let mut sources = Vec::new();
        loop {
            let oldest_client = self.clients.values().next().map(|client| client.deadline);
            let deadlines = [self.exchange.deadline(), oldest_client, self.accept_at];
            self.poller
                .wait(deadlines.into_iter().flatten().min(), &mut sources)?;

            // Jobs first: they are in a hurry, and their slots must not be reused within a batch.
            let now = clock::now();
            for &source in &sources {
                match source {
                    Source::Stop => return Ok(()),
                    Source::Doorbell(slot) => self.exchange.answer(Slot(slot), now),
                    Source::Departure(slot) => self
                        .dismiss(Slot(slot), now)
                        .into_iter()
                        .for_each(&mut on_departure),
                    Source::Listener => self.accept_at = Some(now),
                    Source::Timer | Source::Client(_) => {}
                }
            }
            self.exchange.step(now);

            for &source in &sources {
                if let Source::Client(number) = source {
                    self.advance(number);
                }
            }
            if self.accept_at.take_if(|due| *due <= now).is_some() {
                self.accept(now);
            }
            while let Some(oldest) = self
                .clients
                .first_entry()
                .filter(|it| it.get().deadline <= now)
            {
                self.poller.forget(oldest.remove().stream);
            }
        }
    }

    fn accept(&mut self, now: u64) {
        loop {
            let number = self.next_client;
            let accepted = self.listener.socket.accept().and_then(|(stream, _)| {
                self.poller.watch(&stream, Source::Client(number))?;
                Client::new(stream, now)
            });
            match accepted {
                Ok(client) => drop(self.clients.insert(number, client)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    self.accept_at = Some(now + ACCEPT_RETRY);
                    return;
                }
            }
            self.next_client = number.wrapping_add(1);
        }
    }

    fn advance(&mut self, number: u32) {
        let Some(mut client) = self.clients.remove(&number) else {
            return;
        };
        let progress = match client.advance() {
            Progress::Asked(Request::Status) => {
                client.answer(&Reply::Status(self.exchange.status(clock::now())))
            }
            Progress::Asked(Request::Join(join)) => match self.admit(&join, &client) {
                Ok(()) => Progress::Done,
                Err(reason) => client.refuse(reason),
            },
            progress => progress,
        };
        match progress {
            Progress::Pending => drop(self.clients.insert(number, client)),
            _ => self.poller.forget(&client.stream),
        }
    }

    fn admit(&mut self, join: &Join, client: &Client) -> Result<(), String> {
        let now = clock::now();
        let (slot, welcome, region) = self.exchange.admit(join, &client.stream, now)?;
        let greet = || {
            let job = self.exchange.job(slot).ok_or(io::ErrorKind::NotFound)?;
            self.poller.watch(&job.doorbell, Source::Doorbell(slot.0))?;
            self.poller.watch(&job.stream, Source::Departure(slot.0))?;
            if let Some(pidfd) = &job.pidfd {
                self.poller.watch(pidfd, Source::Departure(slot.0))?;
            }
            let descriptors = [
                &region,
                &self.exchange.board_fd,
                &self.exchange.belfry_fd,
                &job.doorbell,
            ];
            client::welcome(&job.stream, &Reply::Welcome(welcome), descriptors)
        };
        let greeting = greet();
        if greeting.is_err() {
            self.dismiss(slot, now);
        }
        self.exchange.step(now);
        greeting.map_err(|error| format!("the welcome could not be sent: {error}"))
    }

    fn dismiss(&mut self, slot: Slot, now: u64) -> Option<JobStatus> {
        let (job, status) = self.exchange.dismiss(slot, now)?;
        self.poller.forget(&job.doorbell);
        self.poller.forget(&job.stream);
        job.pidfd.inspect(|pidfd| self.poller.forget(pidfd));
        Some(status)
    }
}
