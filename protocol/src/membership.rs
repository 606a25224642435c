//! A job's connection to the daemon: applying, being a member, and noticing that the daemon hangs.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use minos_host::{Cpu, futex};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::message::{Join, Reply, Request};
use crate::socket::{Call, ClientError};
use crate::{Belfry, Bell, BellWord, BoardView, Core, Region, Worker};

/// Between attempts to join.
const RETRY: Duration = Duration::from_millis(400);
/// How long a job waits for the rest of a welcome that has begun to arrive.
const PATIENCE: Duration = Duration::from_millis(100);
/// A daemon whose pulse has stood for this long is rung,
const QUIET: Duration = Duration::from_millis(150);
/// and left if it does not answer within this.
const HUNG: Duration = Duration::from_millis(500);

/// Looks for a daemon to join, without ever having to wait for one.
#[derive(Default)]
pub struct Applicant {
    /// A stopped daemon answers this when it goes on.
    call: Option<Call>,
    last_attempt: Option<Instant>,
}

impl Applicant {
    /// Makes the next attempt due now, with what the job knows now.
    pub fn hurry(&mut self) {
        *self = Self::default();
    }

    /// What to wait on, besides the next attempt.
    pub fn pending(&self) -> Option<BorrowedFd<'_>> {
        self.call.as_ref().map(Call::as_fd)
    }

    /// Sends the `application` if it is time to, and gives the daemon `patience_ms` to answer. None
    /// if there is no outcome yet.
    pub fn try_to_join(
        &mut self,
        application: impl FnOnce() -> Option<(PathBuf, Join)>,
        patience_ms: u16,
    ) -> Option<Result<(Region, Membership), ClientError>> {
        if self.call.is_none() && self.last_attempt.is_none_or(|last| last.elapsed() >= RETRY) {
            self.last_attempt = Some(Instant::now());
            let (path, join) = application()?;
            match Call::start(&path, &Request::Join(join)) {
                Ok(call) => self.call = Some(call),
                Err(error) => return Some(Err(error)),
            }
        }
        let mut answer = [PollFd::new(self.pending()?, PollFlags::POLLIN)];
        poll(&mut answer, PollTimeout::from(patience_ms))
            .ok()
            .filter(|&ready| ready > 0)?;
        self.call.take().map(Membership::accept)
    }
}

/// What a job has from the daemon, besides its region.
pub struct Membership {
    /// The job's id in a status.
    pub id: u64,
    /// Where the daemon listens.
    pub path: PathBuf,
    /// By core.
    pub cpus: Vec<Cpu>,
    /// Whether those stand for no real CPU.
    pub is_virtual: bool,
    /// The most cores that the job will be given.
    pub max_cores: usize,
    /// Becomes readable on a poke, and when the daemon hangs up.
    pub stream: UnixStream,
    /// What the daemon tells every job.
    pub board: BoardView,
    belfry: Belfry,
    doorbell: OwnedFd,
    first_bell: Bell,
}

impl Membership {
    fn accept(call: Call) -> Result<(Region, Self), ClientError> {
        let answer = call.finish(PATIENCE)?;
        let (Reply::Welcome(welcome), Ok([region, board, belfry, doorbell])) =
            (answer.reply, <[OwnedFd; 4]>::try_from(answer.descriptors))
        else {
            return Err(ClientError::Unexpected);
        };
        if welcome.cpus.len() != usize::from(welcome.shape.cores) || welcome.max_cores == 0 {
            return Err(ClientError::Unexpected);
        }
        answer.stream.set_nonblocking(true)?;
        let membership = Self {
            id: welcome.id,
            path: answer.path,
            cpus: welcome.cpus.into_iter().map(Cpu).collect(),
            is_virtual: welcome.virtual_cpus,
            max_cores: welcome.max_cores as usize,
            stream: answer.stream,
            board: BoardView::map(board.as_fd())?,
            belfry: Belfry::map(belfry.as_fd(), welcome.bells)?,
            doorbell,
            first_bell: Bell(welcome.first_bell),
        };
        Ok((Region::map(region.as_fd(), welcome.shape)?, membership))
    }

    /// Every descriptor that it keeps.
    pub fn descriptors(&self) -> [BorrowedFd<'_>; 2] {
        [self.stream.as_fd(), self.doorbell.as_fd()]
    }

    /// Has the daemon look at the job's `region`.
    pub fn ring(&self, region: &Region) {
        if region.doorbell().press() {
            let _ = nix::unistd::write(&self.doorbell, &1u64.to_ne_bytes());
        }
    }

    /// Tells another job's worker that `core` is free for it. False if it does not listen.
    pub fn ring_successor(&self, bell: Bell, core: Core) -> bool {
        let word = self.belfry.word(bell).filter(|word| word.ring(core));
        word.map(|word| futex::wake(word.futex())).is_some()
    }

    /// The bell of one of this job's workers, if there is one that it can hear.
    pub fn bell(&self, worker: Worker) -> Option<BellWord<'_>> {
        self.belfry
            .word(self.first_bell.of(worker))
            .filter(|_| futex::can_wait_either())
    }

    /// Whether the daemon has poked. None if it has hung up.
    pub fn take_pokes(&self) -> Option<bool> {
        match (&self.stream).read(&mut [0; 256]) {
            Ok(count) => (count > 0).then_some(true),
            Err(error) => matches!(
                error.kind(),
                io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
            )
            .then_some(false),
        }
    }

    /// Ends the connection, even if a fork child has a copy of it.
    pub fn hang_up(&self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// What a job last saw of the daemon's pulse.
#[derive(Default)]
pub struct Heartbeat {
    /// The value, and since when.
    seen: Option<(u32, Instant)>,
    rung_at: Option<Instant>,
}

impl Heartbeat {
    /// Whether the daemon hangs. A job that wants nothing does not ask, so an idle daemon sleeps on.
    pub fn has_stopped(
        &mut self,
        daemon: &Membership,
        region: &Region,
        wants_cores: impl FnOnce() -> bool,
    ) -> bool {
        let pulse = daemon.board.pulse();
        match self.seen.filter(|&(seen, _)| seen == pulse) {
            None => (self.seen, self.rung_at) = (Some((pulse, Instant::now())), None),
            Some((_, since))
                if self.rung_at.is_none() && since.elapsed() >= QUIET && wants_cores() =>
            {
                daemon.ring(region);
                self.rung_at = Some(Instant::now());
            }
            Some(_) => {}
        }
        self.rung_at
            .is_some_and(|rung_at| rung_at.elapsed() >= HUNG)
    }
}
