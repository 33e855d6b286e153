use std::collections::BTreeSet;

use proptest::prelude::*;
use smrbench_common::Dot;
use smrbench_common::graph::{Graph, Part};
use smrbench_runtime::ProcessId;

/// A graph of the vertices `0..n`, with what has come out of it.
struct Run {
    graph: Graph,
    done: Vec<bool>,
    components: Vec<Vec<usize>>,
    steps: u64,
}

fn part(vertex: usize) -> Part {
    Part { shard: 0, dot: Dot::new(ProcessId::new(0, 0), vertex as u64) }
}

impl Run {
    fn new(n: usize) -> Self {
        Self { graph: Graph::default(), done: vec![false; n], components: Vec::new(), steps: 0 }
    }

    fn commit(&mut self, vertex: usize, edges: impl IntoIterator<Item = usize>) {
        self.graph.insert(part(vertex), edges.into_iter().map(part).collect());
        while let Some(component) = self.graph.next_component(
            |part| self.done[part.dot.seq() as usize],
            |_| (),
            |steps| self.steps += steps,
        ) {
            let members: Vec<_> = component.iter().map(|(p, _)| p.dot.seq() as usize).collect();
            members.iter().for_each(|&member| self.done[member] = true);
            self.components.push(members);
        }
    }
}

fn reachable(edges: &[Vec<usize>], from: usize) -> BTreeSet<usize> {
    let (mut seen, mut stack) = (BTreeSet::from([from]), vec![from]);
    while let Some(vertex) = stack.pop() {
        stack.extend(edges[vertex].iter().filter(|&&next| seen.insert(next)));
    }
    seen
}

fn graph_and_commit_order() -> impl Strategy<Value = (Vec<Vec<usize>>, Vec<usize>)> {
    (1..24usize, 2..5usize).prop_flat_map(|(n, degree)| {
        let edges = prop::collection::vec(prop::collection::vec(0..n, 0..degree), n);
        (edges, Just((0..n).collect::<Vec<_>>()).prop_shuffle())
    })
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::with_cases(1000) })]

    #[test]
    fn exact_components_come_out_in_order_as_soon_as_they_can(
        (edges, order) in graph_and_commit_order(),
    ) {
        let n = edges.len();
        let reach: Vec<_> = (0..n).map(|vertex| reachable(&edges, vertex)).collect();
        let (mut run, mut committed) = (Run::new(n), BTreeSet::new());
        for vertex in order {
            committed.insert(vertex);
            run.commit(vertex, edges[vertex].iter().copied());
            let ready: Vec<_> = reach.iter().map(|reach| reach.is_subset(&committed)).collect();
            prop_assert_eq!(&run.done, &ready);
        }
        let mut executed = BTreeSet::new();
        for members in &run.components {
            let first = members[0];
            let mutual = reach[first].iter().copied().filter(|&other| reach[other].contains(&first));
            prop_assert_eq!(BTreeSet::from_iter(members.clone()), mutual.collect::<BTreeSet<_>>());
            executed.extend(members);
            prop_assert!(reach[first].is_subset(&executed));
        }
        prop_assert_eq!(run.graph.held(), 0);
    }
}

#[test]
fn a_component_of_a_million_commands_needs_no_recursion() {
    const N: usize = 1_000_000;
    let mut run = Run::new(N);
    (0..N).for_each(|vertex| run.commit(vertex, [(vertex + 1) % N]));
    assert_eq!(run.components.iter().map(Vec::len).collect::<Vec<_>>(), [N]);
}

/// Searching again on every commit would take about n² / 2 = 2·10⁸ steps.
#[test]
fn a_blocked_component_is_not_searched_again_on_every_commit() {
    const N: usize = 20_000;
    let orders: [fn(usize) -> usize; 4] = [|i| i, |i| N - 1 - i, |i| i ^ 1, |i| i * 7919 % N];
    for order in orders {
        for backward_first in [false, true] {
            let mut run = Run::new(N);
            for vertex in (0..N).map(order) {
                let mut edges = [(vertex + 1).min(N - 1), vertex.saturating_sub(1)];
                edges.rotate_left(backward_first.into());
                run.commit(vertex, edges);
            }
            assert_eq!(run.components.len(), 1);
            assert!(run.steps < 30 * N as u64, "{} steps", run.steps);
        }
    }
}

/// Each group of three makes a search that another waits for join the end of one long chain.
#[test]
fn a_long_chain_behind_one_missing_command_is_not_walked_on_every_commit() {
    const N: usize = 30_001;
    let mut run = Run::new(N);
    for first in (1..N).step_by(3) {
        run.commit(first + 1, [first]);
        run.commit(first + 2, [first + 1]);
        run.commit(first, [first - 1]);
    }
    assert!(run.components.is_empty());
    run.commit(0, []);
    assert_eq!(run.components.concat(), (0..N).collect::<Vec<_>>());
    assert!(run.steps < 30 * N as u64, "{} steps", run.steps);
}
