//! Answers a filter from its end: picks the sources of the reads that it is about, and lets the
//! checker of histories find all other orders. So no execution is built only to be discarded.
//!
//! It takes the tests in which every run makes the same accesses with the same stored values, as
//! whole locations of write-back memory. Such a test's executions are just the valid histories of
//! those accesses, and its final state follows from the sources that are picked here.

use iced_x86::InstructionInfoFactory;

use super::paths::{End, KnownValues, Path, Pathfinder};
use super::values::Run;
use crate::budget::Budget;
use crate::execution::{Bytes, Coherence, Event, Execution, Kind};
use crate::history::{Consistency, Deed, History, HistoryEntry, OperationId};
use crate::machine::Rules;
use crate::program::{Counted, Cutoff, Origin, Outcomes, Program, Tally, register_value};

/// The enumerator is quicker on fewer accesses, and can say more about them.
const LARGE: usize = 17;
/// The search recurses once for each read.
const MAX_EVENTS: usize = 2048;
/// How many operations the histories that list a filter's states may have in all.
const EFFORT_TO_LIST: usize = 1 << 24;

/// A store, or else the initial value.
type ValueSource = Option<OperationId>;

/// A read or a final value, and where it may still get its value.
#[derive(Clone)]
struct OpenRead {
    id: OperationId,
    writers: Vec<ValueSource>,
}

pub(crate) struct Directed<'a> {
    program: &'a Program,
    budget: &'a Budget,
    model: Consistency,
    /// Each operation's event, and its place among the actions of its thread's path.
    events: Vec<(Event, usize)>,
    /// It ends with a final value for every location.
    history: History,
    threads: Vec<(Path, Run)>,
    /// For each slot of the state, the operations whose values it needs.
    needs: Vec<Vec<OperationId>>,
    /// By operation, the source that has been picked.
    picked: Vec<Option<ValueSource>>,
    effort_left: usize,
}

impl<'a> Directed<'a> {
    pub fn if_large(program: &'a Program, rules: Rules, budget: &'a Budget) -> Option<Self> {
        (LARGE..=MAX_EVENTS)
            .contains(&program.accesses())
            .then(|| Directed::new(program, rules, budget))?
    }

    /// If the test is of that kind. It must have a filter.
    pub(super) fn new(program: &'a Program, rules: Rules, budget: &'a Budget) -> Option<Self> {
        let (mut history, mut events) = (History::default(), Vec::new());
        let (mut threads, mut needs) = (Vec::new(), vec![Vec::new(); program.question.slots.len()]);
        for (proc, path) in only_paths(program, budget)?.into_iter().enumerate() {
            let start = events.len() as OperationId;
            for (index, action) in path.actions.iter().enumerate() {
                let Some(op) = rules.view(action.op) else { continue };
                let (id, locations) = (events.len(), program.locations.within(op.bytes()));
                rules.plain_class(op).filter(|_| locations.len() == usize::from(op.size.min(1)))?;
                (!action.is_later_part).then_some(())?;
                let deed = match op.kind {
                    Kind::Read => Deed::Load,
                    Kind::Write(_) => Deed::Store,
                    Kind::Update => Deed::Update,
                    Kind::Fence(_) | Kind::Flush(_) => Deed::Fence,
                };
                let operation =
                    HistoryEntry::new(deed, proc as u32, locations.start as u32, id as u64 + 1);
                history.operations.push(operation);
                let (instruction, written) = (action.instruction, action.written);
                let event = Event { proc, instruction, op, read: 0, written, is_later_part: false };
                events.push((event, index));
                for (slot, _) in path.slots.iter().filter(|(_, reads)| reads.contains(index)) {
                    needs[*slot].push(id as OperationId);
                }
            }
            history.threads.push((proc as u64, start..events.len() as OperationId));
            let run = Run::new(&path);
            threads.push((path, run));
        }
        history.locations.extend(program.locations.bytes().iter().map(|bytes| bytes.start));
        let finals =
            (0..history.locations.len() as u32).map(|it| HistoryEntry::new(Deed::Final, 0, it, 0));
        history.operations.extend(finals);
        for (slot, needs) in program.question.slots.iter().zip(&mut needs) {
            if let Origin::Memory(address) = slot.origin {
                let within =
                    program.locations.within(address..address + u64::from(slot.declared.size));
                needs.extend(within.map(|location| (events.len() + location) as OperationId));
            }
        }
        let model = if rules == Rules::Sc { Consistency::Sc } else { Consistency::Tso };
        let (picked, effort_left) = (vec![None; history.operations.len()], usize::MAX);
        Some(Directed {
            program,
            budget,
            model,
            events,
            history,
            threads,
            needs,
            picked,
            effort_left,
        })
    }

    /// A valid execution that passes the filter.
    pub fn execution(mut self) -> Result<Option<Execution>, Cutoff> {
        let open = self.all_open()?;
        let Some(sources) = self.solve(open, true)? else { return Ok(None) };
        self.execution_with(&sources).map(Some)
    }

