//! The events of one path a thread, as herd7 and cat see them, and a choice of `rf` and `co`.
//!
//! There is an initial write for each location. An access has an event for each location that it
//! covers, and a locked instruction has separate reads and writes.

use std::cell::OnceCell;
use std::ops::Range;

use super::paths::{Action, Path};
use crate::cat::{Base, Facts};
use crate::execution::{EventSet, Kind, MemoryType, Op, Proc, Relation};
use crate::isa::{Fence, Flush, Hint};
use crate::program::{Program, divide};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Read,
    Write,
    /// A fence or a flush.
    Other,
}

#[derive(Clone, Copy)]
pub(super) struct Part {
    /// The thread, and the position among its actions. An initial write has none.
    pub of: Option<(Proc, usize)>,
    pub op: Op,
    pub role: Role,
    pub location: Option<usize>,
}

pub(super) struct Location {
    pub bytes: Range<u64>,
    pub reads: Vec<usize>,
    /// Without the initial write, whose number is the location's own. In `co` order, as far as
    /// that has been chosen.
    pub writes: Vec<usize>,
}

pub(super) struct Candidate<'a> {
    pub paths: &'a [&'a Path],
    /// The initial writes, then each thread's events in program order.
    pub events: Vec<Part>,
    pub locations: Vec<Location>,
    /// By event, the write that it reads from.
    pub sources: Vec<Option<usize>>,
    pub rf: Relation,
    pub co: Relation,
    pub final_writes: Relation,
    fixed: [OnceCell<Relation>; Base::COUNT],
}

/// The events and locations of these paths.
pub(super) fn parts(program: &Program, paths: &[&Path]) -> (Vec<Part>, Vec<Location>) {
    let ops = paths.iter().flat_map(|path| &path.actions).map(|action| action.op);
    let runs = divide(ops.filter(|op| op.size > 0).map(Op::bytes).collect());
    let initial = |(location, bytes): (usize, &Range<u64>)| {
        let memory = program.layout.variable_at(bytes.start).map(|variable| variable.memory);
        let op = Op::new(Kind::Write(Hint::Temporal), bytes.start, (bytes.end - bytes.start) as u8);
        let op = Op { memory: memory.unwrap_or_default(), ..op };
        Part { of: None, op, role: Role::Write, location: Some(location) }
    };
    let mut events: Vec<_> = runs.iter().enumerate().map(initial).collect();
    let mut locations: Vec<_> = runs
        .iter()
        .map(|bytes| Location { bytes: bytes.clone(), reads: vec![], writes: vec![] })
        .collect();
    for (proc, path) in paths.iter().enumerate() {
        for (index, &Action { op, .. }) in path.actions.iter().enumerate() {
            let of = Some((proc, index));
            let first = runs.partition_point(|bytes| bytes.end <= op.address);
            let covered = first..runs.partition_point(|bytes| bytes.start < op.bytes().end);
            if op.size == 0 {
                let flushed = runs.get(first).is_some_and(|bytes| bytes.contains(&op.address));
                events.push(Part { of, op, role: Role::Other, location: flushed.then_some(first) });
            }
            for role in [op.reads().then_some(Role::Read), op.writes().then_some(Role::Write)]
                .into_iter()
                .flatten()
            {
                for location in covered.clone() {
                    let Location { reads, writes, .. } = &mut locations[location];
                    if role == Role::Read { reads } else { writes }.push(events.len());
                    events.push(Part { of, op, role, location: Some(location) });
                }
            }
        }
    }
    (events, locations)
}

