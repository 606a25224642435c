//! Waiting for descriptors and for one deadline.

use std::os::fd::AsFd;
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

const BATCH: usize = 128;
const KIND_SHIFT: u32 = 56;

/// What has something to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Stop,
    Listener,
    Timer,
    /// Another thread has new settings.
    Remote,
    /// A connection that is not a job, by its number.
    Client(u64),
    /// The job in this slot has rung.
    Doorbell(u16),
    /// The job in this slot has died, hung up, or spoken out of turn.
    Departure(u16),
}

impl Source {
    fn token(self) -> u64 {
        let (kind, number) = match self {
            Self::Stop => (0, 0),
            Self::Listener => (1, 0),
            Self::Timer => (2, 0),
            Self::Remote => (6, 0),
            Self::Client(number) => (3, number),
            Self::Doorbell(slot) => (4, slot.into()),
            Self::Departure(slot) => (5, slot.into()),
        };
        kind << KIND_SHIFT | number
    }

    fn from_token(token: u64) -> Self {
        match token >> KIND_SHIFT {
            0 => Self::Stop,
            1 => Self::Listener,
            2 => Self::Timer,
            3 => Self::Client(token & ((1 << KIND_SHIFT) - 1)),
            4 => Self::Doorbell(token as u16),
            5 => Self::Departure(token as u16),
            _ => Self::Remote,
        }
    }
}

pub(crate) struct Poller {
    epoll: Epoll,
    timer: TimerFd,
    /// When the timer will fire, if it has yet to.
    alarm: Option<u64>,
}

impl Poller {
    pub fn new() -> nix::Result<Self> {
        let poller = Self {
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            timer: TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC)?,
            alarm: None,
        };
        poller.watch(&poller.timer, Source::Timer)?;
        Ok(poller)
    }

    /// Reports each change once, so doorbells and the timer never have to be read.
    pub fn watch(&self, fd: impl AsFd, source: Source) -> nix::Result<()> {
        let mut flags = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        flags.set(EpollFlags::EPOLLOUT, matches!(source, Source::Client(_)));
        self.epoll.add(fd, EpollEvent::new(flags, source.token()))
    }

    /// Closing is not enough for a descriptor that another process has too.
    pub fn forget(&self, fd: impl AsFd) {
        let _ = self.epoll.delete(fd);
    }

    /// Waits for sources, until `deadline` on the monotonic clock at the latest.
    pub fn wait(&mut self, deadline: Option<u64>, sources: &mut Vec<Source>) -> nix::Result<()> {
        // Setting a timer costs more than an early wake-up now and then.
        if let Some(deadline) = deadline.filter(|&it| self.alarm.is_none_or(|alarm| it < alarm)) {
            let at = Expiration::OneShot(Duration::from_nanos(deadline.max(1)).into());
            self.timer.set(at, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.alarm = Some(deadline);
        }
        let mut events = [EpollEvent::empty(); BATCH];
        let count = match self.epoll.wait(&mut events, EpollTimeout::NONE) {
            Err(nix::Error::EINTR) => 0,
            count => count?,
        };
        sources.clear();
        sources.extend(
            events[..count]
                .iter()
                .map(|event| Source::from_token(event.data())),
        );
        if sources.contains(&Source::Timer) {
            self.alarm = None;
        }
        Ok(())
    }
}
