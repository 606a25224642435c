//! The order that `depend` clauses put sibling tasks in.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use crate::lock::hold;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    /// Also stands for `mutexinoutset` and `inoutset`, which ask for less.
    Write,
    /// `omp_all_memory`.
    Everything,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Dependence {
    pub address: usize,
    pub access: Access,
}

/// A task's place in the order. `T` is the task.
pub(crate) struct Link<T> {
    /// The earlier tasks that have not finished, and one for its maker.
    blockers: AtomicUsize,
    /// None while it is being made, or if its maker waits to run it.
    task: Mutex<Option<T>>,
    successors: Mutex<Vec<Arc<Self>>>,
    has_finished: AtomicBool,
}

impl<T> Link<T> {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            blockers: AtomicUsize::new(1),
            task: Mutex::new(None),
            successors: Mutex::default(),
            has_finished: AtomicBool::new(false),
        })
    }

    fn follow(self: &Arc<Self>, earlier: &Arc<Self>) {
        let mut successors = hold(&earlier.successors);
        if !Arc::ptr_eq(self, earlier) && !earlier.has_finished() {
            self.blockers.fetch_add(1, Ordering::Relaxed);
            successors.push(self.clone());
        }
    }

    pub fn has_finished(&self) -> bool {
        self.has_finished.load(Ordering::Acquire)
    }

    /// For the maker: whether every earlier task has finished.
    pub fn is_free(&self) -> bool {
        self.blockers.load(Ordering::Acquire) == 1
    }

    /// The maker leaves the task here. It gets it back if that can run now.
    pub fn leave(&self, task: T) -> Option<T> {
        *hold(&self.task) = Some(task);
        self.unblock()
    }

    fn unblock(&self) -> Option<T> {
        let is_last = self.blockers.fetch_sub(1, Ordering::AcqRel) == 1;
        is_last.then(|| hold(&self.task).take())?
    }

    /// Gives each task that can run now to `release`.
    pub fn finish(&self, release: impl FnMut(T)) {
        let mut successors = hold(&self.successors);
        self.has_finished.store(true, Ordering::Release);
        let freed = std::mem::take(&mut *successors);
        drop(successors);
        freed.iter().filter_map(|it| it.unblock()).for_each(release);
    }
}

/// The latest tasks to use one address.
struct Users<T> {
    writer: Option<Arc<Link<T>>>,
    readers: Vec<Arc<Link<T>>>,
}

impl<T> Users<T> {
    fn all(&self) -> impl Iterator<Item = &Arc<Link<T>>> {
        self.writer.iter().chain(&self.readers)
    }
}

/// What one task knows of its children.
pub(crate) struct Dependences<T> {
    users: HashMap<usize, Users<T>, BuildHasherDefault<DefaultHasher>>,
    /// The latest to use all memory.
    fence: Option<Arc<Link<T>>>,
}

impl<T> Dependences<T> {
    pub fn new() -> Self {
        Self {
            users: HashMap::default(),
            fence: None,
        }
    }

    /// Puts `link` after the tasks that it conflicts with.
    pub fn add(&mut self, link: &Arc<Link<T>>, dependences: &[Dependence]) {
        // Finished tasks are forgotten whenever a table would grow.
        if self.users.len() + dependences.len() > self.users.capacity() {
            self.users
                .retain(|_, users| !users.all().all(|it| it.has_finished()));
            self.users.reserve(self.users.len() + dependences.len());
        }
        self.fence.iter().for_each(|it| link.follow(it));
        for dependence in dependences {
            if dependence.access == Access::Everything {
                for (_, users) in self.users.drain() {
                    users.all().for_each(|it| link.follow(it));
                }
                self.fence = Some(link.clone());
                continue;
            }
            let nobody = Users {
                writer: None,
                readers: Vec::new(),
            };
            let users = self.users.entry(dependence.address).or_insert(nobody);
            users.writer.iter().for_each(|it| link.follow(it));
            if dependence.access == Access::Write {
                users.readers.drain(..).for_each(|it| link.follow(&it));
                users.writer = Some(link.clone());
                continue;
            }
            if users.readers.len() == users.readers.capacity() {
                users.readers.retain(|it| !it.has_finished());
                users.readers.reserve(users.readers.len());
            }
            users.readers.push(link.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn conflict(first: &[Dependence], second: &[Dependence]) -> bool {
        let pair = |a: &Dependence, b: &Dependence| {
            let accesses = [a.access, b.access];
            accesses.contains(&Access::Everything)
                || (a.address == b.address && accesses.contains(&Access::Write))
        };
        first.iter().any(|a| second.iter().any(|b| pair(a, b)))
    }

    fn dependence() -> impl Strategy<Value = Dependence> {
        let access = prop_oneof![
            9 => Just(Access::Read),
            5 => Just(Access::Write),
            1 => Just(Access::Everything),
        ];
        (0..12usize, access).prop_map(|(address, access)| Dependence { address, access })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_task_is_ready_just_when_no_earlier_one_that_conflicts_is_unfinished(
            script in vec((vec(dependence(), 1..4), vec(any::<usize>(), 0..3)), 1..40),
        ) {
            let (mut table, mut links) = (Dependences::new(), Vec::new());
            let (mut ready, mut unfinished) = (Vec::new(), Vec::new());
            for (task, (dependences, picks)) in script.iter().enumerate() {
                links.push(Link::new());
                table.add(&links[task], dependences);
                ready.extend(links[task].leave(task));
                unfinished.push(task);
                for pick in picks {
                    if let Some(at) = pick.checked_rem(ready.len()) {
                        let done = ready.swap_remove(at);
                        unfinished.retain(|&it| it != done);
                        links[done].finish(|it| ready.push(it));
                    }
                }
                let blocks = |it: usize, later| it < later && conflict(&script[it].0, &script[later].0);
                let is_free = |&later: &usize| !unfinished.iter().any(|&it| blocks(it, later));
                ready.sort_unstable();
                prop_assert_eq!(&ready, &Vec::from_iter(unfinished.iter().copied().filter(is_free)));
            }
        }
    }
}
