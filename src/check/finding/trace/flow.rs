//! How values pass between the steps of a trace.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::reorderings::cite;
use super::{StepKind, StepRole, TraceStep};

/// Stores are known by the step that issued them.
#[derive(Clone, Copy, Default)]
pub(super) struct StepFlow {
    /// The store that it read.
    pub source: Option<usize>,
    /// It is its thread's first read of another thread's store.
    pub learns: bool,
    /// It is its thread's last read before another thread changed the bytes.
    pub goes_stale: bool,
    /// Another thread read it, or had read what it replaced.
    pub is_noticed: bool,
    /// For a buffered step, its drain.
    pub drain: Option<usize>,
}

/// A thread read some bytes, another wrote them, and the first then wrote them without looking again.
#[derive(Clone, Copy)]
pub(super) struct LostUpdate {
    pub load: usize,
    pub lost: usize,
    pub store: usize,
}

#[derive(Default)]
struct ByteHistory {
    store: Option<usize>,
    /// Each thread's last read, if it has not written since.
    reads: SmallVec<[usize; 2]>,
}

pub(super) struct TraceFlow {
    pub steps: Vec<StepFlow>,
    pub lost_updates: Vec<LostUpdate>,
}

impl TraceFlow {
    pub fn of(steps: &[TraceStep]) -> Self {
        let mut flow =
            TraceFlow { steps: vec![StepFlow::default(); steps.len()], lost_updates: Vec::new() };
        let mut bytes = FxHashMap::<_, ByteHistory>::default();
        // For each store, its thread's last load of the same bytes.
        let mut looks = vec![None; steps.len()];
        for (at, step) in steps.iter().enumerate() {
            let issue = step.drains.unwrap_or(at);
            step.drains.inspect(|&issue| flow.steps[issue].drain = Some(at));
            for byte in step.bytes() {
                let history = bytes.entry((step.copy, byte)).or_default();
                if step.reads() || step.writes() {
                    let own = history.reads.iter().position(|&it| steps[it].thread == step.thread);
                    let last = own.map(|own| history.reads.swap_remove(own));
                    looks[at] = last.filter(|&it| steps[it].kind == StepKind::Load);
                    if step.reads() {
                        flow.read(steps, (at, last), history.store);
                    }
                    history.reads.extend((!step.changes()).then_some(at));
                }
                if steps[issue].writes() && !step.buffered {
                    if Some(byte) == step.address {
                        flow.overwrite(steps, (looks[issue], history.store), issue);
                    }
                    if steps[issue].changes() {
                        flow.change(steps, issue, history);
                    }
                }
            }
        }
        flow
    }

    fn read(
        &mut self,
        steps: &[TraceStep],
        (at, last): (usize, Option<usize>),
        store: Option<usize>,
    ) {
        let Some(store) = store else { return };
        self.steps[at].source = self.steps[at].source.max(Some(store));
        if steps[store].thread != steps[at].thread {
            self.steps[at].learns |= last.is_none_or(|last| self.steps[last].source < Some(store));
            self.steps[store].is_noticed = true;
        }
    }

    fn overwrite(
        &mut self,
        steps: &[TraceStep],
        (load, lost): (Option<usize>, Option<usize>),
        store: usize,
    ) {
        let Some((load, lost)) = load.zip(lost) else { return };
        let arrival = self.steps[lost].drain.unwrap_or(lost);
        if arrival > load && steps[lost].thread != steps[store].thread {
            self.lost_updates.push(LostUpdate { load, lost, store });
        }
    }

    fn change(&mut self, steps: &[TraceStep], store: usize, history: &mut ByteHistory) {
        for &read in history.reads.iter().filter(|&&it| steps[it].thread != steps[store].thread) {
            if self.steps[read].source >= history.store {
                (self.steps[read].goes_stale, self.steps[store].is_noticed) = (true, true);
            }
        }
        history.store = Some(store);
    }
}

/// The reads that the last step rests on, the latest first: its thread's on the last line that has
/// any. A library's count only if that is the step's own line.
pub(super) fn last_reads(steps: &[TraceStep], end: usize) -> Vec<usize> {
    const MOST: usize = 12;
    let own = (0..end).rev().filter(|&at| steps[at].thread == steps[end].thread);
    let counts = |step: &TraceStep| {
        step.reads()
            && step.role == StepRole::Ordinary
            && (step.is_own() || step.is_at_line_of(&steps[end]))
    };
    let mut reads = own.filter(|&at| counts(&steps[at]) && steps[at].place().is_some()).peekable();
    let Some(&last) = reads.peek() else { return Vec::new() };
    reads.take_while(|&at| steps[at].is_at_line_of(&steps[last])).take(MOST).collect()
}

/// A sentence on a load and a store of the author's that undid another thread's store. They must be
/// on one line, or the fault must read their bytes. An exchange, which also takes locks, needs both.
pub(super) fn explain_lost_update(steps: &[TraceStep]) -> Option<String> {
    let reads = last_reads(steps, steps.len().checked_sub(1)?);
    let is_read =
        |it: &LostUpdate| reads.iter().any(|&read| steps[read].overlaps(&steps[it.store]));
    let matters = |it: &LostUpdate| {
        let store = &steps[it.store];
        let is_one_line = store.is_at_line_of(&steps[it.load]);
        store.is_own()
            && match store.kind {
                StepKind::Store => is_one_line || (is_read(it) && steps[it.load].is_own()),
                _ => store.is_exchange && is_one_line && is_read(it),
            }
    };
    let lost_updates = TraceFlow::of(steps).lost_updates.into_iter().filter(matters);
    let LostUpdate { load, lost, store } = lost_updates.min_by_key(|it| !is_read(it))?;
    Some(format!(
        "T{}'s store to {} at {} is lost: T{}'s load at step {} misses it, and its store at step {} \
         lands on top.",
        steps[lost].thread,
        steps[lost].variable.as_deref()?,
        cite(steps, lost),
        steps[store].thread,
        load + 1,
        store + 1,
    ))
}
