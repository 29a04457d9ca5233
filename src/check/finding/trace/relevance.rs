//! Which events of a replay become steps.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::StepRole;
use super::names::TraceNames;
use crate::check::finding::replay::{Happening, Replay};
use crate::execution::Op;
use crate::process::{
    Backtrace, DebugInfo, EventKind, ProgramFault, Setup, ThreadEvent, ThreadId, ThreadState,
};

/// So many of a failing or stuck thread's last loads are told even if they look private, and so
/// many if they are on the line at which it ends.
const LAST_LOADS: usize = 2;
const LAST_LOADS_ON_LINE: usize = 4;
/// Of a longer spin on something that looks private, only the last round is told.
const LONGEST_PRIVATE_SPIN: usize = 1000;

/// Those who access one byte.
#[derive(Default)]
struct Users {
    /// A signal's handler counts apart from the thread that it interrupts.
    threads: SmallVec<[(ThreadId, bool); 4]>,
    write: bool,
    /// Some access is made by the program, or by a library on its behalf.
    include_program: bool,
    /// It is part of one of the C library's locks, of which the locked instructions tell most.
    include_lock: bool,
    include_mutex: bool,
    /// Some access races, or is a locked instruction.
    synchronise: bool,
    /// Some access is more than a standard library's keeping track of threads.
    do_more_than_keep: bool,
}

pub(super) struct Relevance<'a> {
    setup: &'a Setup,
    users: FxHashMap<u64, Users>,
    /// The futexes on which some thread sleeps, and those on which one sleeps in the end.
    slept_on: FxHashSet<u64>,
    awaited: FxHashSet<u64>,
    /// The places in the history of what is told though it looks private: the last loads before the
    /// end, the stores that they read, and the author's accesses in a signal's handler.
    last_accesses: FxHashSet<usize>,
    /// Those at which a signal's handler runs.
    pub in_handlers: FxHashSet<usize>,
    /// The freed memory that the execution ends by using.
    misused: Option<u64>,
}

/// The bytes that an event accesses, and whether it writes them.
pub(super) fn access(what: &EventKind) -> Option<(u64, u8, bool)> {
    what.op().map(|op| (op.address, op.size, op.writes()))
}

fn is_own(backtrace: &Backtrace) -> bool {
    backtrace.is_in_program && backtrace.inside.is_none()
}

impl<'a> Relevance<'a> {
    pub fn of(replay: &Replay<'a>, names: &TraceNames) -> Self {
        let misused = match replay.fault {
            Some((_, ProgramFault::UseAfterFree { address, .. })) => Some(address),
            Some((_, ProgramFault::DoubleFree(address))) => Some(address),
            _ => None,
        };
        let (users, slept_on, awaited, last_accesses) = Default::default();
        let setup = &replay.emulation.process.setup;
        let in_handlers = in_handlers(replay);
        let mut relevance =
            Relevance { setup, users, slept_on, awaited, last_accesses, in_handlers, misused };
        for (index, thread, event) in events(replay) {
            let is_in_handler = relevance.in_handlers.contains(&index);
            relevance.count_user((thread, is_in_handler), event, names);
            if is_in_handler && is_own(&names.backtrace(&event.position)) {
                relevance.last_accesses.insert(index);
            }
        }
        let ending: Vec<_> = match replay.fault {
            Some((id, _)) => Vec::from_iter(replay.emulation.thread(id).map(|it| &*it.thread)),
            None => replay.threads().filter(|it| !it.position().calls.trusted()).collect(),
        };
        for thread in ending {
            relevance.awaited.extend(thread.waits_on().and_then(|queue| queue.futex()));
            relevance.note_last_loads(thread, replay, names);
        }
        relevance
    }

    fn count_user(&mut self, thread: (ThreadId, bool), event: &ThreadEvent, names: &TraceNames) {
        if let EventKind::Sleep(queue) = event.what {
            self.slept_on.extend(queue.futex());
        }
        let untrusted = access(&event.what).filter(|_| !event.position.calls.trusted());
        let Some((address, size, writes)) = untrusted else { return };
        let backtrace = names.backtrace(&event.position);
        let function = backtrace.inside.as_deref().unwrap_or("");
        for byte in address..address + u64::from(size) {
            let users = self.users.entry(byte).or_default();
            users.threads.extend((!users.threads.contains(&thread)).then_some(thread));
            users.write |= writes;
            users.include_program |= backtrace.is_in_program;
            users.include_lock |= function.starts_with("pthread_") && !function.contains("spin");
            users.include_mutex |= function.starts_with("pthread_mutex");
            users.synchronise |= event.racy || matches!(event.what, EventKind::Update { .. });
            users.do_more_than_keep |= !backtrace.keeps_threads;
        }
    }

