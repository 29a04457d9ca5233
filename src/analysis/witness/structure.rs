//! The event structure of one execution: its threads are run again on the values that they read.

use std::collections::BTreeMap;

use iced_x86::InstructionInfoFactory;

use super::NoWitness;
use super::registers::{self, Uses};
use crate::execution::witness::{
    Action, Barrier, Dirn, Event, EventIndex, EventStructure, ExecutionWitness, Iiid, Location,
    MAX_EVENTS, State, Value, Witness,
};
use crate::execution::{Bytes, EventId, Execution, Kind, Proc, mask};
use crate::isa::{Cpu, Fence};
use crate::litmus::Observable;
use crate::program::{Origin, Program, Ran, register_value, set_register};

/// Threads that run more instructions have no witness, however few their events.
const MAX_INSTRUCTIONS: usize = 16 * MAX_EVENTS;

/// An event structure, with the parts of a witness that do not depend on memory order.
pub(crate) struct Structure<'a> {
    program: &'a Program,
    execution: &'a Execution,
    pub paper: EventStructure,
    pub rfmap: Vec<(EventIndex, EventIndex)>,
    pub initial_state: State,
    /// For each event of the execution, its memory reads and then its memory writes: one for each
    /// location that it covers. A fence has its barrier.
    pub parts: Vec<Vec<EventIndex>>,
    /// Where each instance's instruction is in its thread's code.
    pub instructions: BTreeMap<Iiid, usize>,
    /// The names of the execution's locations.
    locations: Vec<Location>,
    last_register_writes: BTreeMap<Location, EventIndex>,
    final_registers: Vec<Cpu>,
}

impl<'a> Structure<'a> {
    pub fn new(program: &'a Program, execution: &'a Execution) -> Result<Self, NoWitness> {
        let names = execution.locations.iter().map(|it| program.name_of(it.bytes.clone()));
        let procs = (0..program.threads.len() as u32).collect();
        let mut structure = Structure {
            program,
            execution,
            paper: EventStructure { procs, ..EventStructure::default() },
            rfmap: Vec::new(),
            initial_state: State::new(),
            parts: vec![Vec::new(); execution.events.len()],
            instructions: BTreeMap::new(),
            locations: names.map(Location::Mem).collect(),
            last_register_writes: BTreeMap::new(),
            final_registers: Vec::new(),
        };
        let mut facts = InstructionInfoFactory::new();
        for proc in 0..program.threads.len() {
            structure.add_thread(proc, &mut facts)?;
        }
        structure.add_memory();
        Ok(structure)
    }

    /// The memory accesses among an event's parts.
    pub fn accesses(&self, event: EventId) -> impl Iterator<Item = EventIndex> {
        self.parts[event].iter().copied().filter(|&e| self.paper.events[e].is_mem_access())
    }

    fn add_thread(
        &mut self,
        proc: Proc,
        facts: &mut InstructionInfoFactory,
    ) -> Result<(), NoWitness> {
        let thread = &self.program.threads[proc];
        let mut registers = thread.initial.clone();
        for (poi, (ran, events)) in self.execution.instances(self.program, proc).enumerate() {
            let iiid = Iiid { proc: proc as u32, poi: poi as u32 };
            let uses = Uses::of(&thread.code[ran.instruction], &ran, facts);
            self.add_instruction(iiid, &ran, &uses, &Vec::from_iter(events));
            if self.paper.events.len() > MAX_EVENTS || poi > MAX_INSTRUCTIONS {
                return Err(NoWitness::TooLarge);
            }
            registers = ran.after;
        }
        self.final_registers.push(registers);
        Ok(())
    }

    /// An instruction reads the registers of its address, then memory; all its reads precede all
    /// its writes.
    fn add_instruction(&mut self, iiid: Iiid, ran: &Ran, uses: &Uses, events: &[EventId]) {
        let first = self.paper.events.len();
        let address = self.register_events(iiid, Dirn::R, &uses.address, &ran.before);
        let data = self.register_events(iiid, Dirn::R, &uses.data, &ran.before);
        let loads = self.memory_events(iiid, Dirn::R, events);
        let mut writes = self.register_events(iiid, Dirn::W, &uses.written, &ran.after);
        writes.extend(self.memory_events(iiid, Dirn::W, events));
        for action in &ran.actions {
            if let Kind::Fence(fence) = action.op.kind {
                let barrier = self.push(iiid, Action::Barrier(barrier(fence)));
                events.iter().for_each(|&event| self.parts[event].push(barrier));
            }
        }
        let after_address = if loads.is_empty() { &writes } else { &loads };
        for (causes, effects) in [(&address, after_address), (&data, &writes), (&loads, &writes)] {
            for &cause in causes {
                self.paper.intra_causality.extend(effects.iter().map(|&it| vec![cause, it]));
            }
        }
        if ran.actions.iter().any(|action| action.op.kind == Kind::Update) {
            self.paper.atomicity.push((first..self.paper.events.len()).collect());
        }
        self.instructions.insert(iiid, ran.instruction);
    }

    fn push(&mut self, iiid: Iiid, action: Action) -> EventIndex {
        let events = &mut self.paper.events;
        let eiid = events.last().filter(|last| last.iiid == iiid).map_or(0, |last| last.eiid + 1);
        events.push(Event { iiid, eiid, action });
        events.len() - 1
    }

