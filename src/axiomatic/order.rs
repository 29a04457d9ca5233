//! A strict partial order that grows by one event at a time, and can be wound back.

use smallvec::SmallVec;

use crate::execution::EventId;

/// Most executions have no more events than a word has bits.
const EARLY: usize = u64::BITS as usize;

/// Holds each event's direct predecessors. The order is their transitive closure.
#[derive(Clone)]
pub(super) struct Order {
    /// For each event, a bit for each predecessor among the first [`EARLY`] events.
    early: Vec<u64>,
    /// For each event, its other predecessors, newest edge last. It may be shorter or longer.
    late: Vec<SmallVec<[u32; 4]>>,
    /// The edges added, newest last.
    trail: Vec<(EventId, EventId)>,
    /// The result of the last [`Order::find_predecessors`], a bit for each event.
    found: SmallVec<[u64; 1]>,
    unvisited: Vec<EventId>,
}

impl Order {
    pub fn new() -> Self {
        let (early, trail) = (Vec::with_capacity(EARLY), Vec::with_capacity(EARLY));
        Order { early, late: Vec::new(), trail, found: [0].into(), unvisited: Vec::new() }
    }

    /// Adds an event after `earlier`.
    #[inline]
    pub fn push(&mut self, earlier: impl Iterator<Item = EventId>) {
        let event = self.early.len();
        self.early.push(0);
        earlier.for_each(|from| self.link(from, event));
    }

    /// Removes the newest event, whose edges must have been wound back.
    #[inline]
    pub fn pop(&mut self) {
        self.early.pop();
        if let Some(late) = self.late.get_mut(self.early.len()) {
            late.clear();
        }
    }

    #[inline]
    fn link(&mut self, from: EventId, to: EventId) {
        if from < EARLY {
            self.early[to] |= 1 << from;
        } else {
            self.late.resize_with(self.late.len().max(to + 1), SmallVec::new);
            self.late[to].push(from as u32);
        }
    }

    #[inline]
    pub fn has_edge(&self, from: EventId, to: EventId) -> bool {
        match from {
            ..EARLY => self.early[to] >> from & 1 == 1,
            _ => self.late.get(to).is_some_and(|late| late.contains(&(from as u32))),
        }
    }

    /// A late edge may stand twice, which is cheaper than looking for it.
    #[inline]
    pub fn add_edge(&mut self, from: EventId, to: EventId) {
        if from >= EARLY || !self.has_edge(from, to) {
            self.link(from, to);
            self.trail.push((from, to));
        }
    }

    pub fn mark(&self) -> usize {
        self.trail.len()
    }

    /// Removes the edges added since `mark`.
    #[inline]
    pub fn wind_back(&mut self, mark: usize) {
        for &(from, to) in &self.trail[mark..] {
            match from {
                ..EARLY => self.early[to] &= !(1 << from),
                _ => drop(self.late[to].pop()),
            }
        }
        self.trail.truncate(mark);
    }

    /// Finds everything before `event`, for [`Order::was_found`].
    #[inline]
    pub fn find_predecessors(&mut self, event: EventId) {
        if self.early.len() > EARLY {
            return self.find_among_many(event);
        }
        let (mut seen, mut left) = (self.early[event], self.early[event]);
        while left != 0 {
            let new = self.early[left.trailing_zeros() as usize] & !seen;
            (seen, left) = (seen | new, left & (left - 1) | new);
        }
        self.found.truncate(1);
        self.found[0] = seen;
    }

    fn find_among_many(&mut self, event: EventId) {
        let Order { early, late, found, unvisited, .. } = self;
        found.clear();
        found.resize(early.len().div_ceil(EARLY), 0);
        unvisited.push(event);
        while let Some(event) = unvisited.pop() {
            let mut new = early[event] & !found[0];
            found[0] |= new;
            while new != 0 {
                unvisited.push(new.trailing_zeros() as EventId);
                new &= new - 1;
            }
            for from in late.get(event).into_iter().flatten().map(|&from| from as EventId) {
                let (word, bit) = (&mut found[from / EARLY], 1 << (from % EARLY));
                unvisited.extend((*word & bit == 0).then_some(from));
                *word |= bit;
            }
        }
    }

    #[inline]
    pub fn was_found(&self, event: EventId) -> bool {
        self.found[event / EARLY] >> (event % EARLY) & 1 == 1
    }

    pub fn is_on_cycle(&mut self, event: EventId) -> bool {
        self.find_predecessors(event);
        self.was_found(event)
    }

    /// The events, each after all its predecessors.
    pub fn linearised(&mut self) -> Vec<EventId> {
        let mut events: Vec<_> = (0..self.early.len()).collect();
        events.sort_by_cached_key(|&event| {
            self.find_predecessors(event);
            self.found.iter().map(|bits| bits.count_ones()).sum::<u32>()
        });
        events
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn predecessors(edges: &[(EventId, EventId)], event: EventId) -> Vec<EventId> {
        let (mut found, mut left) = (Vec::new(), vec![event]);
        while let Some(later) = left.pop() {
            for &(from, _) in edges.iter().filter(|edge| edge.1 == later) {
                if !found.contains(&from) {
                    found.push(from);
                    left.push(from);
                }
            }
        }
        found
    }

    fn assert_is(order: &mut Order, edges: &[(EventId, EventId)], event: EventId) {
        let expected = predecessors(edges, event);
        assert_eq!(order.is_on_cycle(event), expected.contains(&event));
        for other in 0..order.early.len() {
            assert_eq!(order.was_found(other), expected.contains(&other));
            assert_eq!(order.has_edge(other, event), edges.contains(&(other, event)));
        }
    }

    /// It grows well past the early events.
    #[test]
    fn an_order_is_the_closure_of_its_edges() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut order, mut edges) = (Order::new(), Vec::new());
        for event in 0..200 {
            order.push(0..event);
            order.pop();
            let earlier: Vec<_> = (0..event.min(2)).map(|_| random.usize(..event)).collect();
            order.push(earlier.iter().copied());
            edges.extend(earlier.iter().map(|&from| (from, event)));

            let (mark, kept) = (order.mark(), edges.len());
            for _ in 0..2 {
                let (from, to) = (random.usize(..=event), random.usize(..=event));
                order.add_edge(from, to);
                edges.push((from, to));
                assert_is(&mut order, &edges, to);
            }
            let (_, changed) = edges[kept];
            order.wind_back(mark);
            edges.truncate(kept);
            assert_is(&mut order, &edges, changed);
        }
        let events = order.linearised();
        let place = |event| events.iter().position(|&it| it == event).unwrap();
        assert!(edges.iter().all(|&(from, to)| place(from) < place(to)));
    }
}
