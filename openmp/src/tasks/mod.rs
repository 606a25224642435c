//! Explicit tasks that have not run: what they wait for, who waits for them, and where they queue.

mod depend;
mod group;
mod queue;

use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

pub(crate) use depend::{Access, Dependence, Dependences, Link};
pub(crate) use group::Group;
pub(crate) use queue::Queues;

use crate::block::{Block, Body};
use crate::lock::hold;
use crate::record::Origin;
use crate::settings::Controls;

/// The number of one task's children that have not finished.
pub(crate) type Children = Arc<AtomicUsize>;

/// Who is waiting for a task.
pub(crate) struct Debts {
    pub siblings: Children,
    pub group: Option<Arc<Group>>,
    pub link: Option<Arc<Link<Box<Task>>>>,
}

/// What a task does.
#[derive(Default)]
pub(crate) struct Work {
    /// None for a construct that only has dependences.
    pub body: Option<Body>,
    /// What the body's argument points to.
    pub _storage: Option<Block>,
    /// Its data has destructors, which only its body calls. So it runs even if it is cancelled.
    pub must_run: bool,
    pub event: Option<Arc<Event>>,
}

pub(crate) struct Task {
    pub work: Work,
    pub controls: Controls,
    pub is_final: bool,
    pub priority: i32,
    pub debts: Debts,
    /// Only if it is being recorded.
    pub origin: Option<Box<Origin>>,
}

/// A detached task has finished once its body has ended and this is fulfilled, in either order.
#[derive(Default)]
pub(crate) struct Event(Mutex<Stage>);

#[derive(Default)]
enum Stage {
    #[default]
    Neither,
    Fulfilled,
    Ended(Box<dyn FnOnce() + Send>),
}

impl Event {
    pub fn fulfil(&self) {
        let before = std::mem::replace(&mut *hold(&self.0), Stage::Fulfilled);
        if let Stage::Ended(finish) = before {
            finish();
        }
    }

    /// Calls `finish` now, or when the event is fulfilled.
    pub fn then(&self, finish: impl FnOnce() + Send + 'static) {
        let mut stage = hold(&self.0);
        if matches!(*stage, Stage::Fulfilled) {
            drop(stage);
            finish();
        } else {
            *stage = Stage::Ended(Box::new(finish));
        }
    }
}
