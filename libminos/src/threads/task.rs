//! A thread that has not started: one pointer, which any worker may steal.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::NonNull;

use minos_protocol::Worker;

/// The application thread whose fork-join call a task is part of, if any.
///
/// An application thread runs only tasks of its own tree. Any other could be left suspended on it
/// when its call returns, with nobody to resume it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tree(u16);

impl Tree {
    pub const NONE: Self = Self(u16::MAX);

    pub fn of(guest: Worker) -> Self {
        Self(guest.0)
    }
}

/// The first field of whatever a [`Task`] points to.
pub(crate) struct Header {
    /// Runs the thread. Never unwinds.
    execute: unsafe fn(NonNull<Header>),
    /// For a scoped thread, the address of its scope. For the half of a join, the address of the
    /// half that was deferred before it. A live scope and a live half never share an address.
    pub(super) tag: Cell<usize>,
    pub(super) tree: Cell<Tree>,
}

impl Header {
    #[inline]
    pub fn new(execute: unsafe fn(NonNull<Header>), tree: Tree, tag: usize) -> Self {
        Self {
            execute,
            tag: Cell::new(tag),
            tree: Cell::new(tree),
        }
    }

    pub fn tag(&self) -> usize {
        self.tag.get()
    }
}

pub(crate) struct Task(NonNull<Header>);

// SAFETY: `Task::new` demands it.
unsafe impl Send for Task {}

impl Task {
    /// # Safety
    /// `header.execute` must be sound to call once with `header`, on any kernel thread, for as
    /// long as the task exists. There must be no other task for this header.
    pub unsafe fn new(header: NonNull<Header>) -> Self {
        Self(header)
    }

    pub fn header(&self) -> &Header {
        // SAFETY: the header lives as long as the task, and only the task's holder uses it.
        unsafe { self.0.as_ref() }
    }

    pub fn tree(&self) -> Tree {
        self.header().tree.get()
    }

    pub fn run(self) {
        let execute = self.header().execute;
        // SAFETY: promised in `new`, and `self` is used up.
        unsafe { execute(self.0) }
    }
}
