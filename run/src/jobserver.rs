//! The GNU make jobserver: a pipe with one byte for each process that a build may run beyond its
//! first. The pipe has no name, so it goes with the job, however many tokens a killed build kept.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use minos_host::descriptors;
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// The command's ends get high numbers, and not the round ones that scripts choose for locks. A program
/// in between may close them and leave `MAKEFLAGS` set, and then make must not find other files there.
const FIRST_DESCRIPTOR: i32 = 937;

/// After a token has gone unused, how long the build is taken to want no more, in nanoseconds.
const SATED: u64 = 100_000_000;

pub(crate) struct Jobserver {
    /// Opened anew, so that they can be non-blocking without the command's being so.
    pub reader: File,
    pub writer: File,
    /// Tokens in the pipe or in use.
    issued: usize,
    sated_until: u64,
    was_spare: bool,
}

impl Jobserver {
    /// Also returns the ends for the command to inherit.
    pub fn new() -> io::Result<(Self, [OwnedFd; 2])> {
        let (reader, writer) = io::pipe()?;
        let inheritable = |end| descriptors::duplicate_for_exec(end, FIRST_DESCRIPTOR);
        let ends = [inheritable(reader.as_fd())?, inheritable(writer.as_fd())?];
        let reopen = |is_writer: bool| {
            let mut options = OpenOptions::new();
            options
                .read(!is_writer)
                .write(is_writer)
                .custom_flags(OFlag::O_NONBLOCK.bits());
            options.open(format!("/proc/self/fd/{}", reader.as_raw_fd()))
        };
        Ok((
            Self {
                reader: reopen(false)?,
                writer: reopen(true)?,
                issued: 0,
                sated_until: 0,
                was_spare: false,
            },
            ends,
        ))
    }

    /// The processes that the build would run at once. It cannot say, so if it has taken every
    /// token it is offered half as many again.
    pub fn demand(&mut self, now: u64) -> usize {
        let mut pipe = [PollFd::new(self.reader.as_fd(), PollFlags::POLLIN)];
        let is_spare = poll(&mut pipe, PollTimeout::ZERO).is_ok_and(|ready| ready > 0);
        // A token that was issued at the last look may not have been seen yet.
        if std::mem::replace(&mut self.was_spare, is_spare) && is_spare {
            self.withdraw(self.issued);
            self.sated_until = now + SATED;
        }
        let slots = self.issued + 1;
        if is_spare || now < self.sated_until {
            slots
        } else {
            slots + slots.div_ceil(2)
        }
    }

    /// Lets the build run `slots` processes. Tokens that are in use are withdrawn when they return.
    pub fn allow(&mut self, slots: usize) {
        let tokens = slots.saturating_sub(1);
        if tokens > self.issued {
            self.issued += self
                .writer
                .write(&vec![b'+'; tokens - self.issued])
                .unwrap_or(0);
        } else if tokens < self.issued {
            self.withdraw(self.issued - tokens);
        }
    }

    /// Whether it waits for a token to come back.
    pub fn is_over(&self, slots: usize) -> bool {
        self.issued >= slots.max(1)
    }

    fn withdraw(&mut self, most: usize) {
        // A client that writes tokens of its own cannot make the count negative.
        self.issued -= self.reader.read(&mut vec![0; most]).unwrap_or(0);
    }
}
