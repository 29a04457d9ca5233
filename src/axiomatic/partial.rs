//! An execution under construction, which is valid at every stage.
//!
//! TPHOLs §3.2 asks for a memory order that contains the preserved part of program order, and in
//! which each read takes the latest write that precedes it in memory order or program order. We
//! keep the least such order: preserved program order, `co`, `fr`, and `rf` between threads. A
//! LOCK'd instruction is one event, so nothing can come between its read and its write. Ex86's
//! axioms are the same with its own table: there the order is called `ob`.

use std::ops::Range;

use super::order::Order;
use crate::execution::{Bytes, Coherence, Event, EventId, Execution, Kind, Op, Proc, common};
use crate::machine::{Rules, Units};
use crate::program::Program;

/// How an event takes part in a location.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Role {
    pub reads: bool,
    pub writes: bool,
    /// Whether it may read its own thread's write ahead of memory order, out of the buffer.
    pub forwards: bool,
}

impl Role {
    pub const WRITE: Role = Role { reads: false, writes: true, forwards: false };
    /// PEx86's `pf`: a flush "reads" what it makes persist.
    pub const FLUSH: Role = Role { reads: true, writes: false, forwards: false };

    pub fn of(op: Op) -> Role {
        Role { reads: op.reads(), writes: op.writes(), forwards: true }
    }
}

/// A thread's latest event of each plain class, for as long as all its events are plain.
type Latest = Option<[Option<u32>; Rules::PLAIN_CLASSES]>;

pub(super) struct Partial {
    rules: Rules,
    plain_order: [[bool; Rules::PLAIN_CLASSES]; Rules::PLAIN_CLASSES],
    /// In the order added.
    pub events: Vec<Event>,
    by_thread: Vec<Vec<(EventId, Latest)>>,
    pub order: Order,
    /// The program's locations and then, for a crash question, the units of persistence, whose
    /// writes are also totally ordered.
    pub locations: Vec<Coherence>,
    initial: Vec<Bytes>,
}

impl Partial {
    pub fn new(program: &Program, rules: Rules) -> Self {
        let mut all = program.locations.bytes().to_vec();
        let read =
            |bytes: &Range<u64>| program.memory.read(bytes.start, (bytes.end - bytes.start) as u8);
        let initial = all.iter().map(read).collect();
        if program.test.condition.crash {
            let mut units: Vec<_> =
                all.iter().flat_map(|bytes| program.layout.units(bytes.clone())).collect();
            units.dedup();
            all.extend(units);
        }
        let unaccessed = |bytes| Coherence { bytes, writes: Vec::new(), reads: Vec::new() };
        Partial {
            rules,
            plain_order: rules.plain_order(),
            events: Vec::with_capacity(32),
            by_thread: vec![Vec::new(); program.threads.len()],
            order: Order::new(),
            locations: all.into_iter().map(unaccessed).collect(),
            initial,
        }
    }

    /// The indices of the units of persistence that overlap `bytes`.
    pub fn units(&self, bytes: Range<u64>) -> Range<usize> {
        let units = &self.locations[self.initial.len()..];
        let first = units.partition_point(|unit| unit.bytes.end <= bytes.start);
        let overlaps = |unit: &&Coherence| !common(unit.bytes.clone(), bytes.clone()).is_empty();
        let first_index = self.initial.len() + first;
        first_index..first_index + units[first..].iter().take_while(overlaps).count()
    }

