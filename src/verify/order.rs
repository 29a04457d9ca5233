//! A relation between events, as a matrix of bits.

use crate::execution::witness::{Chains, EventIndex};

#[derive(Clone)]
pub(super) struct Order {
    events: usize,
    row_words: usize,
    bits: Vec<u64>,
}

impl Order {
    pub fn empty(events: usize) -> Self {
        let row_words = events.div_ceil(64);
        Order { events, row_words, bits: vec![0; events * row_words] }
    }

    /// The relation that `chains` stands for, closed by Warshall's algorithm.
    pub fn generated_by(chains: &Chains, events: usize) -> Self {
        let mut order = Order::empty(events);
        for &[a, b] in chains.iter().flat_map(|chain| chain.array_windows()) {
            order.insert(a, b);
        }
        let mut onward = vec![0; order.row_words];
        for via in 0..events {
            onward.copy_from_slice(order.row(via));
            for a in 0..events {
                if order.has(a, via) {
                    order.extend_row(a, &onward);
                }
            }
        }
        order
    }

    pub fn has(&self, a: EventIndex, b: EventIndex) -> bool {
        self.bits[a * self.row_words + b / 64] >> (b % 64) & 1 == 1
    }

    pub fn relates(&self, a: EventIndex, b: EventIndex) -> bool {
        self.has(a, b) || self.has(b, a)
    }

    pub fn insert(&mut self, a: EventIndex, b: EventIndex) {
        self.bits[a * self.row_words + b / 64] |= 1 << (b % 64);
    }

    /// The pairs with one of `middles` between them.
    pub fn through(&self, middles: &[EventIndex]) -> Self {
        let mut pairs = Order::empty(self.events);
        for a in 0..self.events {
            for &middle in middles.iter().filter(|&&middle| self.has(a, middle)) {
                pairs.extend_row(a, self.row(middle));
            }
        }
        pairs
    }

    fn row(&self, a: EventIndex) -> &[u64] {
        &self.bits[a * self.row_words..][..self.row_words]
    }

    fn extend_row(&mut self, a: EventIndex, more: &[u64]) {
        let row = &mut self.bits[a * self.row_words..][..self.row_words];
        row.iter_mut().zip(more).for_each(|(word, more)| *word |= more);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reaches(chains: &Chains, from: EventIndex, to: EventIndex) -> bool {
        let mut seen = vec![];
        let mut frontier = vec![from];
        while let Some(a) = frontier.pop() {
            for edge in chains.iter().flat_map(|chain| chain.windows(2)) {
                if edge[0] == a && !seen.contains(&edge[1]) {
                    seen.push(edge[1]);
                    frontier.push(edge[1]);
                }
            }
        }
        seen.contains(&to)
    }

    #[test]
    fn chains_generate_reachability() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let events = random.usize(1..150);
            let mut chain = |length| (0..length).map(|_| random.usize(..events)).collect();
            let chains: Chains = (0..9).map(&mut chain).collect();
            let order = Order::generated_by(&chains, events);
            for _ in 0..100 {
                let (a, b) = (random.usize(..events), random.usize(..events));
                assert_eq!(order.has(a, b), reaches(&chains, a, b), "{chains:?} {a} {b}");
            }
        }
    }
}
