//! Task groups.

use std::iter;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use crate::reductions::Reductions;

#[derive(Default)]
pub(crate) struct Group {
    pub outer: Option<Arc<Group>>,
    /// Its tasks that have not finished. Those of an inner group keep their maker from finishing.
    pub unfinished: AtomicUsize,
    pub reductions: OnceLock<Vec<Reductions>>,
    /// It only holds the reductions of a worksharing construct.
    is_implicit: bool,
    is_cancelled: AtomicBool,
}

impl Group {
    pub fn new(outer: Option<Arc<Self>>, is_implicit: bool) -> Arc<Self> {
        Arc::new(Self {
            outer,
            is_implicit,
            ..Self::default()
        })
    }

    fn outwards(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |it| it.outer.as_deref())
    }

    /// The one that `cancel taskgroup` means.
    fn cancellable(&self) -> &Self {
        self.outwards().find(|it| !it.is_implicit).unwrap_or(self)
    }

    pub fn cancel(&self) {
        self.cancellable().is_cancelled.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancellable().is_cancelled.load(Relaxed)
    }

    /// As [`Reductions::find`], in the innermost group that has the variable.
    pub fn find_copy(&self, address: usize, thread: usize) -> Option<(usize, usize)> {
        let mut all = self
            .outwards()
            .filter_map(|it| it.reductions.get())
            .flatten();
        all.find_map(|it| it.find(address, thread))
    }
}
