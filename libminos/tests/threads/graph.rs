//! Threads with precedence edges, on one core and on many.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use minos::sync::{Barrier, Mutex};
use minos::{Graph, Node};

use crate::on_any_cores;

fn chain(graph: &mut Graph<'_>, nodes: &[Node]) {
    nodes
        .windows(2)
        .for_each(|pair| graph.precede(pair[0], pair[1]));
}

#[test]
fn empty_graph_runs() {
    on_any_cores(|| assert_eq!(Graph::new().run(), Ok(())));
}

#[test]
fn wavefront_sees_what_its_predecessors_wrote() {
    const SIDE: usize = 31;
    on_any_cores(|| {
        let paths: Vec<_> = (0..SIDE * SIDE).map(|_| AtomicU64::new(0)).collect();
        let paths = &paths;
        let mut graph = Graph::new();
        let mut nodes = Vec::new();
        for cell in 0..SIDE * SIDE {
            let inputs = [cell.checked_sub(SIDE), (cell % SIDE > 0).then(|| cell - 1)];
            nodes.push(graph.add(move || {
                let sum: u64 = inputs
                    .iter()
                    .flatten()
                    .map(|&i| paths[i].load(Relaxed))
                    .sum();
                paths[cell].store(sum + u64::from(cell == 0), Relaxed);
            }));
            inputs
                .iter()
                .flatten()
                .for_each(|&input| graph.precede(nodes[input], nodes[cell]));
        }
        graph.run().unwrap();
        // The lattice paths across the grid number 60 choose 30.
        assert_eq!(
            paths[SIDE * SIDE - 1].load(Relaxed),
            118_264_581_564_861_424
        );
    });
}

#[test]
fn long_chain_runs_in_order_without_deepening_the_stack() {
    const LENGTH: usize = 100_000;
    on_any_cores(|| {
        let finished = &AtomicUsize::new(0);
        let mut graph = Graph::new();
        // Added last to first, so that only the edges give the order.
        let mut nodes: Vec<_> = (0..LENGTH)
            .rev()
            .map(|place| graph.add(move || assert_eq!(finished.fetch_add(1, Relaxed), place)))
            .collect();
        nodes.reverse();
        chain(&mut graph, &nodes);
        graph.run().unwrap();
        assert_eq!(finished.load(Relaxed), LENGTH);
    });
}

#[test]
fn repeated_edge_runs_its_successor_once() {
    on_any_cores(|| {
        let order = Mutex::new(Vec::new());
        let mut graph = Graph::new();
        let after = graph.add(|| order.lock().push("after"));
        let before = graph.add(|| order.lock().push("before"));
        (0..3).for_each(|_| graph.precede(before, after));
        graph.run().unwrap();
        assert_eq!(order.into_inner(), ["before", "after"]);
    });
}

#[test]
fn threads_that_are_ready_together_can_wait_for_each_other() {
    on_any_cores(|| {
        let (barrier, passed) = (Barrier::new(50), AtomicUsize::new(0));
        let mut graph = Graph::new();
        let first = graph.add(|| ());
        let last = graph.add(|| assert_eq!(passed.swap(0, Relaxed), 50));
        for _ in 0..50 {
            let middle = graph.add(|| {
                barrier.wait();
                passed.fetch_add(1, Relaxed);
            });
            chain(&mut graph, &[first, middle, last]);
        }
        graph.run().unwrap();
        assert_eq!(passed.into_inner(), 0);
    });
}

#[test]
fn cycle_is_named_before_anything_runs() {
    let ran = AtomicUsize::new(0);
    let mut graph = Graph::new();
    let [tail, root, a, b, c] = [(); 5].map(|()| graph.add(|| _ = ran.fetch_add(1, Relaxed)));
    chain(&mut graph, &[root, a, b, c, a]);
    graph.precede(b, tail);
    let error = graph.run().unwrap_err();
    assert_eq!(error.cycle(), [a, b, c]);
    assert!(error.to_string().contains("2 -> 3 -> 4 -> 2"), "{error}");
    assert_eq!(ran.into_inner(), 0);
}

#[test]
fn thread_that_precedes_itself_is_a_cycle() {
    let mut graph = Graph::new();
    let node = graph.add(|| ());
    graph.precede(node, node);
    assert_eq!(graph.run().unwrap_err().cycle(), [node]);
}

#[test]
fn long_cycle_has_a_short_message() {
    let mut graph = Graph::new();
    let nodes: Vec<_> = (0..10_000).map(|_| graph.add(|| ())).collect();
    chain(&mut graph, &nodes);
    graph.precede(nodes[9_999], nodes[0]);
    let error = graph.run().unwrap_err();
    assert_eq!(error.cycle(), nodes);
    assert!(error.to_string().contains("7 -> ... -> 0"), "{error}");
}

#[test]
#[should_panic(expected = "a node of another graph")]
fn node_of_another_graph_is_refused() {
    let (mut ours, mut theirs) = (Graph::new(), Graph::new());
    let (own, foreign) = (ours.add(|| ()), theirs.add(|| ()));
    ours.precede(own, foreign);
}

#[test]
fn panic_skips_only_dependent_threads_and_reaches_the_caller() {
    on_any_cores(|| {
        let ran = &Mutex::new(Vec::new());
        let witness = Arc::new(());
        let mut graph = Graph::new();
        let failing = graph.add(|| panic!("no result"));
        let [child, grandchild, bystander, its_child] =
            ["child", "grandchild", "bystander", "its child"].map(|name| {
                let witness = Arc::clone(&witness);
                graph.add(move || {
                    ran.lock().push(name);
                    drop(witness);
                })
            });
        chain(&mut graph, &[failing, child, grandchild]);
        chain(&mut graph, &[bystander, its_child, grandchild]);
        let payload = panic::catch_unwind(AssertUnwindSafe(|| graph.run())).unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&"no result"));
        assert_eq!(*ran.lock(), ["bystander", "its child"]);
        assert_eq!(
            Arc::strong_count(&witness),
            1,
            "skipped threads are dropped"
        );
    });
}
