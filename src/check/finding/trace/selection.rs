//! Choosing the steps of a long trace that its failure depends on.
//!
//! A trace does not say how values pass through registers, so this ranks steps, and proves nothing.
//! It needs only the trace, and so serves saved ones too.

use std::cmp::Reverse;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{LostUpdate, StepFlow, TraceFlow, last_reads};
use super::repeats::{self, Repetition};
use super::spelling::is_in_word;
use super::{FindingTrace, StepKind, StepRole, TraceStep};

/// A trace with no more ordinary steps than this keeps them all.
const FEW_STEPS: usize = 28;
/// Of an instruction that one thread runs more often than this, only the first and last runs are ranked.
const LOOP_RUNS: usize = 8;
const RUNS_AT_EACH_END: usize = 2;
const MOST_LOST_UPDATES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ShownStep {
    pub index: usize,
    /// It ends the first round of a spin: the steps in a round, and the number of rounds.
    pub spin: Option<(usize, usize)>,
}

/// From the most to the least needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum StepRank {
    /// The ending, what it read, and what the notes cite.
    Essential,
    /// It changes, learns of, or waits on one of the variables that the ending read.
    Cause,
    /// The author's own step, or the one that stands for a call of a library.
    Outline,
    /// A call's last change that another thread notices, and the last thing that it learns.
    Result,
    /// A library changes something that another thread notices.
    Exchange,
    Other,
    Hidden,
}

impl StepRank {
    /// A step of this rank is shown if fewer than so many have been chosen.
    fn room(self) -> usize {
        match self {
            StepRank::Essential => usize::MAX,
            StepRank::Cause => 64,
            StepRank::Outline => 48,
            StepRank::Result => 28,
            StepRank::Exchange => 16,
            StepRank::Other | StepRank::Hidden => 0,
        }
    }
}

impl FindingTrace {
    /// In order.
    pub fn shown(&self, in_full: bool) -> Vec<ShownStep> {
        if in_full {
            return (0..self.steps.len()).map(|index| ShownStep { index, spin: None }).collect();
        }
        let (flow, cited) = (TraceFlow::of(&self.steps), self.cited());
        let mut ranking = StepRanking::of(self, &flow, &cited);
        let spins = repeats::find(&self.steps, |at| cited.contains(&at));
        spins.iter().for_each(|&spin| ranking.fold(spin));
        let mut is_shown = ranking.choose();
        let mut ends = FxHashMap::default();
        for Repetition { start, length, rounds } in spins {
            if is_shown[start..start + length].contains(&true) {
                is_shown[start..start + length].fill(true);
                ends.insert(start + length - 1, (length, rounds));
            }
        }
        let shown = (0..self.steps.len()).filter(|&index| is_shown[index]);
        shown.map(|index| ShownStep { index, spin: ends.get(&index).copied() }).collect()
    }

    /// The notes that these steps need.
    pub fn notes_on(&self, shown: &[ShownStep]) -> Vec<&str> {
        let values =
            self.waits.iter().flat_map(|it| &it.values).flat_map(|it| [&it.variable, &it.value]);
        let texts = shown.iter().map(|it| &self.steps[it.index].text).chain(values);
        notes_about(&self.notes, texts.map(String::as_str))
    }

    /// The steps that the notes and the table of waits name.
    fn cited(&self) -> FxHashSet<usize> {
        let in_notes = self.notes.iter().flat_map(|note| note.split("step ").skip(1));
        let number = |text: &str| text.split(|it: char| !it.is_ascii_digit()).next()?.parse().ok();
        let in_notes = in_notes.filter_map(|text| usize::checked_sub(number(text)?, 1));
        let values = self.waits.iter().flat_map(|wait| &wait.values);
        let in_table = values.flat_map(|it| [it.written, it.missed_by]).flatten();
        in_notes.chain(in_table).filter(|&at| at < self.steps.len()).collect()
    }
}

