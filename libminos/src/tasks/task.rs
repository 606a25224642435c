//! A closure that has not started: one pointer, which any core may take.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Part of a loop. It never has to preempt a thread: no other part waits for it, and the loop's
    /// own thread takes it back before it parks.
    Piece,
    /// The second half of a `join`.
    Half,
    /// A thread of a scope or a graph.
    Scoped,
    /// A thread with a life of its own.
    Spawned,
}

/// The innermost half, piece or scope that cannot end before some code has. It leads to the next.
///
/// A thread that waits for one of these may run any task of that lineage on its own stack: it could
/// not have gone on before the task anyway, so the nesting holds nothing up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lineage(*const Header);

impl Lineage {
    pub const NONE: Self = Self(ptr::null());

    #[inline]
    pub fn of(header: &Header) -> Self {
        Self(header)
    }
}

/// The first field of whatever a [`Task`] points to. A scope has one too, for its lineage.
pub(crate) struct Header {
    /// Runs the task. Never unwinds.
    execute: unsafe fn(NonNull<Header>),
    parent: Lineage,
    kind: Kind,
}

// SAFETY: it never changes, and only a `Task` follows its pointer.
unsafe impl Send for Header {}
// SAFETY: as above.
unsafe impl Sync for Header {}

impl Header {
    #[inline]
    pub fn new(execute: unsafe fn(NonNull<Header>), parent: Lineage, kind: Kind) -> Self {
        Self {
            execute,
            parent,
            kind,
        }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }
}

pub(crate) struct Task(NonNull<Header>);

// SAFETY: `Task::new` demands it.
unsafe impl Send for Task {}

impl Task {
    /// # Safety
    /// `header.execute` must be sound to call once with `header`, on any thread, and the headers of
    /// its lineage must live, for as long as the task exists. It must have no other task.
    pub unsafe fn new(header: NonNull<Header>) -> Self {
        Self(header)
    }

    fn header(&self) -> &Header {
        // SAFETY: the header lives as long as the task.
        unsafe { self.0.as_ref() }
    }

    pub fn is(&self, header: &Header) -> bool {
        ptr::eq(self.0.as_ptr(), header)
    }

    pub fn kind(&self) -> Kind {
        self.header().kind
    }

    /// That of the code which the task runs.
    pub fn lineage(&self) -> Lineage {
        match self.kind() {
            Kind::Piece | Kind::Half => Lineage(self.0.as_ptr()),
            Kind::Scoped | Kind::Spawned => self.header().parent,
        }
    }

    /// Whether `awaited` cannot end before this task has.
    pub fn is_part_of(&self, awaited: &Header) -> bool {
        let mut lineage = self.lineage();
        while lineage != Lineage::of(awaited) {
            // SAFETY: promised in `new`.
            match unsafe { lineage.0.as_ref() } {
                Some(header) => lineage = header.parent,
                None => return false,
            }
        }
        true
    }

    pub fn run(self) {
        let execute = self.header().execute;
        // SAFETY: promised in `new`, and `self` is used up.
        unsafe { execute(self.0) }
    }
}
