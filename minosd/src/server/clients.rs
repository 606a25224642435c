//! Connections, from their acceptance until they have an answer or are jobs.

use std::io;
use std::os::unix::net::UnixStream;

use minos_host::text::printable;
use minos_host::{Tid, clock};
use minos_policies::Policy;
use minos_protocol::message::{Join, Reply, Request};

use super::Server;
use crate::client::{self, Client, Progress};
use crate::limits;
use crate::poller::Source;
use crate::retirement::Retirement;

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
            return self.advance_tracer(number);
        };
        let progress = match client.advance() {
            Progress::Asked(request) => {
                let served =
                    request.and_then(|request| self.serve_request(&request, number, &mut client));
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
        number: u64,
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
            Request::SetPolicy { policy } => {
                self.gate.check_owner(client.user, "switch the policy")?;
                let policy = policy.parse::<Policy>().map_err(|it| it.to_string())?;
                let previous = self.switch_policy(policy, now).name().into();
                Ok(client.answer(&Reply::PolicySet { previous }))
            }
            Request::Trace => {
                self.gate.check_owner(client.user, "trace")?;
                self.add_tracer(number, &client.stream)?;
                Ok(Progress::Done)
            }
            Request::Join(join) => {
                // A job that has seen the CPUs change may be here before the daemon has.
                self.follow_cpus(now);
                let cpu_time = || clock::thread_cpu_time(Tid::current()).unwrap_or_default();
                let (before, admitted) = (cpu_time(), self.admit(join, client, now));
                self.gate
                    .bill(client.user, cpu_time().saturating_sub(before), now);
                admitted?;
                self.retirement.iter_mut().for_each(Retirement::note_join);
                Ok(Progress::Done)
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

#[cfg(test)]
mod tests {
    use nix::sys::eventfd::EventFd;

    use super::*;
    use crate::{Config, Cpus};

    /// Runs `test` on a shared daemon and a client of it. The client hangs up with the stream.
    fn with_client(test: impl FnOnce(&mut Server, &mut Client, UnixStream)) {
        let config = Config {
            is_shared: true,
            cpus: Cpus::Virtual(1),
            ..Config::default()
        };
        let (folder, stop) = (tempfile::tempdir().unwrap(), EventFd::new().unwrap());
        let mut server = Server::start(&config, &folder.path().join("socket"), &stop).unwrap();
        let (stream, peer) = UnixStream::pair().unwrap();
        test(&mut server, &mut Client::new(stream, 0).unwrap(), peer);
    }

    #[test]
    fn another_user_may_look_but_neither_switch_nor_trace() {
        with_client(|server, client, _peer| {
            client.user += 1;
            let policy = "dynamic".into();
            for request in [Request::SetPolicy { policy }, Request::Trace] {
                let refusal = server.serve_request(&request, 1, client).err().unwrap();
                assert!(refusal.starts_with("only root"), "{refusal}");
            }
            assert_eq!(server.exchange.plan().policy, Policy::default());
            assert_eq!(server.tracers.deadline(), None);
            assert!(server.serve_request(&Request::Status, 1, client).is_ok());
        });
    }

    #[test]
    fn reader_that_vanishes_leaves_no_timer_behind() {
        with_client(|server, client, peer| {
            assert!(server.serve_request(&Request::Trace, 1, client).is_ok());
            assert!(server.tracers.deadline().is_some());
            drop(peer);
            server.advance(1);
            server.serve_tracers(clock::now());
            assert_eq!(server.tracers.deadline(), None);
        });
    }
}
