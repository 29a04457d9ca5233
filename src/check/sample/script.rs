//! A run told as its departures from the plainest schedule, and making those fewer.
//!
//! In the plainest schedule a thread goes on for as long as it can, each store reaches memory at once,
//! and the kernel makes its first choice.

use rustc_hash::FxHashMap;

use super::lanes::{Activity, Lanes, RunMove};
use crate::process::ThreadId;

/// Even the plainest schedule has to be fair.
const TIME_SLICE: u32 = 4096;

/// A moment is the thread that has just moved, and how many moves it has made. That mostly stays the
/// same when other threads' turns change.
type RunMoment = (ThreadId, u32);

pub(super) type ScriptDeparture = (RunMoment, RunMove);

#[derive(Clone, Debug, Default)]
pub(super) struct RunScript {
    planned: FxHashMap<RunMoment, RunMove>,
    /// Those that the run has really made, in order.
    pub departures: Vec<ScriptDeparture>,
    now: RunMoment,
    /// The last thread to run, and for how many moves it has.
    current: (ThreadId, u32),
}

impl RunScript {
    pub fn of(departures: impl Iterator<Item = ScriptDeparture>) -> Self {
        RunScript { planned: departures.collect(), ..RunScript::default() }
    }

    pub fn usual_move(&self, lanes: &Lanes) -> Option<RunMove> {
        let (current, moves) = self.current;
        let first = current.wrapping_add((moves >= TIME_SLICE).into());
        let next = lanes.ready.iter().min_by_key(|it| it.wrapping_sub(first));
        let drain = |&thread| RunMove::Drain { thread, draw: 0 };
        let run = |&thread| RunMove::Run { thread, draw: 0 };
        let own = lanes.buffering.iter().find(|&&it| it == current).map(drain);
        own.or(next.map(run)).or(lanes.buffering.first().map(drain))
    }

    pub fn choose(&self, lanes: &Lanes) -> Option<RunMove> {
        let is_possible = |planned: &RunMove| match *planned {
            RunMove::Drain { thread, .. } => lanes.buffering.contains(&thread),
            RunMove::Run { thread, .. } => {
                lanes.threads().any(|it| it == thread)
                    && matches!(
                        lanes[thread].activity,
                        Activity::Ready | Activity::Asleep { is_restless: true }
                    )
            }
        };
        self.planned.get(&self.now).copied().filter(is_possible).or_else(|| self.usual_move(lanes))
    }

    /// Takes note of a move, before it is made.
    pub fn begin(&mut self, chosen: RunMove) {
        self.departures.push((self.now, chosen));
    }

    /// The same once it is known what the move came to.
    pub fn note(&mut self, made: RunMove, usual: Option<RunMove>, lanes: &mut Lanes) {
        self.departures.pop();
        self.departures.extend((usual != Some(made)).then_some((self.now, made)));
        let thread = made.thread();
        lanes[thread].moves += 1;
        self.now = (thread, lanes[thread].moves);
        if let RunMove::Run { .. } = made {
            let streak = if self.current.0 == thread { self.current.1 % TIME_SLICE + 1 } else { 0 };
            self.current = (thread, streak);
        }
    }
}

/// Delta debugging: leaves out halves, then quarters and so on, for as long as `attempt` gives
/// anything. It gives the departures of the run, if that still fails.
pub(super) fn shrink(
    mut departures: Vec<ScriptDeparture>,
    mut attempt: impl FnMut(RunScript) -> Option<Option<Vec<ScriptDeparture>>>,
) {
    let mut size = departures.len();
    while size > 0 {
        let (mut end, mut has_shrunk) = (departures.len(), false);
        while end > 0 {
            let left_out = end.saturating_sub(size)..end;
            let kept = departures[..left_out.start].iter().chain(&departures[left_out.end..]);
            let Some(fewer) = attempt(RunScript::of(kept.copied())) else { return };
            if let Some(fewer) = fewer.filter(|it| it.len() < departures.len()) {
                (departures, has_shrunk) = (fewer, true);
            }
            end = left_out.start.min(departures.len());
        }
        size = if has_shrunk && size == 1 { 1 } else { (size / 2).min(departures.len()) };
    }
}
