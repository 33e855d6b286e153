//! Strongly connected components of a graph that is still growing.
//!
//! This is Tarjan's algorithm with explicit stacks. A search that meets a missing vertex is
//! suspended where it stands and resumes from there. A search that meets a vertex of another waits
//! for that vertex, which is blocked too. Only when searches wait for each other in a ring is work
//! repeated: all but the largest are undone, and it goes on through their vertices.

use std::collections::VecDeque;
use std::fmt;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_protocol::Shard;

use crate::Dot;

/// A vertex: the part of a command at one shard, under its id there.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Part {
    pub shard: Shard,
    pub dot: Dot,
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}@{}", self.dot, self.shard)
    }
}

pub type Edges = SmallVec<[Part; 2]>;

/// The members of a component, each with its edges.
pub type Component = SmallVec<[(Part, Edges); 1]>;

type SearchId = usize;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Vertex {
    edges: Edges,
    /// The search that has visited it, and its place among that search's `members`.
    visit: Option<(SearchId, usize)>,
}

/// One step of a depth-first path.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Frame {
    place: usize,
    lowest_reached: usize,
    next_edge: usize,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Search {
    /// Tarjan's stack. Each member reaches the end of `path`, and so is blocked if that is.
    members: Vec<Part>,
    path: Vec<Frame>,
    awaits: Option<Part>,
    /// Whether another search has ever waited for a member. Otherwise this one is in no ring.
    awaited: bool,
    /// Rises whenever a search that waits for this one may have been woken.
    version: u64,
    /// A search further along the chain that this one waits for, with its version then. While that
    /// stands, none between the two can have moved.
    skip: Option<(SearchId, u64)>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Graph {
    vertices: FxHashMap<Part, Vertex>,
    searches: Vec<Search>,
    idle: Vec<SearchId>,
    runnable: Vec<SearchId>,
    waiting: FxHashMap<Part, SmallVec<[SearchId; 2]>>,
    /// Vertices to search from, unless a resumed search gets to them first.
    roots: VecDeque<Part>,
}

impl Graph {
    pub fn insert(&mut self, part: Part, edges: Edges) {
        self.vertices.entry(part).or_insert(Vertex { edges, visit: None });
        self.roots.push_back(part);
        self.wake(part);
    }

    /// Resumes the searches that wait for `part`. Call it when one is done but never inserted.
    #[inline]
    pub fn wake(&mut self, part: Part) {
        if !self.waiting.contains_key(&part) {
            return;
        }
        for id in self.waiting.remove(&part).unwrap_or_default() {
            if self.searches[id].awaits.take_if(|awaited| *awaited == part).is_some() {
                self.runnable.push(id);
            }
        }
    }

    pub fn edges(&self, part: Part) -> Option<&Edges> {
        self.vertices.get(&part).map(|vertex| &vertex.edges)
    }

    /// How many vertices it has.
    pub fn held(&self) -> usize {
        self.vertices.len()
    }

    /// Whether [`Self::next_component`] has anything to look at.
    pub fn has_work(&self) -> bool {
        !(self.runnable.is_empty() && self.roots.is_empty())
    }

    /// Removes and returns a component whose edges all lead into it or to what `is_done`. By the
    /// next call its members must be done too. `missing` is told each vertex that suspends a
    /// search, and `work` the number of steps taken.
    pub fn next_component(
        &mut self,
        is_done: impl Fn(Part) -> bool,
        mut missing: impl FnMut(Part),
        work: impl FnOnce(u64),
    ) -> Option<Component> {
        let mut steps = 0;
        let mut found = None;
        while found.is_none()
            && let Some(id) = self.runnable.pop().or_else(|| self.start_search())
        {
            found = self.advance(id, &is_done, &mut missing, &mut steps);
        }
        work(steps);
        found
    }

    fn start_search(&mut self) -> Option<SearchId> {
        let unvisited = |vertex: &Vertex| vertex.visit.is_none();
        let root = std::iter::from_fn(|| self.roots.pop_front())
            .find(|root| self.vertices.get(root).is_some_and(unvisited))?;
        let id = self.idle.pop().unwrap_or_else(|| {
            self.searches.push(Search::default());
            self.searches.len() - 1
        });
        self.searches[id].awaited = false;
        self.searches[id].skip = None;
        self.visit(id, root);
        Some(id)
    }

    fn visit(&mut self, id: SearchId, part: Part) {
        let search = &mut self.searches[id];
        let place = search.members.len();
        search.members.push(part);
        search.path.push(Frame { place, lowest_reached: place, next_edge: 0 });
        self.vertices.entry(part).and_modify(|vertex| vertex.visit = Some((id, place)));
    }

    /// Runs a search until it completes a component or must wait.
    fn advance(
        &mut self,
        id: SearchId,
        is_done: &impl Fn(Part) -> bool,
        missing: &mut impl FnMut(Part),
        steps: &mut u64,
    ) -> Option<Component> {
        loop {
            *steps += 1;
            let search = &mut self.searches[id];
            let frame = search.path.last_mut()?;
            let edges = &self.vertices[&search.members[frame.place]].edges;
            let Some(&target) = edges.get(frame.next_edge) else {
                let Frame { place, lowest_reached, .. } = search.path.pop()?;
                match search.path.last_mut() {
                    Some(parent) if lowest_reached < place => {
                        parent.lowest_reached = parent.lowest_reached.min(lowest_reached);
                        continue;
                    }
                    _ => return Some(self.take_component(id, place)),
                }
            };
            match self.vertices.get(&target).map(|vertex| vertex.visit) {
                None if is_done(target) => frame.next_edge += 1,
                None => {
                    missing(target);
                    self.suspend(id, target);
                    return None;
                }
                Some(None) => {
                    frame.next_edge += 1;
                    self.visit(id, target);
                }
                Some(Some((owner, place))) if owner == id => {
                    frame.next_edge += 1;
                    frame.lowest_reached = frame.lowest_reached.min(place);
                }
                Some(Some((owner, _))) => {
                    self.searches[owner].awaited = true;
                    self.suspend(id, target);
                    if self.searches[id].awaited && self.leads_to(owner, id, steps) {
                        self.break_ring(id);
                    }
                    return None;
                }
            }
        }
    }

    fn suspend(&mut self, id: SearchId, until: Part) {
        self.searches[id].awaits = Some(until);
        self.searches[id].skip = None;
        self.waiting.entry(until).or_default().push(id);
    }

    /// The search that holds the vertex for which `id` waits.
    fn blocker(&self, id: SearchId) -> Option<SearchId> {
        let (owner, _) = self.vertices.get(&self.searches[id].awaits?)?.visit?;
        Some(owner)
    }

    /// Whether `from` waits for `to`, directly or not. Each call halves the chain that it follows,
    /// which behind a crashed replica can be as long as the graph.
    fn leads_to(&mut self, mut from: SearchId, to: SearchId, steps: &mut u64) -> bool {
        let hop = |graph: &Self, id: SearchId| match graph.searches[id].skip {
            Some((further, version)) if graph.searches[further].version == version => Some(further),
            _ => graph.blocker(id),
        };
        while from != to {
            *steps += 1;
            let Some(next) = hop(self, from) else { return false };
            if next == to {
                break;
            }
            let Some(further) = hop(self, next) else { return false };
            self.searches[from].skip = Some((further, self.searches[further].version));
            from = further;
        }
        true
    }

    /// Undoes all but the largest of the searches that wait for each other in a ring with `id`.
    fn break_ring(&mut self, id: SearchId) {
        let next = |&member: &SearchId| self.blocker(member).filter(|&next| next != id);
        let mut ring: SmallVec<[SearchId; 8]> = std::iter::successors(Some(id), next).collect();
        ring.iter().for_each(|&member| self.searches[member].version += 1);
        ring.sort_by_key(|&member| self.searches[member].members.len());
        ring.iter().for_each(|&member| self.searches[member].awaits = None);
        let largest = ring.pop();
        ring.into_iter().for_each(|member| self.undo(member));
        // It must run first, or another search takes the freed vertices and is undone in turn.
        self.runnable.extend(largest);
    }

    fn undo(&mut self, id: SearchId) {
        self.searches[id].path.clear();
        while let Some(part) = self.searches[id].members.pop() {
            self.vertices.entry(part).and_modify(|vertex| vertex.visit = None);
            self.roots.push_front(part);
            self.wake(part);
        }
        self.idle.push(id);
    }

    fn take_component(&mut self, id: SearchId, first_place: usize) -> Component {
        let search = &mut self.searches[id];
        let remove = |part| Some((part, self.vertices.remove(&part)?.edges));
        let component: Component = search.members.drain(first_place..).filter_map(remove).collect();
        search.version += 1;
        let finished = search.path.is_empty();
        component.iter().for_each(|(part, _)| self.wake(*part));
        if finished { &mut self.idle } else { &mut self.runnable }.push(id);
        component
    }
}