    /// Adds a thread's next event, after those earlier ones whose order is preserved. Among plain
    /// events the latest of a class stands for the others, which all precede it. The parts of
    /// one access are not ordered among themselves.
    #[inline]
    pub fn push(&mut self, event: Event) -> EventId {
        let (id, own) = (self.events.len(), &mut self.by_thread[event.proc]);
        let preserved =
            |&earlier: &EventId| self.rules.preserves(self.events[earlier].op, event.op);
        let latest = own.last().map_or(Some(Default::default()), |&(_, latest)| latest);
        let class = self.rules.plain_class(event.op).filter(|_| !event.is_later_part);
        if let (Some(latest), Some(class)) = (latest, class) {
            let earlier = latest.iter().zip(self.plain_order[class]);
            self.order
                .push(earlier.filter_map(|(id, is_kept)| Some(id.filter(|_| is_kept)? as EventId)));
            let latest =
                std::array::from_fn(|it| if it == class { Some(id as u32) } else { latest[it] });
            own.push((id, Some(latest)));
        } else {
            let begins_access = |&(earlier, _): &(EventId, _)| !self.events[earlier].is_later_part;
            let first_part = own.iter().rposition(begins_access).filter(|_| event.is_later_part);
            let earlier = &own[..first_part.unwrap_or(own.len())];
            self.order.push(earlier.iter().map(|&(earlier, _)| earlier).filter(preserved));
            own.push((id, None));
        }
        self.events.push(event);
        id
    }

    #[inline]
    pub fn pop(&mut self, proc: Proc) {
        self.events.pop();
        self.by_thread[proc].pop();
        self.order.pop();
    }

    /// Where in a location's `co` the event may go: position `i` is just after the `i`th write, and
    /// 0 just after the initial value. It cannot go before a write that precedes it in memory
    /// order or in program order (`check_rfmap_written`).
    #[inline]
    pub fn positions(&mut self, event: EventId, location: usize, role: Role) -> Range<usize> {
        let (writes, proc) = (&self.locations[location].writes, self.events[event].proc);
        let own = |&write: &EventId| role.forwards && self.events[write].proc == proc;
        if writes.last().is_none_or(own) {
            return writes.len()..writes.len() + 1;
        }
        self.order.find_predecessors(event);
        let latest = writes.iter().rposition(|write| self.order.was_found(*write) || own(write));
        latest.map_or(0, |at| at + 1)..writes.len() + 1
    }

    /// The write just before `position`, unless that is the initial value.
    #[inline]
    pub fn write_before(&self, location: usize, position: usize) -> Option<EventId> {
        position.checked_sub(1).map(|at| self.locations[location].writes[at])
    }

    /// Whether a write at `position` would part a LOCK'd instruction from the write that it read.
    #[inline]
    pub fn splits_update(&self, location: usize, position: usize) -> bool {
        let next = self.locations[location].writes.get(position);
        next.is_some_and(|&next| self.events[next].op.kind == Kind::Update)
    }

    /// Puts the event at `position`, with the edges that follow from that.
    #[inline]
    pub fn attach(&mut self, event: EventId, location: usize, role: Role, position: usize) {
        let before = self.write_before(location, position);
        let Coherence { writes, reads, .. } = &mut self.locations[location];
        let forwarded = |write: EventId| {
            role.forwards && !role.writes && self.events[write].proc == self.events[event].proc
        };
        if let Some(before) = before.filter(|&write| !forwarded(write)) {
            self.order.add_edge(before, event); // rfe or co
        }
        if let Some(&after) = writes.get(position) {
            self.order.add_edge(event, after); // fr or co
        }
        if role.writes {
            // Reads are added after their sources.
            let newer = reads.iter().rev().take_while(|&&(read, _)| Some(read) > before);
            for &(read, _) in newer.filter(|&&(_, source)| source == before) {
                self.order.add_edge(read, event); // fr
            }
            writes.insert(position, event);
        }
        if role.reads {
            reads.push((event, before));
        }
    }

    /// Undoes the last [`Partial::attach`], given the order's mark from before it.
    #[inline]
    pub fn detach(&mut self, location: usize, role: Role, position: usize, mark: usize) {
        let Coherence { writes, reads, .. } = &mut self.locations[location];
        if role.writes {
            writes.remove(position);
        }
        if role.reads {
            reads.pop();
        }
        self.order.wind_back(mark);
    }