/// Leaves out the notes that explain a name which is neither in the texts nor in another note.
pub(super) fn notes_about<'a>(
    all: &'a [String],
    texts: impl Iterator<Item = &'a str>,
) -> Vec<&'a str> {
    let words = |text| str::split(text, |letter| !is_in_word(letter));
    let mut mentioned: FxHashSet<_> = texts.flat_map(words).collect();
    let mut notes = Vec::new();
    // An object's note names its block, whose own note comes before it.
    for note in all.iter().rev() {
        let name = note.split_once(" is ").map(|it| it.0).filter(|it| it.chars().all(is_in_word));
        if name.is_none_or(|name| mentioned.contains(name)) {
            mentioned.extend(words(note));
            notes.push(&note[..]);
        }
    }
    notes.reverse();
    notes
}

struct StepRanking<'a> {
    steps: &'a [TraceStep],
    flow: &'a [StepFlow],
    ranks: Vec<StepRank>,
}

impl<'a> StepRanking<'a> {
    fn of(trace: &'a FindingTrace, flow: &'a TraceFlow, cited: &FxHashSet<usize>) -> Self {
        let steps = &trace.steps[..];
        let mut ranking = StepRanking { steps, flow: &flow.steps, ranks: Vec::new() };
        ranking.ranks = (0..steps.len()).map(|at| ranking.first_rank(at)).collect();
        ranking.outline_calls();

        let fault = steps.iter().rposition(|step| step.kind == StepKind::Fault);
        let reads = fault.map(|end| last_reads(steps, end)).unwrap_or_default();
        let focus = FailureFocus::of(trace, &reads, &flow.steps);
        for (at, step) in steps.iter().enumerate() {
            let StepFlow { learns, goes_stale, .. } = flow.steps[at];
            let waits = matches!(step.kind, StepKind::Sleep | StepKind::Wake);
            let is_news = (learns || goes_stale) && step.role == StepRole::Ordinary;
            if (step.changes() || waits || is_news || step.is_own()) && focus.holds(step) {
                ranking.raise(at, StepRank::Cause);
            }
        }
        let last = reads.iter().take(1).flat_map(|&at| [Some(at), flow.steps[at].source]).flatten();
        let is_plain = |step: &TraceStep| step.is_own() && step.kind == StepKind::Store;
        let lost = flow.lost_updates.iter().filter(|it| is_plain(&steps[it.store]));
        let (near, far): (Vec<_>, Vec<_>) = lost.partition(|it| focus.holds(&steps[it.store]));
        let lost = near.into_iter().chain(far).take(MOST_LOST_UPDATES);
        let lost = lost.flat_map(|&LostUpdate { load, lost, store }| [load, lost, store]);
        let starts =
            (0..steps.len()).filter(|&at| steps[at].kind == StepKind::Spawn).take(LOOP_RUNS);
        for at in last.chain(lost).chain(starts).chain(cited.iter().copied()) {
            ranking.raise(at, StepRank::Essential);
        }
        ranking
    }

    fn raise(&mut self, at: usize, rank: StepRank) {
        self.ranks[at] = self.ranks[at].min(rank);
    }

    fn first_rank(&self, at: usize) -> StepRank {
        let (step, flow) = (&self.steps[at], self.flow[at]);
        match (step.kind, step.role) {
            (StepKind::Fault | StepKind::Stuck | StepKind::Crash, _) => StepRank::Essential,
            (StepKind::Drain, _) | (_, StepRole::Bookkeeping | StepRole::Internal) => {
                StepRank::Hidden
            }
            (StepKind::Free | StepKind::Allocate, _) => StepRank::Cause,
            _ if step.lost => StepRank::Cause,
            (StepKind::Spawn | StepKind::Exit | StepKind::Call, _) => StepRank::Outline,
            _ if step.is_own() => StepRank::Outline,
            _ if step.place().is_none() => StepRank::Other,
            (StepKind::Sleep | StepKind::Wake, _) => StepRank::Exchange,
            _ if flow.is_noticed => StepRank::Exchange,
            _ => StepRank::Other,
        }
    }