impl<'a> Candidate<'a> {
    /// Nothing is chosen yet, but that the initial writes come first.
    pub fn new(paths: &'a [&'a Path], events: Vec<Part>, locations: Vec<Location>) -> Self {
        let size = events.len();
        let after_initial = |(initial, location): (usize, &Location)| {
            location.writes.iter().map(move |&write| (initial, write)).collect::<Vec<_>>()
        };
        Candidate {
            paths,
            sources: vec![None; size],
            rf: Relation::empty(size),
            co: Relation::from_pairs(size, locations.iter().enumerate().flat_map(after_initial)),
            final_writes: Relation::empty(size),
            fixed: std::array::from_fn(|_| OnceCell::new()),
            events,
            locations,
        }
    }

    fn action(&self, (proc, index): (Proc, usize)) -> &Action {
        &self.paths[proc].actions[index]
    }

    /// The number of an event's action among those of all threads.
    pub fn whole(&self, event: usize) -> Option<usize> {
        let (proc, index) = self.events[event].of?;
        Some(self.paths[..proc].iter().map(|path| path.actions.len()).sum::<usize>() + index)
    }

    /// Whether two events come from one run of one instruction.
    pub fn same_instance(&self, a: usize, b: usize) -> bool {
        let instance = |event: usize| self.events[event].of.map(|of| (of.0, self.action(of).step));
        instance(a).is_some() && instance(a) == instance(b)
    }

    /// Whether the read's path assumes something of its value.
    pub fn is_assumed_of(&self, read: usize) -> bool {
        self.events[read].of.is_some_and(|(proc, index)| {
            let Path { actions, turns, .. } = self.paths[proc];
            actions[index].pinned.is_some() || turns.iter().any(|turn| turn.needs.contains(index))
        })
    }

    /// Whether the filter demands something of the read's value.
    pub fn is_demanded_of(&self, read: usize) -> bool {
        self.events[read].of.is_some_and(|(proc, index)| {
            self.paths[proc].demands.iter().any(|(_, needs)| needs.contains(index))
        })
    }

    fn set(&self, member: impl Fn(&Part) -> bool) -> Relation {
        Relation::diagonal(self.events.len(), |event| member(&self.events[event]))
    }

    fn relation(&self, related: impl Fn(&Part, &Part) -> bool) -> Relation {
        Relation::from_fn(self.events.len(), |a, b| related(&self.events[a], &self.events[b]))
    }

    fn within_thread(&self, related: impl Fn(&Action, &Action) -> bool) -> Relation {
        self.relation(|a, b| match (a.of, b.of) {
            (Some(a), Some(b)) => a.0 == b.0 && related(self.action(a), self.action(b)),
            _ => false,
        })
    }

    /// From each read to the events that depend on it in one way.
    fn dependency(&self, reads: impl Fn(&Action, Role) -> Option<&EventSet>) -> Relation {
        self.relation(|a, b| match (a.of, b.of) {
            (Some((proc, read)), Some(of)) if a.role == Role::Read && proc == of.0 => {
                reads(self.action(of), b.role).is_some_and(|reads| reads.contains(read))
            }
            _ => false,
        })
    }

    fn compute(&self, base: Base) -> Relation {
        let size = self.events.len();
        let kind = |kind: Kind| self.set(|event| event.op.kind == kind);
        let addressed = |event: &Part| !matches!(event.op.kind, Kind::Fence(_));
        let typed = |memory| self.set(|event| addressed(event) && event.op.memory == memory);
        let thread = |event: &Part| event.of.map(|(proc, _)| proc);
        match base {
            Base::Reads => self.set(|event| event.role == Role::Read),
            Base::Writes => self.set(|event| event.role == Role::Write),
            Base::Accesses => self.set(addressed),
            Base::InitialWrites => self.set(|event| event.of.is_none()),
            Base::Locked => kind(Kind::Update),
            Base::Mfences => kind(Kind::Fence(Fence::Memory)),
            Base::Sfences => kind(Kind::Fence(Fence::Store)),
            Base::Lfences => kind(Kind::Fence(Fence::Load)),
            Base::NonTemporal => kind(Kind::Write(Hint::NonTemporal)),
            Base::Flushes => kind(Kind::Flush(Flush::Ordered)),
            Base::OptimisedFlushes => kind(Kind::Flush(Flush::Optimised)),
            Base::WriteBack => typed(MemoryType::WriteBack),
            Base::WriteThrough => typed(MemoryType::WriteThrough),
            Base::Uncached => typed(MemoryType::Uncached),
            Base::WriteCombining => typed(MemoryType::WriteCombining),
            Base::Identity => self.set(|_| true),
            Base::ProgramOrder => self.within_thread(|a, b| a.step < b.step),
            Base::SameInstance => self.within_thread(|a, b| a.step == b.step),
            Base::SameInstruction => self.within_thread(|a, b| a.instruction == b.instruction),
            Base::Internal => self.within_thread(|_, _| true),
            Base::External => self.relation(|a, b| thread(a) != thread(b)),
            Base::SameLocation => self.relation(|a, b| match (a.location, b.location) {
                (None, None) => addressed(a) && a.op.address == b.op.address,
                (first, second) => first == second,
            }),
            Base::SameLine => {
                self.relation(|a, b| addressed(a) && addressed(b) && a.op.shares_line(b.op))
            }
            Base::SameAccess => self.relation(|a, b| {
                addressed(a)
                    && (a.of, a.role) == (b.of, b.role)
                    && (a.of.is_some() || a.location == b.location)
            }),
            Base::ReadModifyWrite => self.relation(|a, b| {
                (a.role, b.role) == (Role::Read, Role::Write)
                    && (a.of, a.location) == (b.of, b.location)
            }),
            Base::Address => self.dependency(|action, _| Some(&action.address)),
            Base::Data => {
                self.dependency(|action, role| (role == Role::Write).then_some(&action.data.reads))
            }
            Base::Control => self.dependency(|action, _| Some(&action.control)),
            Base::Empty | Base::ReadsFrom | Base::Coherence | Base::FinalWrites => {
                Relation::empty(size)
            }
        }
    }
}

impl Facts for Candidate<'_> {
    fn base(&self, base: Base) -> &Relation {
        match base {
            Base::ReadsFrom => &self.rf,
            Base::Coherence => &self.co,
            Base::FinalWrites => &self.final_writes,
            _ => self.fixed[base as usize].get_or_init(|| self.compute(base)),
        }
    }
}