    /// A load that came too early looks private, since the store that it missed never happened.
    fn note_last_loads(&mut self, thread: &ThreadState, replay: &Replay, names: &TraceNames) {
        let last_line = names.backtrace(&thread.position()).frames[0].line;
        let mut addresses = Vec::new();
        for (index, _, event) in events(replay).rev().filter(|it| it.1 == thread.id()) {
            let EventKind::Load { op, .. } = event.what else { continue };
            let backtrace = names.backtrace(&event.position);
            let is_data = DebugInfo::in_thread_record(thread, op.address).is_none();
            if !is_own(&backtrace) || backtrace.library.is_some() || !is_data {
                continue;
            }
            let is_on_line = backtrace.frames[0].line == last_line;
            if addresses.len() >= if is_on_line { LAST_LOADS_ON_LINE } else { LAST_LOADS } {
                break;
            }
            if !addresses.contains(&op.address) {
                let writes = |it: &ThreadEvent| {
                    it.what.op().is_some_and(|it| it.writes() && it.overlaps(op))
                };
                let store = events(replay).rfind(|it| it.0 < index && writes(it.2));
                let is_again = |it: &(usize, ThreadId, &ThreadEvent)| {
                    (it.1, it.2.what.op()) == (thread.id(), Some(op))
                };
                let earlier = events(replay).rev().skip_while(|it| it.0 >= index);
                let spin: Vec<_> = earlier.take_while(is_again).map(|it| it.0).collect();
                self.last_accesses.extend(store.map(|it| it.0).into_iter().chain([index]));
                if spin.len() < LONGEST_PRIVATE_SPIN {
                    self.last_accesses.extend(spin);
                }
                self.last_accesses.extend(rival_loads(thread.id(), op, replay, names));
                addresses.push(op.address);
            }
        }
    }

    /// `None` if the event at this place in the history is not told.
    pub fn role(&self, index: usize, event: &ThreadEvent, names: &TraceNames) -> Option<StepRole> {
        let access = access(&event.what);
        if access.is_some_and(|(address, ..)| self.setup.is_persistent(address)) {
            return Some(StepRole::Ordinary);
        }
        if let EventKind::Spawn(_) = event.what {
            return Some(StepRole::Ordinary);
        }
        if event.position.calls.trusted() {
            return None;
        }
        let (role, address) = match event.what {
            EventKind::Sleep(queue) | EventKind::Wake { queue, .. } => {
                (self.role_of_call(event, names)?, queue.futex())
            }
            _ => match access {
                Some((address, size, _)) => {
                    let is_last = self.last_accesses.contains(&index);
                    (self.role_of_access(event, (address, size), is_last, names)?, Some(address))
                }
                None => (self.role_of_call(event, names)?, None),
            },
        };
        let users = address.and_then(|address| self.users.get(&address));
        // The author's closure leaves no frame if it ends in a jump, and then looks like its caller.
        let backtrace = names.backtrace(&event.position);
        let may_be_closure = backtrace.inside.as_ref().is_none_or(|it| it.ends_with("::scope"));
        let is_bookkeeping = backtrace.keeps_threads
            && !(may_be_closure && users.is_some_and(|users| users.do_more_than_keep))
            && !matches!(event.what, EventKind::Free(_) | EventKind::Call(_));
        Some(if is_bookkeeping { StepRole::Bookkeeping } else { role })
    }