    /// Gives a step to each of the author's calls of a library, and to each part of one that another
    /// thread has interrupted.
    fn outline_calls(&mut self) {
        let steps = self.steps;
        let counts =
            |it: &TraceStep| it.kind != StepKind::Drain && it.role != StepRole::Bookkeeping;
        let all: Vec<_> = (0..steps.len()).filter(|&at| counts(&steps[at])).collect();
        for call in all.chunk_by(|&one, &next| steps[one].is_in_call_of(&steps[next])) {
            let first = &steps[call[0]];
            if first.callee().is_some()
                && first.place().is_some_and(|it| Some(it) != first.library.as_deref())
            {
                self.outline_call(call);
            }
        }
    }

    fn outline_call(&mut self, call: &[usize]) {
        let (steps, flow) = (self.steps, self.flow);
        let is_exchange = |at: usize| flow[at].is_noticed || flow[at].goes_stale || flow[at].learns;
        let is_ordinary = |at: usize| steps[at].role == StepRole::Ordinary;
        let weight = |&at: &usize| {
            let step = &steps[at];
            let is_named = step
                .variable
                .as_ref()
                .is_some_and(|it| !it.contains("0x") && !it.starts_with("__"));
            let is_update = step.changes() && step.kind == StepKind::Update;
            let passes = [is_named, is_update, is_ordinary(at)].map(|it| it && is_exchange(at));
            (
                step.kind == StepKind::Sleep,
                passes,
                is_exchange(at),
                step.changes(),
                flow[at].goes_stale,
            )
        };
        let telling =
            || call.iter().copied().rev().filter(|&at| is_ordinary(at) || is_exchange(at));
        telling().max_by_key(weight).inspect(|&at| self.raise(at, StepRank::Outline));
        let published = telling().find(|&at| is_ordinary(at) && flow[at].is_noticed);
        let is_news = |at: usize| flow[at].learns && steps[at].kind == StepKind::Load;
        let learnt = telling().find(|&at| is_ordinary(at) && is_news(at));
        published.into_iter().chain(learnt).for_each(|at| self.raise(at, StepRank::Result));
    }

    /// The first round stands for the others.
    fn fold(&mut self, spin: Repetition) {
        for at in spin.start + spin.length..spin.end() {
            let rank = std::mem::replace(&mut self.ranks[at], StepRank::Hidden);
            self.raise(spin.start + (at - spin.start) % spin.length, rank);
        }
    }

    fn choose(&self) -> Vec<bool> {
        let mut ranked: Vec<_> =
            (0..self.steps.len()).filter(|&at| self.ranks[at] != StepRank::Hidden).collect();
        let is_short = ranked.len() <= FEW_STEPS;
        let depths = self.depths_in_loops(&ranked);
        ranked.sort_by_key(|&at| (self.ranks[at], depths[&at], Reverse(at)));
        let (mut is_shown, mut count) = (vec![false; self.steps.len()], 0);
        for at in ranked {
            let rank = self.ranks[at];
            let is_in_loop = depths[&at] >= RUNS_AT_EACH_END && rank != StepRank::Essential;
            if is_short || (count < rank.room() && !is_in_loop) {
                let sequel = self.sequel(at);
                let waker = self.waker(sequel.unwrap_or(at));
                for at in [Some(at), sequel, waker, self.steps[at].drains].into_iter().flatten() {
                    count += usize::from(!std::mem::replace(&mut is_shown[at], true));
                }
            }
        }
        is_shown
    }