    /// An execution that passes the filter, and is valid as far as it goes with that.
    pub fn suspect(mut self) -> Result<Option<Execution>, Cutoff> {
        let open = self.all_open()?;
        let Some(sources) = self.solve(open, false)? else { return Ok(None) };
        self.execution_with(&sources).map(Some)
    }

    /// The states that pass the filter, unless they are too many to find in this way.
    pub fn states(mut self) -> Option<Outcomes> {
        self.effort_left = EFFORT_TO_LIST;
        let mut tally = Tally::new(&self.program.question);
        match self.all_open().and_then(|open| self.list(open, &mut tally)).err() {
            Some(Cutoff::Growth) => None,
            cutoff => {
                let mut actions = self.threads.iter().flat_map(|(path, _)| &path.actions);
                let may_depend_on_vendor = actions.any(|action| action.may_depend_on_vendor);
                Some(Outcomes { may_depend_on_vendor, ..tally.finish(Counted::States, cutoff) })
            }
        }
    }

    /// What the state needs, with the sources that the filter does not rule out by themselves.
    fn all_open(&mut self) -> Result<Vec<OpenRead>, Cutoff> {
        let mut ids = self.needs.concat();
        ids.sort_unstable();
        ids.dedup();
        let narrowed = |id: OperationId| {
            let history = &self.history;
            let beside = |&it: &OperationId| history[it].location == history[id].location;
            let stores = (0..history.length()).filter(|&it| it != id && history[it].writes());
            let mut writers = Vec::from_iter(stores.filter(beside).map(Some));
            // A location that is written does not end as it began.
            writers.extend((writers.is_empty() || history[id].deed != Deed::Final).then_some(None));
            let mut open = OpenRead { id, writers };
            self.narrow(&mut open, false).map(|()| open)
        };
        ids.into_iter().map(narrowed).collect()
    }

    fn pick(&mut self, id: OperationId, writer: Option<ValueSource>) {
        self.picked[id as usize] = writer;
        let operation = &mut self.history.operations[id as usize];
        match writer {
            Some(writer) => operation.see(writer),
            None => operation.see_anything(),
        }
        if let (Some(writer), Some(&(event, action))) = (writer, self.events.get(id as usize)) {
            let value = self.bytes(id, writer).value;
            self.threads[event.proc].1.set(action, value);
        }
    }

    /// What `writer` puts in the location of `id`.
    fn bytes(&self, id: OperationId, writer: ValueSource) -> Bytes {
        let range = &self.program.locations.bytes()[self.history[id].location as usize];
        let initial = self.program.memory.read(range.start, (range.end - range.start) as u8);
        writer.map_or(initial, |it| Bytes { value: self.events[it as usize].0.written, ..initial })
    }

    /// The numbers that the sources so far decide.
    fn state(&mut self) -> Result<Vec<Option<i128>>, Cutoff> {
        let Program { question, layout, memory, .. } = self.program;
        for (proc, (path, run)) in self.threads.iter_mut().enumerate() {
            run.refresh(self.program, proc, path)?;
        }
        let numbers = question.slots.iter().zip(&self.needs).map(|(slot, needs)| {
            needs.iter().try_for_each(|&id| self.picked[id as usize].map(drop))?;
            let bits = match slot.origin {
                Origin::Register(proc, part) => register_value(&self.threads[proc].1.cpu, part),
                Origin::Memory(address) => {
                    let last =
                        |&id: &OperationId| self.bytes(id, self.picked[id as usize].flatten());
                    needs
                        .iter()
                        .map(last)
                        .fold(memory.read(address, slot.declared.size), Bytes::under)
                        .value
                }
                Origin::Constant(bits) => bits,
            };
            Some(slot.number(bits, layout))
        });
        Ok(numbers.collect())
    }

    fn order(&mut self) -> Result<Option<Vec<OperationId>>, Cutoff> {
        self.effort_left = self.effort_left.checked_sub(self.events.len()).ok_or(Cutoff::Growth)?;
        Ok(self.history.order(self.model, self.budget)?)
    }

    /// Whether the sources so far may pass the filter and, if that is asked, have a valid order.
    fn is_promising(&mut self, valid: bool) -> Result<bool, Cutoff> {
        self.budget.spend(1, 0)?;
        let may_pass = self.program.question.may_pass_filter(&self.state()?);
        Ok(may_pass && (!valid || self.order()?.is_some()))
    }

    fn narrow(&mut self, open: &mut OpenRead, valid: bool) -> Result<(), Cutoff> {
        for writer in std::mem::take(&mut open.writers) {
            self.pick(open.id, Some(writer));
            if self.is_promising(valid)? {
                open.writers.push(writer);
            }
        }
        self.pick(open.id, None);
        Ok(())
    }

    /// A source for each of `open`, such that all together are promising. It leaves them unpicked.
    fn solve(
        &mut self,
        mut open: Vec<OpenRead>,
        valid: bool,
    ) -> Result<Option<Vec<(OperationId, ValueSource)>>, Cutoff> {
        let forced = open.extract_if(.., |it| it.writers.len() == 1);
        let forced = Vec::from_iter(forced.map(|it| (it.id, it.writers[0])));
        forced.iter().for_each(|&(id, writer)| self.pick(id, Some(writer)));
        let rest = if self.is_promising(valid)? { self.branch(open, valid)? } else { None };
        forced.iter().for_each(|&(id, _)| self.pick(id, None));
        Ok(rest.map(|rest| [forced, rest].concat()))
    }