    /// `bytes`, with the part that is `location` as `write` left it.
    #[inline]
    pub fn overlay(&self, bytes: Bytes, location: usize, write: Option<EventId>) -> Bytes {
        let initial = self.initial[location];
        let is_whole = |op: Op| (op.address, op.size) == (bytes.address, bytes.size);
        // Most accesses are of one whole location.
        if let Some(write) = write.map(|write| &self.events[write])
            && initial.size == bytes.size
            && is_whole(write.op)
        {
            return Bytes { value: write.written, ..bytes };
        }
        let written = |write: EventId| Bytes::of(self.events[write].op, self.events[write].written);
        bytes.under(write.map_or(initial, |write| initial.under(written(write))))
    }

    /// Final memory holds the last write in memory order.
    #[inline]
    pub fn final_value(&self, initial: Bytes, locations: Range<usize>) -> u128 {
        let last =
            |bytes, at: usize| self.overlay(bytes, at, self.locations[at].writes.last().copied());
        locations.fold(initial, last).value
    }

    pub fn to_execution(&self) -> Execution {
        let ids: Vec<_> = self.by_thread.iter().flatten().map(|&(id, _)| id).collect();
        let mut renamed = vec![0; ids.len()];
        ids.iter().enumerate().for_each(|(new, &old)| renamed[old] = new);
        let mut locations: Vec<Coherence> = Vec::new();
        let all = &self.locations[..self.initial.len()];
        for old in all.iter().filter(|it| it.writes.len() + it.reads.len() > 0) {
            let writes: Vec<_> = old.writes.iter().map(|&write| renamed[write]).collect();
            let rename = |&(read, source): &(EventId, Option<EventId>)| {
                (renamed[read], source.map(|source| renamed[source]))
            };
            let mut reads: Vec<_> = old.reads.iter().map(rename).collect();
            reads.sort_unstable();
            // Neighbours that this execution never tells apart are one location.
            match locations.last_mut() {
                Some(last)
                    if (last.bytes.end, &last.writes, &last.reads)
                        == (old.bytes.start, &writes, &reads) =>
                {
                    last.bytes.end = old.bytes.end
                }
                _ => locations.push(Coherence { bytes: old.bytes.clone(), writes, reads }),
            }
        }
        Execution { events: ids.iter().map(|&id| self.events[id]).collect(), locations }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::isa::{Fence, Hint};

    #[test]
    fn the_order_holds_all_of_preserved_program_order_and_no_more() {
        let program = Program::of("X86 t\n{}\nP0;\nNOP;\nexists x=0");
        let mut random = fastrand::Rng::with_seed(1);
        let plain = [Kind::Read, Kind::Write(Hint::Temporal), Kind::Update];
        let rare = [Kind::Write(Hint::NonTemporal), Kind::Fence(Fence::Store)];
        for rules in [Rules::Sc, Rules::Tso, Rules::TsoNoForward, Rules::Ex86].repeat(50) {
            let mut op = |_| {
                let kinds = if random.u8(..8) == 0 { &rare[..] } else { &plain };
                rules.view(Op::new(kinds[random.usize(..kinds.len())], 64 * random.u64(..2), 4))
            };
            let ops: Vec<_> = (0..12).filter_map(&mut op).collect();
            let mut partial = Partial::new(&program, rules);
            let mut before = vec![0u32; ops.len()];
            for (later, &op) in ops.iter().enumerate() {
                partial.push(Event {
                    proc: 0,
                    instruction: 0,
                    op,
                    read: 0,
                    written: 0,
                    is_later_part: false,
                });
                for earlier in (0..later).filter(|&earlier| rules.preserves(ops[earlier], op)) {
                    before[later] |= 1 << earlier | before[earlier];
                }
                partial.order.find_predecessors(later);
                let found = (0..later).map(|it| u32::from(partial.order.was_found(it)) << it);
                assert_eq!(found.sum::<u32>(), before[later], "{rules:?} {ops:?}");
            }
        }
    }
}
