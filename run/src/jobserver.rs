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
    /// How many there should be.
    allowed: usize,
    sated_until: u64,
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
                allowed: 0,
                sated_until: 0,
            },
            ends,
        ))
    }

    /// The cores that the build wants, beyond what its running threads show. If it has taken every
    /// token, that is half as many again. Spare tokens stay: ninja looks for one only as a step ends.
    pub fn demand(&mut self, now: u64) -> usize {
        let mut pipe = [PollFd::new(self.reader.as_fd(), PollFlags::POLLIN)];
        if poll(&mut pipe, PollTimeout::ZERO).is_ok_and(|ready| ready > 0) {
            self.sated_until = now + SATED;
        }
        let slots = self.issued + 1;
        match now < self.sated_until {
            true => 1,
            false => slots + slots.div_ceil(2),
        }
    }

    /// Lets the build run `slots` processes. Tokens that are in use are withdrawn when they return.
    pub fn allow(&mut self, slots: usize) {
        let tokens = slots.saturating_sub(1);
        self.allowed = tokens;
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
    pub fn is_owed(&self) -> bool {
        self.issued > self.allowed
    }

    fn withdraw(&mut self, most: usize) {
        // A client that writes tokens of its own cannot make the count negative.
        self.issued -= self.reader.read(&mut vec![0; most]).unwrap_or(0);
    }
}