    /// Tries each source of whichever has the fewest left.
    fn branch(
        &mut self,
        mut open: Vec<OpenRead>,
        valid: bool,
    ) -> Result<Option<Vec<(OperationId, ValueSource)>>, Cutoff> {
        if open.is_empty() {
            return Ok(Some(Vec::new()));
        }
        open.sort_by_key(|it| it.writers.len());
        for next in &mut open {
            self.narrow(next, valid)?;
            if next.writers.len() <= 1 {
                break;
            }
        }
        open.sort_by_key(|it| it.writers.len());
        for writer in std::mem::take(&mut open[0].writers) {
            open[0].writers = vec![writer];
            if let Some(sources) = self.solve(open.clone(), valid)? {
                return Ok(Some(sources));
            }
        }
        Ok(None)
    }

    /// Divides by values, not by sources, so that no state is found over and over.
    fn list(&mut self, mut open: Vec<OpenRead>, tally: &mut Tally) -> Result<(), Cutoff> {
        let Some(sources) = self.solve(open.clone(), true)? else { return Ok(()) };
        let values = |it: &OpenRead| {
            let mut all =
                Vec::from_iter(it.writers.iter().map(|&w| (self.bytes(it.id, w).value, w)));
            all.sort_unstable();
            all
        };
        let undecided =
            open.iter().map(values).enumerate().find(|(_, it)| it[0].0 != it[it.len() - 1].0);
        let Some((at, values)) = undecided else {
            sources.iter().for_each(|&(id, writer)| self.pick(id, Some(writer)));
            tally.add(&Vec::from_iter(self.state()?.into_iter().flatten()), 1);
            sources.iter().for_each(|&(id, _)| self.pick(id, None));
            return Ok(());
        };
        values.chunk_by(|a, b| a.0 == b.0).try_for_each(|alike| {
            open[at].writers = alike.iter().map(|it| it.1).collect();
            self.list(open.clone(), tally)
        })
    }

    /// Takes `co` and all other sources from an order that is valid for as many of these as can be.
    fn execution_with(
        &mut self,
        sources: &[(OperationId, ValueSource)],
    ) -> Result<Execution, Cutoff> {
        sources.iter().for_each(|&(id, writer)| self.pick(id, Some(writer)));
        if self.order()?.is_none() {
            sources.iter().for_each(|&(id, _)| self.pick(id, None));
            for &(id, writer) in sources {
                self.pick(id, Some(writer));
                if self.order()?.is_none() {
                    self.history.operations[id as usize].see_anything();
                }
            }
        }
        let order = self.order()?.expect("only sources that keep it valid are in the history");
        let bytes = self.program.locations.bytes().iter().cloned();
        let coherence = |bytes| Coherence { bytes, writes: Vec::new(), reads: Vec::new() };
        let mut execution = Execution {
            events: self.events.iter().map(|it| it.0).collect(),
            locations: bytes.map(coherence).collect(),
        };
        for id in order.into_iter().filter(|&id| self.history[id].deed != Deed::Fence) {
            let (operation, event) = (self.history[id], id as usize);
            let Coherence { writes, reads, .. } =
                &mut execution.locations[operation.location as usize];
            if operation.deed != Deed::Store {
                let mut earlier = self.history.threads[operation.thread as usize].1.start..id;
                let beside = |it: HistoryEntry| it.writes() && it.location == operation.location;
                let own = earlier.rfind(|&it| beside(self.history[it]));
                let buffered = own.filter(|&it| !writes.contains(&(it as usize)));
                let newest = buffered.or(writes.last().map(|&it| it as OperationId));
                let writer = self.picked[event].unwrap_or(newest);
                execution.events[event].read = self.bytes(id, writer).value;
                reads.push((event, writer.map(|it| it as usize)));
            }
            writes.extend(operation.writes().then_some(event));
        }
        for (id, location) in self.history.finals().zip(&mut execution.locations) {
            let last = self.picked[id as usize].flatten();
            location.writes.sort_by_key(|&write| Some(write as OperationId) == last);
            location.reads.sort_unstable();
        }
        Ok(execution)
    }
}

/// Each thread's path, if it has just one, and no stored value on it depends on a read.
fn only_paths(program: &Program, budget: &Budget) -> Option<Vec<Path>> {
    if !program.is_straight() || program.test.condition.crash {
        return None;
    }
    let (known, facts) = (KnownValues::new(), InstructionInfoFactory::new());
    let mut finder = Pathfinder { program, unroll: 0, budget, known, facts };
    let is_fixed = |path: &Path| {
        path.end == End::Finished && path.actions.iter().all(|it| it.data.needs.is_empty())
    };
    (0..program.threads.len()).map(|proc| finder.first_path(proc).filter(is_fixed)).collect()
}
