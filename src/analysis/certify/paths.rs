//! The event structures of a test. A certified "forbidden" trusts this list to be whole.
//!
//! A read may take the initial value, one that its own path has written, or one that any path of
//! another thread writes. So this assumes of a model only that no value comes from its own future.

use std::collections::{BTreeMap, BTreeSet};

use super::Doubt;
use super::question::check_overlaps;
use crate::budget::Budget;
use crate::execution::{Event, Op, Proc};
use crate::isa::Cpu;
use crate::machine::Rules;
use crate::program::{Action, Automaton, Cutoff, Program};

const MAX_PATHS: usize = 1 << 12;
const MAX_STEPS: usize = 512;
const MAX_CHOICES: usize = 1 << 20;

/// One way through a thread's code.
pub(super) struct ThreadPath {
    pub events: Vec<Event>,
    pub registers: Cpu,
    /// Why it stops before the end.
    pub stuck: Option<Cutoff>,
}

/// The values that each thread may write, by address.
type Written = BTreeMap<u64, BTreeSet<(Proc, u128)>>;

/// Calls `visit` with each choice of a path for every thread in which all values read are written.
pub(super) fn each_structure(
    program: &Program,
    rules: Rules,
    budget: &Budget,
    mut visit: impl FnMut(&[&ThreadPath]) -> Result<(), Doubt>,
) -> Result<(), Doubt> {
    each_choice(&all_paths(program, rules, budget)?, "event structures", budget, |paths| {
        let events = || paths.iter().flat_map(|path| &path.events);
        let has_source = |read: &Event| {
            read.read == initial(program, read.op)
                || events().any(|write| write.op.writes() && write.stored() == read.loaded())
        };
        if events().filter(|event| event.op.reads()).all(has_source) {
            visit(paths)
        } else {
            Ok(())
        }
    })
}

/// Calls `visit` with each way to choose one of every list. `what` names the ways.
pub(super) fn each_choice<T>(
    lists: &[Vec<T>],
    what: &'static str,
    budget: &Budget,
    mut visit: impl FnMut(&[&T]) -> Result<(), Doubt>,
) -> Result<(), Doubt> {
    let count = lists.iter().try_fold(1, |count: usize, list| count.checked_mul(list.len()));
    let count = count.filter(|&count| count <= MAX_CHOICES).ok_or(Doubt::TooMany(what))?;
    for mut digits in 0..count {
        budget.spend(0, 0)?;
        let choice = lists.iter().map(|list| {
            let chosen = &list[digits % list.len()];
            digits /= list.len();
            chosen
        });
        visit(&Vec::from_iter(choice))?;
    }
    Ok(())
}

fn initial(program: &Program, op: Op) -> u128 {
    program.memory.read(op.address, op.size).value
}

/// Round `n` finds what a thread does with values that have passed between threads `n` times. Each
/// passing takes another read, so there need be no more rounds than reads, though values may
/// grow without end.
fn all_paths(
    program: &Program,
    rules: Rules,
    budget: &Budget,
) -> Result<Vec<Vec<ThreadPath>>, Doubt> {
    let mut threads = Automaton::of_threads(program, Some(rules));
    let (mut written, mut round) = (Written::new(), 0);
    loop {
        let walk = |(proc, thread)| paths_of(program, proc, thread, &written, budget);
        let paths: Vec<_> = threads.iter_mut().enumerate().map(walk).collect::<Result<_, _>>()?;
        let events = || paths.iter().flatten().flat_map(|path| &path.events);
        check_overlaps(events())?;
        let mut grown = false;
        for write in events().filter(|event| event.op.writes()) {
            grown |=
                written.entry(write.op.address).or_default().insert((write.proc, write.written));
        }
        let reads = |path: &ThreadPath| path.events.iter().filter(|it| it.op.reads()).count();
        let most_reads = paths.iter().filter_map(|paths| paths.iter().map(reads).max());
        if !grown || round >= most_reads.sum::<usize>() {
            return Ok(paths);
        }
        round += 1;
    }
}

fn paths_of(
    program: &Program,
    proc: Proc,
    thread: &mut Automaton,
    written: &Written,
    budget: &Budget,
) -> Result<Vec<ThreadPath>, Doubt> {
    let (mut paths, mut open) = (Vec::new(), vec![(Automaton::START, Vec::<Event>::new())]);
    while let Some((node, events)) = open.pop() {
        budget.spend(0, thread.bytes())?;
        if paths.len() + open.len() > MAX_PATHS || events.len() > MAX_STEPS {
            // Only now does a jump backwards count as a loop: it may be none, or a short one.
            let has_loop = program.threads[proc].has_loop();
            return Err(if has_loop { Doubt::Loop } else { Doubt::TooMany("event structures") });
        }
        let (instruction, registers) = (thread.node(node).instruction, thread.cpu(node).clone());
        let op = match thread.node(node).action {
            Action::Perform(op, _) => op,
            Action::Compute => return Err(Doubt::Loop),
            Action::Finished => {
                paths.push(ThreadPath { events, registers, stuck: None });
                continue;
            }
            Action::Stuck(cutoff) => {
                paths.push(ThreadPath { events, registers, stuck: Some(cutoff) });
                continue;
            }
        };
        if thread.node(node).is_later_part {
            return Err(Doubt::Tears);
        }
        let mut values = BTreeSet::from([if op.reads() { initial(program, op) } else { 0 }]);
        if op.reads() {
            let own = events.iter().filter(|it| it.op.writes() && it.op.bytes() == op.bytes());
            let others = written.get(&op.address).into_iter().flatten().filter(|it| it.0 != proc);
            values.extend(own.map(|it| it.written).chain(others.map(|it| it.1)));
        }
        for read in values {
            let edge = thread.follow(node, read);
            let event =
                Event { proc, instruction, op, read, written: edge.written, is_later_part: false };
            open.push((edge.to, [&events[..], &[event]].concat()));
        }
    }
    Ok(paths)
}