    fn register(&self, proc: u32, register: Observable) -> Location {
        Location::Reg(proc, registers::name(register, self.program.test.dialect))
    }

    fn register_events(
        &mut self,
        iiid: Iiid,
        dirn: Dirn,
        registers: &[Observable],
        cpu: &Cpu,
    ) -> Vec<EventIndex> {
        let event = |&register: &Observable| {
            let location = self.register(iiid.proc, register);
            let value = Value(register_value(cpu, register));
            let event = self.push(iiid, Action::Access(dirn, location.clone(), value));
            match (dirn, self.last_register_writes.get(&location)) {
                (Dirn::R, Some(&source)) => self.rfmap.push((source, event)),
                (Dirn::R, None) => self.note_initial_register(iiid.proc, register),
                (Dirn::W, _) => drop(self.last_register_writes.insert(location, event)),
            }
            event
        };
        registers.iter().map(event).collect()
    }

    fn note_initial_register(&mut self, proc: u32, register: Observable) {
        let value = register_value(&self.program.threads[proc as usize].initial, register);
        self.initial_state.insert(self.register(proc, register), Value(value));
    }

    fn memory_events(&mut self, iiid: Iiid, dirn: Dirn, events: &[EventId]) -> Vec<EventIndex> {
        let mut added = Vec::new();
        for &id in events {
            let event = self.execution.events[id];
            let bytes = match dirn {
                Dirn::R if event.op.reads() => event.loaded(),
                Dirn::W if event.op.writes() => event.stored(),
                _ => continue,
            };
            for (at, location) in self.execution.locations.iter().enumerate() {
                let Some(part) = bytes.within(location.bytes.clone()) else { continue };
                let action = Action::Access(dirn, self.locations[at].clone(), Value(part.value));
                let access = self.push(iiid, action);
                self.parts[id].push(access);
                added.push(access);
            }
        }
        added
    }

    /// Adds each location's initial value, and who reads which of its writes.
    fn add_memory(&mut self) {
        for (coherence, location) in self.execution.locations.iter().zip(&self.locations) {
            let initial = self.program.memory.bytes_at(coherence.bytes.clone());
            self.initial_state.insert(location.clone(), Value(initial.value));
            let access = |event: EventId, is: fn(&Event) -> bool| {
                let events = &self.paper.events;
                let fits = |&e: &usize| is(&events[e]) && events[e].location() == Some(location);
                self.parts[event].iter().copied().find(fits)
            };
            self.rfmap.extend(coherence.reads.iter().filter_map(|&(read, source)| {
                Some((access(source?, Event::is_write)?, access(read, Event::is_read)?))
            }));
        }
    }

    /// Completes the witness, with the claim that the test's question observes `state`.
    pub(in crate::analysis) fn with(
        mut self,
        mut execution_witness: ExecutionWitness,
        state: &[i128],
    ) -> Result<Witness, NoWitness> {
        let mut final_state = State::new();
        for (slot, &number) in self.program.question.slots.iter().zip(state) {
            let size = slot.declared.size;
            let value = slot.address(number).map_or(number as u128, u128::from) & mask(size.into());
            match slot.origin {
                Origin::Register(proc, register) => {
                    final_state.extend(self.claim_register(proc, register, size, value))
                }
                Origin::Memory(address) => {
                    final_state.extend(self.claim_memory(Bytes { address, size, value }))
                }
                Origin::Constant(_) => {}
            }
        }
        execution_witness.initial_state = self.initial_state;
        let witness = Witness {
            test: self.program.test.name.clone(),
            event_structure: self.paper,
            execution_witness,
            final_state,
            ..Witness::default()
        };
        witness.check_bounds().map(|()| witness).map_err(|_| NoWitness::TooLarge)
    }

    /// The whole register, of which the question observes `size` bytes.
    fn claim_register(
        &mut self,
        proc: Proc,
        observed: Observable,
        size: u8,
        value: u128,
    ) -> Option<(Location, Value)> {
        let whole = match observed {
            Observable::Register(register) => registers::whole(register)?,
            Observable::Flag(_) => observed,
        };
        let cpu = &mut self.final_registers[proc];
        let unobserved = register_value(cpu, observed) & !mask(size.into());
        set_register(cpu, observed, unobserved | value);
        let claimed = Value(register_value(cpu, whole));
        self.note_initial_register(proc as u32, whole);
        Some((self.register(proc as u32, whole), claimed))
    }

    /// Each location that `observed` overlaps, or else itself, which nothing has accessed.
    fn claim_memory(&mut self, observed: Bytes) -> Vec<(Location, Value)> {
        let mut claims = Vec::new();
        for (coherence, location) in self.execution.locations.iter().zip(&self.locations) {
            if observed.within(coherence.bytes.clone()).is_some() {
                let last =
                    self.execution.value_after(self.program, coherence, coherence.writes.len());
                claims.push((location.clone(), Value(last.under(observed).value)));
            }
        }
        if claims.is_empty() {
            let location = Location::Mem(self.program.name_of(observed.range()));
            let initial = self.program.memory.bytes_at(observed.range());
            self.initial_state.insert(location.clone(), Value(initial.value));
            claims.push((location, Value(observed.value)));
        }
        claims
    }
}

fn barrier(fence: Fence) -> Barrier {
    match fence {
        Fence::Load => Barrier::Lfence,
        Fence::Store => Barrier::Sfence,
        Fence::Memory => Barrier::Mfence,
    }
}
