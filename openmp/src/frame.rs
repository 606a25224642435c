//! The task that a thread is running, implicit or explicit.
#![allow(unsafe_code)]

use std::cell::{Cell, OnceCell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr;
use std::rc::Rc;
use std::sync::Arc;

use crate::settings::{self, Controls};
use crate::tasks::{Children, Dependences, Group, Task};
use crate::team::Member;

pub(crate) struct Frame {
    pub member: Rc<Member>,
    pub controls: Cell<Controls>,
    pub is_explicit: bool,
    pub is_final: bool,
    /// The one that its children join.
    pub group: RefCell<Option<Arc<Group>>>,
    pub children: OnceCell<Children>,
    pub dependences: RefCell<Option<Box<Dependences<Box<Task>>>>>,
}

/// Owns the frame of a thread that is in no construct.
struct Outermost(ManuallyDrop<Box<Frame>>);

thread_local! {
    static CURRENT: Cell<*const Frame> = const { Cell::new(ptr::null()) };
    static OUTERMOST: Outermost = Outermost(ManuallyDrop::new(Box::new(Frame::initial())));
}

impl Drop for Outermost {
    fn drop(&mut self) {
        // A thread may end inside a construct.
        if ptr::eq(CURRENT.get(), &**self.0) {
            CURRENT.set(ptr::null());
            // SAFETY: a `with` calls the program only in another frame, so none is under way.
            unsafe { ManuallyDrop::drop(&mut self.0) };
        }
    }
}

/// The calling thread's frame, if it has needed one.
#[inline]
pub(crate) fn peek<R>(body: impl FnOnce(Option<&Frame>) -> R) -> R {
    // SAFETY: `enter` further up the stack borrows it, or `replace` was promised that it lives, or it
    // is the outermost.
    body(unsafe { CURRENT.get().as_ref() })
}

#[inline]
pub(crate) fn with<R>(body: impl FnOnce(&Frame) -> R) -> R {
    // SAFETY: as in `peek`.
    body(unsafe { CURRENT.get().as_ref().unwrap_or_else(|| &*make_outermost()) })
}

#[cold]
fn make_outermost() -> *const Frame {
    // A thread that is ending leaks another.
    let frame = (OUTERMOST.try_with(|it| ptr::from_ref(&**it.0)))
        .unwrap_or_else(|_| Box::into_raw(Box::new(Frame::initial())));
    CURRENT.set(frame);
    frame
}

/// Makes `frame` the calling thread's, and gives the one before.
///
/// # Safety
/// `frame` must live until it has been replaced again, and any `with` that saw it has returned.
pub(crate) unsafe fn replace(frame: *const Frame) -> *const Frame {
    CURRENT.replace(frame)
}

impl Frame {
    #[inline]
    pub fn new(member: Rc<Member>, controls: Controls, group: Option<Arc<Group>>) -> Self {
        Self {
            member,
            controls: Cell::new(controls),
            is_explicit: false,
            is_final: false,
            group: RefCell::new(group),
            children: OnceCell::new(),
            dependences: RefCell::new(None),
        }
    }

    /// That of a new thread of the program's, or of a `target` region.
    pub fn initial() -> Self {
        Self::new(Member::alone(), settings::get().initial, None)
    }

    /// The runtime aborts on a panic, so nothing unwinds through here.
    #[inline]
    pub fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        CURRENT.with(|current| {
            let outer = current.replace(self);
            let result = body();
            current.set(outer);
            result
        })
    }

    pub fn change(&self, change: impl FnOnce(&mut Controls)) {
        let mut controls = self.controls.get();
        change(&mut controls);
        self.controls.set(controls);
    }

    /// No other task that is running has the same.
    pub fn id(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}
