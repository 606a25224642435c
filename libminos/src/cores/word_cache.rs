//! A worker's own copy of the link, and a short cut to the word of its core.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use minos_protocol::{Core, CoreWord, Worker};

use super::link::Link;

pub(super) struct WordCache {
    link: RefCell<Arc<Link>>,
    /// Borrowed from `link`, whatever the type says.
    word: Cell<Option<CoreWord<'static>>>,
    core: Cell<Option<Core>>,
}

impl WordCache {
    pub fn new(link: Arc<Link>) -> Self {
        Self {
            link: RefCell::new(link),
            word: Cell::new(None),
            core: Cell::new(None),
        }
    }

    #[inline]
    pub fn is_undisturbed(&self, worker: Worker) -> bool {
        self.word
            .get()
            .is_some_and(|word| word.is_undisturbed(worker))
    }

    pub fn set(&self, link: &Arc<Link>, core: Option<Core>) {
        self.word.set(None);
        if !Arc::ptr_eq(&self.link.borrow(), link) {
            self.link.replace(link.clone());
        }
        self.core.set(core);
        self.word.set(core.map(|core| {
            let word = link.core(core).word();
            // SAFETY: `self.link` keeps the region mapped, and the word is cleared before that
            // changes. It never leaves this type.
            unsafe { std::mem::transmute::<CoreWord<'_>, CoreWord<'static>>(word) }
        }));
    }

    /// Calls `body` with the link and the core that the worker last knew of.
    pub fn with<R>(&self, body: impl FnOnce(&Link, Option<Core>) -> R) -> R {
        body(&self.link.borrow(), self.core.get())
    }
}
