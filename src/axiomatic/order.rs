//! A strict partial order that grows by one event at a time, and can be wound back.

use crate::execution::EventId;

/// Holds each event's direct predecessors as a row of bits. The order is their transitive closure.
#[derive(Clone)]
pub(super) struct Order {
    rows: Vec<u64>,
    /// Words in a row.
    width: usize,
    len: usize,
    /// The edges added, newest last.
    trail: Vec<(EventId, EventId)>,
    /// The result of the last [`Order::find_predecessors`].
    found: Vec<u64>,
    unvisited: Vec<u64>,
}

impl Order {
    pub fn new() -> Self {
        let (rows, trail) = (Vec::with_capacity(64), Vec::with_capacity(64));
        Order { rows, width: 1, len: 0, trail, found: vec![0], unvisited: vec![0] }
    }

    /// Adds an event after `earlier`.
    #[inline]
    pub fn push(&mut self, earlier: impl Iterator<Item = EventId>) {
        if self.len == 64 * self.width {
            self.widen();
        }
        let start = self.rows.len();
        self.rows.resize(start + self.width, 0);
        earlier.for_each(|event| self.rows[start + event / 64] |= 1 << (event % 64));
        self.len += 1;
    }

    /// Removes the newest event, whose edges must have been wound back.
    #[inline]
    pub fn pop(&mut self) {
        self.len -= 1;
        self.rows.truncate(self.len * self.width);
    }

    #[cold]
    fn widen(&mut self) {
        let padding = vec![0; self.width];
        self.rows = self.rows.chunks(self.width).flat_map(|row| [row, &padding].concat()).collect();
        self.width *= 2;
        self.found.resize(self.width, 0);
        self.unvisited.resize(self.width, 0);
    }

    #[inline]
    pub fn has_edge(&self, from: EventId, to: EventId) -> bool {
        self.rows[to * self.width + from / 64] >> (from % 64) & 1 == 1
    }

    #[inline]
    pub fn add_edge(&mut self, from: EventId, to: EventId) {
        if !self.has_edge(from, to) {
            self.rows[to * self.width + from / 64] |= 1 << (from % 64);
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
            self.rows[to * self.width + from / 64] &= !(1 << (from % 64));
        }
        self.trail.truncate(mark);
    }

    /// Finds everything before `event`, for [`Order::was_found`].
    #[inline]
    pub fn find_predecessors(&mut self, event: EventId) {
        let Order { rows, width, found, unvisited, .. } = self;
        if *width == 1 {
            let (mut seen, mut left) = (rows[event], rows[event]);
            while left != 0 {
                let new = rows[left.trailing_zeros() as usize] & !seen;
                (seen, left) = (seen | new, left & (left - 1) | new);
            }
            found[0] = seen;
            return;
        }
        found.fill(0);
        let mut next = Some(event);
        while let Some(event) = next {
            for (word, &direct) in rows[event * *width..][..*width].iter().enumerate() {
                unvisited[word] |= direct & !found[word];
                found[word] |= direct;
            }
            next = unvisited.iter().position(|&bits| bits != 0).map(|word| {
                let bit = unvisited[word].trailing_zeros();
                unvisited[word] &= !(1 << bit);
                64 * word + bit as usize
            });
        }
    }

    #[inline]
    pub fn was_found(&self, event: EventId) -> bool {
        self.found[event / 64] >> (event % 64) & 1 == 1
    }

    pub fn is_on_cycle(&mut self, event: EventId) -> bool {
        self.find_predecessors(event);
        self.was_found(event)
    }

    /// The events, each after all its predecessors.
    pub fn linearised(&mut self) -> Vec<EventId> {
        let mut events: Vec<_> = (0..self.len).collect();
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
        for other in 0..order.len {
            assert_eq!(order.was_found(other), expected.contains(&other));
            assert_eq!(order.has_edge(other, event), edges.contains(&(other, event)));
        }
    }

    /// It grows past one word a row, and past two.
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