    /// For a run of an instruction in a long loop, how many lie between it and the nearer end.
    fn depths_in_loops(&self, ranked: &[usize]) -> FxHashMap<usize, usize> {
        let mut runs = FxHashMap::<_, Vec<usize>>::default();
        for &at in ranked {
            let step = &self.steps[at];
            let site = (step.thread, step.instruction, step.place().map(|it| it.offset));
            runs.entry(site).or_default().push(at);
        }
        let depths = runs.values().flat_map(|runs| {
            let depth =
                |nth: usize| nth.min(runs.len() - 1 - nth) * usize::from(runs.len() > LOOP_RUNS);
            runs.iter().enumerate().map(move |(nth, &at)| (at, depth(nth)))
        });
        depths.collect()
    }

    /// The step that ended a sleep, if this one resumes from it.
    fn waker(&self, at: usize) -> Option<usize> {
        let steps = self.steps;
        (steps[at].kind == StepKind::Resume).then_some(())?;
        let sleep = (0..at).rfind(|&it| steps[it].thread == steps[at].thread)?;
        let sleeper = format!("T{}", steps[at].thread);
        let wakes = |it: &TraceStep| {
            let woken = it.text.split(" on ").next().unwrap_or_default();
            it.kind == StepKind::Wake && woken.split([' ', ',']).any(|it| it == sleeper)
        };
        (sleep..at).find(|&it| wakes(&steps[it]))
    }

    /// A buffered step's drain, or the end of a sleep.
    fn sequel(&self, at: usize) -> Option<usize> {
        let steps = self.steps;
        let resumption = || {
            let next = (at + 1..steps.len()).find(|&it| steps[it].thread == steps[at].thread)?;
            (steps[next].kind == StepKind::Resume).then_some(next)
        };
        if steps[at].kind == StepKind::Sleep { resumption() } else { self.flow[at].drain }
    }
}

/// The variables that the ending rests on.
struct FailureFocus<'a> {
    bytes: Vec<Range<u64>>,
    /// The arrays in which a thread sleeps, since a wake-up can go to the wrong element.
    arrays: Vec<&'a str>,
}

impl<'a> FailureFocus<'a> {
    fn of(trace: &'a FindingTrace, reads: &[usize], flow: &[StepFlow]) -> Self {
        let steps = &trace.steps;
        // Of a library's reads, only those of what another thread has written or will write.
        let is_shared = |&&at: &&usize| {
            let writes = |it: &TraceStep| {
                it.thread != steps[at].thread && it.changes() && it.kind == StepKind::Update
            };
            steps[at].is_own()
                || flow[at].learns
                || flow[at].goes_stale
                || steps.iter().any(|it| writes(it) && it.overlaps(&steps[at]))
        };
        let stuck = || steps.iter().filter(|step| step.kind == StepKind::Stuck);
        let values = trace.waits.iter().flat_map(|wait| &wait.values);
        let values = values.map(|it| it.address..it.address.saturating_add(it.size.into()));
        let read = reads.iter().filter(is_shared).map(|&at| &steps[at]).chain(stuck());
        let fault = steps.last().and_then(|it| it.address).map(|it| it..it.saturating_add(1));
        FailureFocus {
            bytes: read.map(TraceStep::bytes).chain(values).chain(fault).collect(),
            arrays: stuck().filter(|it| it.value.is_none()).filter_map(array).collect(),
        }
    }

    fn holds(&self, step: &TraceStep) -> bool {
        step.role != StepRole::Bookkeeping
            && step.kind != StepKind::Drain
            && !(step.role == StepRole::Internal && step.writes() && is_temporary(step))
            && (self.bytes.iter().any(|bytes| step.touches(bytes))
                || array(step).is_some_and(|it| self.arrays.contains(&it)))
    }
}

/// Whether its variable is a slot of a stack that has no name.
fn is_temporary(step: &TraceStep) -> bool {
    step.variable.as_ref().is_some_and(|it| it.contains(":stack["))
}

fn array(step: &TraceStep) -> Option<&str> {
    let (array, _) = step.variable.as_ref()?.strip_suffix(']')?.rsplit_once('[')?;
    (!is_temporary(step)).then_some(array)
}
