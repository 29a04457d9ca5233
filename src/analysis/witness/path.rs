//! Paths of the event-annotated machine (TPHOLs §3.1), and the two directions of §3.3: `path_to_X`
//! and its converse.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::execution::witness::{
    Action, Barrier, Chains, Dirn, EventIndex, EventStructure, ExecutionWitness, Iiid, Location,
    Proc, State, Value,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    /// This write leaves its buffer.
    Tau(EventIndex),
    /// An event and, for a read, the write that it reads from.
    Evt(EventIndex, Option<EventIndex>),
    Lock(Iiid),
    Unlock(Iiid),
}

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub initial_state: State,
    pub labels: Vec<Label>,
}

impl Path {
    /// `path_to_X`, of Theorem 3: memory order is the order of the reads and the TAUs.
    pub fn to_witness(&self, structure: &EventStructure) -> ExecutionWitness {
        let reads_memory =
            |e: usize| structure.events[e].is_mem_access() && structure.events[e].is_read();
        let performed = self.labels.iter().filter_map(|&label| match label {
            Label::Tau(ew) => Some(ew),
            Label::Evt(er, _) if reads_memory(er) => Some(er),
            _ => None,
        });
        let read_from = self.labels.iter().filter_map(|&label| match label {
            Label::Evt(er, Some(ew)) => Some((ew, er)),
            _ => None,
        });
        ExecutionWitness {
            memory_order: vec![performed.collect()],
            rfmap: read_from.collect(),
            initial_state: self.initial_state.clone(),
        }
    }

    /// Theorem 4: a path whose reads and TAUs respect memory order. Each thread runs only as far as
    /// the next access needs. For a valid execution the result is never `None`.
    pub fn from_witness(structure: &EventStructure, witness: &ExecutionWitness) -> Option<Path> {
        let order = linearised(structure, &witness.memory_order);
        let mut walk = Walk::new(structure, &witness.initial_state, &order);
        order.iter().try_for_each(|&access| walk.perform(access))?;
        walk.finish()
    }
}

fn edges(chains: &Chains) -> impl Iterator<Item = (EventIndex, EventIndex)> {
    chains.iter().flat_map(|chain| chain.windows(2)).map(|pair| (pair[0], pair[1]))
}

/// Theorem 2. Each read goes as early as it can, so that no new write comes before it.
fn linearised(structure: &EventStructure, memory_order: &Chains) -> Vec<EventIndex> {
    let events = &structure.events;
    let (mut later, mut awaited) = (vec![Vec::new(); events.len()], vec![0usize; events.len()]);
    for (from, to) in edges(memory_order) {
        later[from].push(to);
        awaited[to] += 1;
    }
    let reads_first = |e: EventIndex| (events[e].is_write(), e);
    let first = (0..events.len()).filter(|&e| events[e].is_mem_access() && awaited[e] == 0);
    let (mut ready, mut order) = (BTreeSet::from_iter(first.map(reads_first)), Vec::new());
    while let Some((_, e)) = ready.pop_first() {
        order.push(e);
        for &next in &later[e] {
            awaited[next] -= 1;
            ready.extend((awaited[next] == 0).then(|| reads_first(next)));
        }
    }
    order
}

/// The event-machine: Figure 2, where each location remembers its last write and buffers hold
/// events. A rule whose premises fail gives `None`.
pub(super) struct EventMachine<'a> {
    structure: &'a EventStructure,
    /// `R` and `M`.
    values: BTreeMap<&'a Location, (Value, Option<EventIndex>)>,
    /// `B`, oldest first.
    buffers: BTreeMap<Proc, VecDeque<EventIndex>>,
    /// `L`.
    lock: Option<Iiid>,
}

impl<'a> EventMachine<'a> {
    pub fn new(structure: &'a EventStructure, initial_state: &'a State) -> Self {
        let values = initial_state.iter().map(|(at, &value)| (at, (value, None))).collect();
        EventMachine { structure, values, buffers: BTreeMap::new(), lock: None }
    }

    fn not_blocked(&self, p: Proc) -> bool {
        self.lock.is_none_or(|holder| holder.proc == p)
    }

    pub fn has_drained(&self, p: Proc) -> bool {
        self.buffers.get(&p).is_none_or(VecDeque::is_empty)
    }

    /// The three reads, "Write to write buffer", "Write to register" and "Barrier".
    pub fn evt(&mut self, e: EventIndex) -> Option<Label> {
        let events = &self.structure.events;
        let p = events[e].iiid.proc;
        match &events[e].action {
            Action::Access(Dirn::R, location, value) => {
                let buffer = self.buffers.get(&p).into_iter().flatten();
                let newest = buffer.rev().find(|&&ew| events[ew].location() == Some(location));
                let (held, source) = match newest {
                    Some(&ew) => (events[ew].value()?, Some(ew)),
                    None => *self.values.get(location)?,
                };
                let may_read = !events[e].is_mem_access() || self.not_blocked(p);
                return (may_read && held == *value).then_some(Label::Evt(e, source));
            }
            Action::Access(Dirn::W, Location::Mem(_), _) => {
                self.buffers.entry(p).or_default().push_back(e)
            }
            Action::Access(Dirn::W, register, value) => {
                self.values.insert(register, (*value, Some(e)));
            }
            Action::Barrier(Barrier::Mfence) if !self.has_drained(p) => return None,
            Action::Barrier(_) => {}
        }
        Some(Label::Evt(e, None))
    }