    /// The program's own racing accesses are told, and so is whatever passes between threads,
    /// unless a library passes it under a lock.
    fn role_of_access(
        &self,
        event: &ThreadEvent,
        (address, size): (u64, u8),
        is_last: bool,
        names: &TraceNames,
    ) -> Option<StepRole> {
        let users = || (address..address + u64::from(size)).filter_map(|it| self.users.get(&it));
        let passes = users().any(|it| it.threads.len() > 1 && it.write && it.include_program);
        let is_awaited = self.awaited.contains(&address);
        if !(passes || event.racy || is_last || is_awaited) {
            return None;
        }
        let backtrace = names.backtrace(&event.position);
        // A slot of a stack has many uses, of which only one may have been shared.
        let is_own_stack = |it: &&ThreadState| {
            it.own_stack().contains(&event.position.stack_pointer)
                && DebugInfo::in_thread_record(it, address).is_none()
        };
        let owner = names.stack_owner(address).filter(is_own_stack).filter(|_| !event.racy);
        if owner.is_some_and(|it| names.local(address, size, (it.id(), &event.position)).is_none())
        {
            return (is_own(&backtrace) || is_awaited).then_some(StepRole::Internal);
        }
        if is_own(&backtrace) {
            return Some(StepRole::Ordinary);
        }
        let is_locked = matches!(event.what, EventKind::Update { .. });
        let synchronises = users().any(|it| it.synchronise);
        if !is_locked && users().any(|it| it.include_lock) {
            let is_telling = synchronises && passes && !users().any(|it| it.include_mutex);
            return is_telling.then_some(StepRole::Internal);
        }
        match passes && event.racy {
            true => Some(StepRole::Ordinary),
            false => (synchronises && (passes || backtrace.is_in_program) || is_last)
                .then_some(StepRole::Internal),
        }
    }

    /// For what is no access to memory.
    fn role_of_call(&self, event: &ThreadEvent, names: &TraceNames) -> Option<StepRole> {
        let backtrace = || names.backtrace(&event.position);
        let is_reused = |base| {
            self.setup.reuse_memory && backtrace().is_in_program && names.heap.is_reused(base)
        };
        let is_told = match event.what {
            EventKind::Fence if backtrace().library.is_some() => {
                return is_own(&backtrace()).then_some(StepRole::Internal);
            }
            EventKind::Fence => is_own(&backtrace()),
            EventKind::Wake { ref woken, queue } if woken.is_empty() && !is_own(&backtrace()) => {
                let is_early = queue.futex().is_none_or(|it| self.slept_on.contains(&it));
                return is_early.then_some(StepRole::Internal);
            }
            EventKind::Free(base) => {
                let misused = self.misused.and_then(|address| names.heap.block(address));
                misused.is_some_and(|block| block.base == base) || is_reused(base)
            }
            EventKind::Allocate { address, .. } => is_reused(address),
            EventKind::Output(_) | EventKind::Link(_) | EventKind::Drained => false,
            _ => true,
        };
        is_told.then_some(StepRole::Ordinary)
    }
}

/// The places in the history where the author's code last loaded the same in each other thread.
fn rival_loads(thread: ThreadId, load: Op, replay: &Replay, names: &TraceNames) -> Vec<usize> {
    let is_same = |&(_, other, event): &(usize, ThreadId, &ThreadEvent)| {
        other != thread
            && event.what.op() == Some(load)
            && is_own(&names.backtrace(&event.position))
    };
    let last: FxHashMap<_, _> = events(replay).filter(is_same).map(|it| (it.1, it.0)).collect();
    last.into_values().collect()
}

/// The places in the history at which a signal's handler runs.
fn in_handlers(replay: &Replay) -> FxHashSet<usize> {
    // A step ends where a handler does, and its arrival comes before its events.
    let (mut states, mut places) = (FxHashMap::<_, [bool; 2]>::default(), FxHashSet::default());
    for (index, (thread, happening)) in replay.history.iter().enumerate() {
        let [before, after] = states.entry(*thread).or_default();
        match happening {
            Happening::Arrival(state) => (*before, *after) = (*after, state.is_in_handler()),
            _ => places.extend(before.then_some(index)),
        }
    }
    places
}

/// Each with its place in the history.
fn events<'a>(
    replay: &'a Replay,
) -> impl DoubleEndedIterator<Item = (usize, ThreadId, &'a ThreadEvent)> {
    replay.history.iter().enumerate().filter_map(|(index, (thread, happening))| match happening {
        Happening::Event(event) => Some((index, *thread, event)),
        _ => None,
    })
}
