//! What a thread is doing for a team, and which other work that has to wait for.
//!
//! A *path* is the time, from the start of the round, that a piece of work would have reached on
//! endless cores. A task's begins where its maker's was, or where the last task that it depends on
//! ended, and a wait for tasks takes the waiter's to where theirs ended.

use std::collections::HashMap;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::ledger::Ledger;

/// The furthest path on which some tasks have ended. The runtime's own waits order its uses.
type Mark = Arc<AtomicU64>;

/// Where a member's or a task's work belongs.
#[derive(Clone)]
pub(crate) struct Origin {
    pub(super) ledger: Arc<Ledger>,
    pub(super) round: usize,
    /// False for a task, and for a member of a nested team, which counts as one.
    is_member: bool,
    path: u64,
    follows: Vec<Mark>,
    precedes: Vec<Mark>,
}

impl Origin {
    /// That of the members of an outermost team.
    pub(super) fn team(size: usize) -> Self {
        Self {
            ledger: Arc::new(Ledger::new(size)),
            round: 0,
            is_member: true,
            path: 0,
            follows: Vec::new(),
            precedes: Vec::new(),
        }
    }
}

/// The children that have named one address in a `depend` clause.
#[derive(Default)]
struct Users {
    writer: Mark,
    readers: Mark,
}

pub(super) struct Activity {
    pub origin: Origin,
    /// At a barrier, or leading a region that it has not entered or has left.
    pub is_waiting: bool,
    work: u64,
    /// The part of `work` that is a chunk of a dynamic loop, while it is in one.
    chunk: Option<u64>,
    /// `work` at the start of each `critical` or `ordered` section that it is in.
    sections: Vec<u64>,
    children: Option<Mark>,
    users: HashMap<usize, Users>,
}

impl Activity {
    pub fn begin(mut origin: Origin) -> Self {
        let earlier = origin.follows.drain(..).map(|it| it.load(Relaxed));
        origin.path = earlier.fold(origin.path, u64::max);
        Self {
            origin,
            is_waiting: false,
            work: 0,
            chunk: None,
            sections: Vec::new(),
            children: None,
            users: HashMap::new(),
        }
    }

    pub fn is_member(&self) -> bool {
        self.origin.is_member
    }

    pub fn add(&mut self, time: u64) {
        self.work += time;
        self.origin.path += time;
        self.chunk.iter_mut().for_each(|it| *it += time);
    }

    /// Ends the present chunk, if there is one. The next could have begun when this one did.
    pub fn change_chunk(&mut self, has_next: bool) {
        let origin = &mut self.origin;
        if let Some(chunk) = mem::replace(&mut self.chunk, has_next.then_some(0)) {
            (origin.ledger.round(origin.round)).add_loose(chunk, origin.path);
            self.work -= chunk;
            origin.path -= chunk;
        }
    }

    /// The origin of a child, with the addresses that it depends on and whether it writes each.
    pub fn spawn(&mut self, dependences: &mut dyn Iterator<Item = (usize, bool)>) -> Origin {
        let mut follows = Vec::new();
        let mut precedes = vec![self.children.get_or_insert_default().clone()];
        for (address, writes) in dependences {
            let users = self.users.entry(address).or_default();
            if writes {
                let earlier = mem::take(users);
                follows.extend([earlier.writer, earlier.readers]);
                precedes.push(users.writer.clone());
            } else {
                follows.push(users.writer.clone());
                precedes.push(users.readers.clone());
            }
        }
        Origin {
            ledger: self.origin.ledger.clone(),
            is_member: false,
            follows,
            precedes,
            ..self.origin
        }
    }

    pub fn follow_children(&mut self) {
        let children = self.children.as_ref().map_or(0, |it| it.load(Relaxed));
        self.origin.path = self.origin.path.max(children);
    }

    pub fn enter_section(&mut self) {
        self.sections.push(self.work);
    }

    pub fn leave_section(&mut self, section: usize) {
        if let Some(start) = self.sections.pop() {
            let Origin { ledger, round, .. } = &self.origin;
            (ledger.round(*round)).add_held(section, self.work.saturating_sub(start));
        }
    }

    /// Books its work. It must do that before whoever waits for it can go on.
    pub fn end(&mut self) {
        self.change_chunk(false);
        let origin = &self.origin;
        (origin.precedes.iter()).for_each(|it| _ = it.fetch_max(origin.path, Relaxed));
        let mut round = origin.ledger.round(origin.round);
        match origin.is_member {
            true => round.add_own(self.work, origin.path),
            false => round.add_loose(self.work, origin.path),
        }
        self.is_waiting = true;
    }

    /// For a member that has passed a barrier.
    pub fn begin_next_round(&mut self) {
        *self = Self::begin(Origin {
            round: self.origin.round + 1,
            path: 0,
            ..self.origin.clone()
        });
    }
}