    /// "Write from write buffer to memory".
    pub fn tau(&mut self, ew: EventIndex) -> Option<Label> {
        let write = &self.structure.events[ew];
        let free = self.not_blocked(write.iiid.proc);
        self.buffers.get_mut(&write.iiid.proc)?.pop_front_if(|oldest| free && *oldest == ew)?;
        self.values.insert(write.location()?, (write.value()?, Some(ew)));
        Some(Label::Tau(ew))
    }

    pub fn lock(&mut self, iiid: Iiid) -> Option<Label> {
        (self.lock.is_none() && self.has_drained(iiid.proc)).then(|| self.lock = Some(iiid))?;
        Some(Label::Lock(iiid))
    }

    pub fn unlock(&mut self, iiid: Iiid) -> Option<Label> {
        (self.lock == Some(iiid) && self.has_drained(iiid.proc)).then(|| self.lock = None)?;
        Some(Label::Unlock(iiid))
    }
}

/// Drives the machine along a linearisation of the event structure (`okEpath`).
pub(super) struct Walk<'a> {
    machine: EventMachine<'a>,
    path: Path,
    /// The instructions that have not finished, with their events in the order to try them.
    unfinished: BTreeMap<Iiid, Vec<EventIndex>>,
    /// For each LOCK'd instruction, how many of its memory accesses are yet to be performed.
    locked: BTreeMap<Iiid, usize>,
    /// Each event's direct predecessors in `intra_causality`.
    causes: Vec<Vec<EventIndex>>,
    executed: Vec<bool>,
}

impl<'a> Walk<'a> {
    /// The writes of one instruction enter the buffer last, and in their order in `memory_order`.
    pub fn new(
        structure: &'a EventStructure,
        initial_state: &'a State,
        memory_order: &[EventIndex],
    ) -> Self {
        let events = &structure.events;
        let mut rank: Vec<_> =
            events.iter().map(|e| (e.is_mem_access() && e.is_write(), 0)).collect();
        memory_order.iter().enumerate().for_each(|(at, &e)| rank[e].1 = at);
        let mut unfinished = BTreeMap::<_, Vec<_>>::new();
        (0..events.len()).for_each(|e| unfinished.entry(events[e].iiid).or_default().push(e));
        unfinished.values_mut().for_each(|own| own.sort_by_key(|&e| rank[e]));
        let atomic = structure.atomicity.iter().filter_map(|set| Some(events[*set.first()?].iiid));
        let accesses =
            |iiid| unfinished[&iiid].iter().filter(|&&e| events[e].is_mem_access()).count();
        let locked = atomic.map(|iiid| (iiid, accesses(iiid))).collect();
        let mut causes = vec![Vec::new(); events.len()];
        edges(&structure.intra_causality).for_each(|(cause, effect)| causes[effect].push(cause));
        Walk {
            machine: EventMachine::new(structure, initial_state),
            path: Path { initial_state: initial_state.clone(), labels: Vec::new() },
            unfinished,
            locked,
            causes,
            executed: vec![false; events.len()],
        }
    }

    /// Executes `e`, after all that precedes it in `po_iico`.
    pub fn execute(&mut self, e: EventIndex) -> Option<()> {
        let iiid = self.machine.structure.events[e].iiid;
        let start = Iiid { poi: 0, ..iiid };
        while let Some((&earlier, _)) = self.unfinished.range(start..iiid).next() {
            self.finish_instruction(earlier)?;
        }
        if self.locked.contains_key(&iiid) && self.machine.lock != Some(iiid) {
            self.path.labels.push(self.machine.lock(iiid)?);
        }
        self.execute_with_causes(e)
    }

    /// Makes a memory access take effect: a read executes, and a write leaves its buffer.
    pub fn perform(&mut self, e: EventIndex) -> Option<()> {
        self.execute(e)?;
        let event = &self.machine.structure.events[e];
        if event.is_write() {
            self.path.labels.push(self.machine.tau(e)?);
        }
        let Some(left) = self.locked.get_mut(&event.iiid) else { return Some(()) };
        *left -= 1;
        if *left == 0 {
            self.finish_instruction(event.iiid)?;
            self.path.labels.push(self.machine.unlock(event.iiid)?);
        }
        Some(())
    }

    /// Executes what is left. By the progress condition, every buffer must have drained.
    pub fn finish(mut self) -> Option<Path> {
        while let Some((&iiid, _)) = self.unfinished.first_key_value() {
            self.finish_instruction(iiid)?;
        }
        let drained = self.machine.structure.procs.iter().all(|&p| self.machine.has_drained(p));
        drained.then_some(self.path)
    }

    fn finish_instruction(&mut self, iiid: Iiid) -> Option<()> {
        self.unfinished.remove(&iiid)?.into_iter().try_for_each(|e| self.execute_with_causes(e))
    }

    fn execute_with_causes(&mut self, e: EventIndex) -> Option<()> {
        let mut wanted = vec![e];
        while let Some(&e) = wanted.last() {
            if let Some(cause) = self.causes[e].pop() {
                wanted.push(cause);
                continue;
            }
            if !std::mem::replace(&mut self.executed[e], true) {
                self.path.labels.push(self.machine.evt(e)?);
            }
            wanted.pop();
        }
        Some(())
    }
}
