//! Holding a process still at one point of a hand-off, so that a fault strikes it exactly there.

use std::path::Path;

use minos_host::futex;
use minos_protocol::Phase;
use nix::sys::signal::Signal;

use crate::mock::MockJob;
use crate::{Daemon, Fixture, Process, wait_until};

/// Where the victim stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Point {
    /// It has the core, and nobody else has asked yet.
    Holder,
    /// It has been asked to leave the core.
    RevokedHolder,
    /// It has left the core, and has rung nobody.
    ReleasedHolder,
    /// It has been promised the core.
    NamedSuccessor,
    /// Its bell has been rung, and it has not taken the core.
    RungSuccessor,
    /// It has just taken the core.
    SeatedSuccessor,
}

impl Point {
    /// Every point that this kernel's hand-offs pass through.
    pub fn all() -> impl Iterator<Item = Self> {
        use Point::*;
        let points = [
            Holder,
            RevokedHolder,
            ReleasedHolder,
            NamedSuccessor,
            RungSuccessor,
            SeatedSuccessor,
        ];
        (points.into_iter()).filter(|point| point.is_holder() || futex::can_wait_either())
    }

    fn is_holder(self) -> bool {
        matches!(
            self,
            Self::Holder | Self::RevokedHolder | Self::ReleasedHolder
        )
    }

    /// The victim's part. It prints a line after each of its two moves.
    pub fn play_victim(self, socket: &Path) -> MockJob {
        let job = MockJob::join(socket);
        let state = || job.word().load();
        job.ask();
        match self.is_holder() {
            true => wait_until("it has the core", || job.take_core()),
            false => wait_until("it is named", || state().phase() == Phase::Promised),
        }
        println!("first");
        match self {
            Self::RevokedHolder | Self::ReleasedHolder => {
                wait_until("it is asked to leave", || state().is_revoked())
            }
            Self::SeatedSuccessor => wait_until("it has the core", || job.take_core()),
            _ => {}
        }
        if self == Self::ReleasedHolder {
            job.release();
        }
        println!("second");
        job
    }
}

/// A daemon with one core, a victim at some point of a hand-off, and a job that wants the core.
pub struct Stage {
    /// Its grace never ends, so that only noticing the fault can free the core.
    pub daemon: Daemon,
    /// The process that the fault strikes.
    pub victim: Process,
    /// The job that should end up with the core.
    pub other: MockJob,
    /// The job that the victim succeeds, if it is a successor. It leaves the core for good.
    holder: MockJob,
    point: Point,
}

impl Stage {
    /// Brings the victim to `point`.
    pub fn set(fixture: Fixture, point: Point) -> Self {
        let daemon = Daemon::start(fixture, "--virtual-cpus 1 --grace 1000s");
        let [holder, other] = [(); 2].map(|()| MockJob::join(daemon.socket()));
        if !point.is_holder() {
            holder.ask();
            wait_until("the holder has the core", || holder.take_core());
        }
        let victim = daemon.job(&format!("victim {point:?}"));
        victim.read_line();
        match point {
            Point::RevokedHolder | Point::ReleasedHolder => other.ask(),
            Point::RungSuccessor | Point::SeatedSuccessor => {
                let is_named = || holder.word().load().successor().is_some();
                wait_until("the holder knows its successor", is_named);
                holder.hand_over();
            }
            Point::Holder | Point::NamedSuccessor => {}
        }
        victim.read_line();
        Self {
            daemon,
            victim,
            other,
            holder,
            point,
        }
    }

    /// Signals the victim. The holder finishes its part, and the other job asks if it has not yet.
    pub fn strike(&mut self, signal: Signal) {
        self.victim.signal(signal);
        if self.point == Point::NamedSuccessor {
            self.holder.hand_over();
        }
        if !matches!(self.point, Point::RevokedHolder | Point::ReleasedHolder) {
            self.other.ask();
        }
    }
}
