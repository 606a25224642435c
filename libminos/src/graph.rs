//! Threads with precedence edges.

use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::os::lock::Mutex;
use crate::scope::{Scope, scope};
use crate::spawn::checkpoint;

/// A set of threads, each of which starts when its predecessors have finished.
///
/// The threads may borrow from the caller, and each sees all that its
/// predecessors wrote. One that is not ready takes no stack and asks for no core.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let steps = minos::sync::Mutex::new(Vec::new());
/// let mut graph = minos::Graph::new();
/// let link = graph.add(|| steps.lock().push("link"));
/// for _ in 0..2 {
///     let compile = graph.add(|| steps.lock().push("compile"));
///     graph.precede(compile, link);
/// }
/// graph.run()?;
/// assert_eq!(*steps.lock(), ["compile", "compile", "link"]);
/// # Ok::<(), minos::CycleError>(())
/// ```
#[must_use = "a graph does nothing until it is run"]
pub struct Graph<'a> {
    id: u64,
    threads: Vec<Thread<'a>>,
    edges: Vec<Edge>,
}

/// One thread of a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    graph: u64,
    index: usize,
}

struct Thread<'a> {
    /// Never contended: the lock only lets the one starter take the closure out.
    work: Mutex<Option<Box<dyn FnOnce() + Send + 'a>>>,
    unfinished_predecessors: AtomicUsize,
    /// The newest edge out of this thread.
    first_edge: Option<usize>,
}

/// An edge, linked to the next that leaves the same thread, so that threads
/// need no lists of their own.
struct Edge {
    successor: usize,
    next: Option<usize>,
}

impl<'a> Graph<'a> {
    /// Creates an empty graph.
    pub fn new() -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            threads: Vec::new(),
            edges: Vec::new(),
        }
    }

    /// Adds a thread that will run `work`.
    pub fn add(&mut self, work: impl FnOnce() + Send + 'a) -> Node {
        self.threads.push(Thread {
            work: Mutex::new(Some(Box::new(work))),
            unfinished_predecessors: AtomicUsize::new(0),
            first_edge: None,
        });
        self.node(self.threads.len() - 1)
    }

    /// Makes `after` wait until `before` has finished. Repeating an edge is harmless.
    ///
    /// # Panics
    ///
    /// If either node belongs to another graph.
    #[track_caller]
    pub fn precede(&mut self, before: Node, after: Node) {
        assert!(
            before.graph == self.id && after.graph == self.id,
            "`Graph::precede` was given a node of another graph; use nodes from this graph's `add`"
        );
        let next = self.threads[before.index]
            .first_edge
            .replace(self.edges.len());
        self.edges.push(Edge {
            successor: after.index,
            next,
        });
        *self.threads[after.index].unfinished_predecessors.get_mut() += 1;
    }

    /// Runs every thread, and returns when all have finished.
    ///
    /// # Errors
    ///
    /// If the edges form a cycle. No thread has run in that case.
    ///
    /// # Panics
    ///
    /// If a thread panics, those that depend on it never start. The others
    /// finish, and then the panic continues in the caller.
    pub fn run(self) -> Result<(), CycleError> {
        let roots: Vec<_> = (0..self.threads.len())
            .filter(|&index| self.threads[index].unfinished_predecessors.load(Relaxed) == 0)
            .collect();
        self.check_for_cycles(roots.clone())?;
        let graph = &self;
        scope(|scope| roots.into_iter().for_each(|root| graph.start(scope, root)));
        Ok(())
    }

    fn start<'scope>(&'scope self, scope: &Scope<'scope>, index: usize) {
        scope.spawn(move |scope| {
            let mut index = index;
            while let Some(successor) = self.run_thread(scope, index) {
                index = successor;
                checkpoint();
            }
        });
    }

    /// Runs one thread, and starts all but one of the successors that this makes ready.
    ///
    /// The caller runs that one itself, so a chain stays in one cache and asks for one core.
    fn run_thread<'scope>(&'scope self, scope: &Scope<'scope>, index: usize) -> Option<usize> {
        let work = self.threads[index].work.lock().take();
        work.expect("only the last predecessor starts a thread")();
        // Acquire and release: the last predecessor passes on the writes of all.
        let mut ready = self.successors(index).filter(|&successor| {
            self.threads[successor]
                .unfinished_predecessors
                .fetch_sub(1, AcqRel)
                == 1
        });
        let kept = ready.next()?;
        ready.for_each(|successor| self.start(scope, successor));
        Some(kept)
    }

    /// Rehearses the run. Threads that it never reaches lie on or after a cycle.
    fn check_for_cycles(&self, mut ready: Vec<usize>) -> Result<(), CycleError> {
        let mut unfinished: Vec<_> = self
            .threads
            .iter()
            .map(|thread| thread.unfinished_predecessors.load(Relaxed))
            .collect();
        while let Some(index) = ready.pop() {
            for successor in self.successors(index) {
                unfinished[successor] -= 1;
                if unfinished[successor] == 0 {
                    ready.push(successor);
                }
            }
        }
        let stuck: Vec<_> = (0..unfinished.len())
            .filter(|&index| unfinished[index] > 0)
            .collect();
        if stuck.is_empty() {
            Ok(())
        } else {
            Err(self.cycle_among(&stuck))
        }
    }

    /// Every stuck thread has a stuck predecessor, so walking back must end in a loop.
    #[cold]
    fn cycle_among(&self, stuck: &[usize]) -> CycleError {
        let mut predecessor = vec![0; self.threads.len()];
        for &index in stuck {
            self.successors(index)
                .for_each(|successor| predecessor[successor] = index);
        }
        let on_cycle = stuck.iter().fold(stuck[0], |index, _| predecessor[index]);
        let back = |&index: &usize| Some(predecessor[index]).filter(|&next| next != on_cycle);
        let mut cycle: Vec<_> = std::iter::successors(Some(on_cycle), back)
            .map(|index| self.node(index))
            .collect();
        cycle.reverse();
        let oldest = (0..cycle.len())
            .min_by_key(|&place| cycle[place].index)
            .unwrap_or(0);
        cycle.rotate_left(oldest);
        CycleError { cycle }
    }

    fn successors(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.threads[index].first_edge, |&edge| {
            self.edges[edge].next
        })
        .map(|edge| self.edges[edge].successor)
    }

    fn node(&self, index: usize) -> Node {
        Node {
            graph: self.id,
            index,
        }
    }
}

impl Default for Graph<'_> {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Graph<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph")
            .field("threads", &self.threads.len())
            .field("edges", &self.edges.len())
            .finish()
    }
}

/// The edges of a [`Graph`] form a cycle, so some threads could never start.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let mut graph = minos::Graph::new();
/// let (hen, egg) = (graph.add(|| ()), graph.add(|| ()));
/// graph.precede(hen, egg);
/// graph.precede(egg, hen);
/// assert_eq!(graph.run().unwrap_err().cycle(), [hen, egg]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CycleError {
    cycle: Vec<Node>,
}

impl CycleError {
    /// The nodes of one cycle. Each precedes the next, and the last precedes the first.
    pub fn cycle(&self) -> &[Node] {
        &self.cycle
    }
}

impl fmt::Display for CycleError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 8;
        write!(f, "the graph's threads wait for each other in a cycle: ")?;
        for node in self.cycle.iter().take(SHOWN) {
            write!(f, "{} -> ", node.index)?;
        }
        if self.cycle.len() > SHOWN {
            write!(f, "... -> ")?;
        }
        write!(
            f,
            "{} (numbered from 0 as added; remove one of these edges)",
            self.cycle[0].index
        )
    }
}

impl std::error::Error for CycleError {}
