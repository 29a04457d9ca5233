//! The relations of one execution, and an order in which its events can take effect.

use std::ops::Range;

use crate::execution::{Bytes, Coherence, Event, EventId, Execution, Proc, Relation};
use crate::graph::components;
use crate::machine::{Memory, Rules};
use crate::program::{Program, Ran};

/// How two accesses to one location are related.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Link {
    /// A write, and a read of it.
    Rf,
    /// A write, and one that overwrites it.
    Co,
    /// A read, and a write that overwrites what it read.
    Fr,
}

impl Link {
    pub fn name(self) -> &'static str {
        match self {
            Link::Rf => "rf",
            Link::Co => "co",
            Link::Fr => "fr",
        }
    }
}

impl Event {
    pub fn loaded(self) -> Bytes {
        Bytes::of(self.op, self.read)
    }

    pub fn stored(self) -> Bytes {
        Bytes::of(self.op, self.written)
    }
}

impl Memory {
    /// At most 16 bytes.
    pub fn bytes_at(&self, range: Range<u64>) -> Bytes {
        self.read(range.start, (range.end - range.start) as u8)
    }
}

impl Coherence {
    /// `rf`, and the edges of `co` and `fr` that lead at most `reach` writes on. With a reach of 1,
    /// the others follow by transitivity.
    pub fn links(&self, reach: usize) -> impl Iterator<Item = (EventId, Link, EventId)> {
        let from = move |position: usize| self.writes[position..].iter().copied().take(reach);
        let rf = self.reads.iter().filter_map(|&(read, source)| Some((source?, Link::Rf, read)));
        let co =
            self.writes.iter().enumerate().flat_map(move |(at, &write)| {
                from(at + 1).map(move |later| (write, Link::Co, later))
            });
        let fr = self.reads.iter().flat_map(move |&(read, source)| {
            let newer = from(self.position_after(source)).filter(move |&write| write != read);
            newer.map(move |write| (read, Link::Fr, write))
        });
        rf.chain(co).chain(fr)
    }

    /// How many writes there are up to and including `write`.
    pub fn position_after(&self, write: Option<EventId>) -> usize {
        self.writes.iter().position(|&it| Some(it) == write).map_or(0, |at| at + 1)
    }
}

impl Execution {
    pub fn events_of(&self, proc: Proc) -> Range<EventId> {
        let start = |proc| self.events.partition_point(|event| event.proc < proc);
        start(proc)..start(proc + 1)
    }

    /// The events that follow `event` in its thread.
    pub fn after(&self, event: EventId) -> Range<EventId> {
        event + 1..self.events_of(self.events[event].proc).end
    }

    /// What a location holds after its first `count` writes.
    pub fn value_after(&self, program: &Program, location: &Coherence, count: usize) -> Bytes {
        let written = location.writes[..count].iter().map(|&write| self.events[write].stored());
        written.fold(program.memory.bytes_at(location.bytes.clone()), Bytes::under)
    }

    /// Whether `rules` keep two events of one thread in program order.
    pub fn preserves(&self, rules: Rules, earlier: EventId, later: EventId) -> bool {
        if self.first_part(later) <= earlier {
            return false;
        }
        let [earlier, later] = [earlier, later].map(|event| rules.view(self.events[event].op));
        earlier.zip(later).is_some_and(|(earlier, later)| rules.preserves(earlier, later))
    }

    /// A read of its own thread's write may come from the buffer, and then orders nothing.
    pub fn is_global(&self, (from, link, to): (EventId, Link, EventId)) -> bool {
        link != Link::Rf || self.events[from].proc != self.events[to].proc
    }

    /// Edges whose closure is the least memory order: preserved `po`, `rfe`, `co` and `fr`.
    pub fn ordered_before(&self, rules: Rules) -> Relation {
        self.ordered_within(rules, 1)
    }

    /// The same, with the edges of `co` and `fr` that lead at most `reach` writes on.
    pub fn ordered_within(&self, rules: Rules, reach: usize) -> Relation {
        let links = self.locations.iter().flat_map(|location| location.links(reach));
        let global = links.filter(|&link| self.is_global(link)).map(|(from, _, to)| (from, to));
        let po = (0..self.events.len()).flat_map(|a| self.after(a).map(move |b| (a, b)));
        let preserved = po.filter(|&(a, b)| self.preserves(rules, a, b));
        Relation::from_pairs(self.events.len(), global.chain(preserved))
    }

    /// Whether sequential consistency allows it.
    pub fn is_sequential(&self) -> bool {
        self.ordered_before(Rules::Sc).is_acyclic()
    }

    /// All events in a linear memory order. It departs from program order only to break a cycle,
    /// and changes thread seldom. An invalid execution gets some order that no checker accepts.
    pub fn effect_order(&self, rules: Rules) -> Vec<EventId> {
        let (count, before) = (self.events.len(), self.ordered_before(rules));
        let mut awaited = vec![0; count];
        before.pairs().for_each(|(_, to)| awaited[to] += 1);
        let (mut done, mut order) = (vec![false; count], Vec::with_capacity(count));
        while order.len() < count {
            let is_ready = |event: &EventId| !done[*event] && awaited[*event] == 0;
            let is_oldest = |&event: &EventId| {
                (self.events_of(self.events[event].proc).start..event).rev().all(|it| done[it])
            };
            let from = order
                .last()
                .map_or(0, |&last: &EventId| self.events_of(self.events[last].proc).start);
            let in_order = (from..count).chain(0..from).filter(is_ready).find(is_oldest);
            let next = in_order.unwrap_or_else(|| {
                let cycle = self.first_cycle(&before, &done);
                cycle.iter().copied().find(is_ready).unwrap_or(cycle[0])
            });
            done[next] = true;
            before.successors(next).for_each(|later| awaited[later] -= 1);
            order.push(next);
        }
        order
    }

    /// A strongly connected component of `before` and `po` that waits for nothing outside it.
    fn first_cycle(&self, before: &Relation, done: &[bool]) -> Vec<EventId> {
        let successors = |event: u32| {
            let event = event as usize;
            let next = self.after(event).find(|&it| !done[it]);
            let all = before.successors(event).chain(next);
            all.filter(move |&it| !done[event] && !done[it]).map(|it| it as u32)
        };
        let component = components(done.len(), successors);
        let left = || (0..done.len()).filter(|&event| !done[event]);
        let first = left().map(|event| component[event]).max();
        left().filter(|&event| Some(component[event]) == first).collect()
    }

    /// Each instruction that a thread ran to its end, with its events.
    pub fn instances<'a>(
        &'a self,
        program: &'a Program,
        proc: Proc,
    ) -> impl Iterator<Item = (Ran, Range<EventId>)> {
        let mut left = self.events_of(proc);
        program.replay(proc, self.values_read(proc)).map(move |ran| {
            // The execution may leave out the fences and flushes that do nothing in its model.
            let belongs = |event: &&Event| event.instruction == ran.instruction;
            let events = self.events[left.clone()].iter().take(ran.actions.len());
            let own = left.start..left.start + events.take_while(belongs).count();
            left.start = own.end;
            (ran, own)
        })
    }
}
