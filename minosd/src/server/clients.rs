//! Connections, from their acceptance until they have an answer or are jobs.

use std::io;
use std::os::unix::net::UnixStream;

use minos_host::text::printable;
use minos_host::{Tid, clock};
use minos_protocol::message::{Join, Reply, Request};

use super::Server;
use crate::client::{self, Client, Progress};
use crate::limits;
use crate::poller::Source;

/// How soon to accept again after running out of descriptors, in nanoseconds.
const ACCEPT_RETRY: u64 = 100_000_000;

/// Connections that are accepted before the jobs get another turn.
const ACCEPTS: usize = 16;

impl Server {
    pub(super) fn serve_clients(&mut self, sources: &[Source], now: u64) {
        for &source in sources {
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
            let client = oldest.remove();
            self.close(&client);
        }
    }

    fn accept(&mut self, now: u64) {
        for _ in 0..ACCEPTS {
            match self
                .listener
                .socket
                .accept()
                .and_then(|(stream, _)| self.open(stream, now))
            {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(error) => {
                    self.warn(&format!("cannot accept a connection: {error}"));
                    self.accept_at = Some(now + ACCEPT_RETRY);
                    return;
                }
            }
        }
        self.accept_at = Some(now);
    }

    fn open(&mut self, stream: UnixStream, now: u64) -> io::Result<()> {
        let mut client = Client::new(stream, now)?;
        if let Err(reason) = self.gate.connect(client.user, now) {
            // The reason fits the empty socket.
            self.refuse(&mut client, reason);
            return Ok(());
        }
        self.next_client += 1;
        let watched = self
            .poller
            .watch(&client.stream, Source::Client(self.next_client));
        watched.inspect_err(|_| self.gate.disconnect(client.user))?;
        self.clients.insert(self.next_client, client);
        Ok(())
    }

    fn close(&mut self, client: &Client) {
        self.poller.forget(&client.stream);
        self.gate.disconnect(client.user);
    }

    fn advance(&mut self, number: u64) {
        let Some(mut client) = self.clients.remove(&number) else {
            return;
        };
        let progress = match client.advance() {
            Progress::Asked(request) => {
                let served = request.and_then(|request| self.serve_request(&request, &mut client));
                served.unwrap_or_else(|reason| self.refuse(&mut client, reason))
            }
            progress => progress,
        };
        match progress {
            Progress::Pending => drop(self.clients.insert(number, client)),
            _ => self.close(&client),
        }
    }

    fn serve_request(
        &mut self,
        request: &Request,
        client: &mut Client,
    ) -> Result<Progress, String> {
        let now = clock::now();
        match request {
            Request::Status => {
                let size = self.exchange.job_count() + self.exchange.cpus().len();
                self.gate
                    .charge(client.user, size / limits::JOBS_PER_REQUEST, now)?;
                Ok(client.answer(&Reply::Status(self.exchange.status(now))))
            }
            Request::Join(join) => {
                // A job that has seen the CPUs change may be here before the daemon has.
                self.follow_cpus(now);
                let cpu_time = || clock::thread_cpu_time(Tid::current()).unwrap_or_default();
                let (before, admitted) = (cpu_time(), self.admit(join, client, now));
                self.gate
                    .bill(client.user, cpu_time().saturating_sub(before), now);
                admitted.map(|()| Progress::Done)
            }
        }
    }

    fn admit(&mut self, join: &Join, client: &Client, now: u64) -> Result<(), String> {
        self.gate.join(client.user)?;
        let admitted = self.exchange.admit(join, &client.stream, now);
        let (slot, welcome, region) = admitted.inspect_err(|_| self.gate.leave(client.user))?;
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

    fn refuse(&mut self, client: &mut Client, reason: String) -> Progress {
        self.warn(&format!("refused process {}: {reason}", client.pid));
        client.answer(&Reply::Refused { reason })
    }

    fn warn(&mut self, message: &str) {
        if self.warnings.take(limits::WARNINGS, 1, clock::now()) {
            tracing::warn!("{}", printable(message));
        }
    }
}
