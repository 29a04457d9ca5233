//! Which threads of a run are worth trying. One that sleeps or spins is left alone until something that
//! it read has changed.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::process::{KernelWord, PAGE, ThreadId, Traffic};

/// A thread that reads more than this while it waits is woken only now and then.
const MOST_WATCHED: usize = 64;

/// Among several choices, or several entries that may leave, `draw` picks by its remainder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RunMove {
    Run { thread: ThreadId, draw: u32 },
    Drain { thread: ThreadId, draw: u32 },
}

impl RunMove {
    pub fn thread(self) -> ThreadId {
        let (RunMove::Run { thread, .. } | RunMove::Drain { thread, .. }) = self;
        thread
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Activity {
    #[default]
    Ready,
    /// It has changed nothing for a while.
    Dozing,
    /// It is blocked in the kernel. It is restless if its wait can end early.
    Asleep {
        is_restless: bool,
    },
    Ended,
}

#[derive(Clone, Debug, Default)]
pub(super) struct ThreadLane {
    pub activity: Activity,
    pub moves: u32,
    /// How often it has slept or timed out without waiting its turn.
    pub sleeps: u32,
    /// How many steps in a row have changed nothing, and how many may before it dozes.
    pub idle_steps: u32,
    pub allowance: u32,
    /// When it was last shown to be unable to go on, by [`Lanes::changes`], and whether surely.
    pub stuck_at: Option<(u64, bool)>,
    pub awaits_buffer: bool,
    /// It has made a racing load past its buffer.
    pub has_overtaken: bool,
    /// Its next step's fuel is doubled so many times.
    pub doublings: u32,
    watched: SmallVec<[u64; 8]>,
}

impl ThreadLane {
    /// The rest of a long step would only be spent spinning.
    pub fn shorten_steps(&mut self) {
        self.doublings = self.doublings.min(3);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Lanes {
    lanes: Vec<ThreadLane>,
    /// Each in order.
    pub ready: Vec<ThreadId>,
    pub restless: Vec<ThreadId>,
    pub buffering: Vec<ThreadId>,
    watchers: FxHashMap<u64, SmallVec<[ThreadId; 8]>>,
    /// How many steps have changed memory.
    pub changes: u64,
}

impl std::ops::Index<ThreadId> for Lanes {
    type Output = ThreadLane;

    fn index(&self, thread: ThreadId) -> &ThreadLane {
        &self.lanes[usize::from(thread)]
    }
}

impl std::ops::IndexMut<ThreadId> for Lanes {
    fn index_mut(&mut self, thread: ThreadId) -> &mut ThreadLane {
        &mut self.lanes[usize::from(thread)]
    }
}

impl Lanes {
    pub fn count(&self) -> usize {
        self.lanes.len()
    }

    pub fn threads(&self) -> impl Iterator<Item = ThreadId> + use<> {
        (0..=ThreadId::MAX).take(self.count())
    }

    pub fn start_thread(&mut self) {
        self.ready.push(self.count() as ThreadId);
        self.lanes.push(ThreadLane::default());
    }

    pub fn set_activity(&mut self, thread: ThreadId, activity: Activity) {
        self[thread].activity = activity;
        include(&mut self.ready, thread, activity == Activity::Ready);
        include(&mut self.restless, thread, activity == Activity::Asleep { is_restless: true });
        if matches!(activity, Activity::Dozing | Activity::Asleep { .. }) {
            for &key in &self.lanes[usize::from(thread)].watched {
                let watchers = self.watchers.entry(key).or_default();
                watchers.extend((!watchers.contains(&thread)).then_some(thread));
            }
        }
    }

    pub fn set_buffering(&mut self, thread: ThreadId, is_buffering: bool) {
        include(&mut self.buffering, thread, is_buffering);
        if !is_buffering {
            (self[thread].awaits_buffer, self[thread].has_overtaken) = (false, false);
        }
    }

    /// Takes note of a step that has changed nothing.
    pub fn watch(&mut self, thread: ThreadId, Traffic { inputs, constants, .. }: &Traffic) {
        let watched = &mut self[thread].watched;
        for key in inputs.iter().map(|it| it.word).chain(constants.iter().copied()).map(watch_key) {
            if watched.len() < MOST_WATCHED && !watched.contains(&key) {
                watched.push(key);
            }
        }
    }

    pub fn stop_watching(&mut self, thread: ThreadId) {
        self[thread].watched.clear();
        (self[thread].idle_steps, self[thread].allowance) = (0, 0);
    }

    /// Takes note of any step. Returns whether a spinning thread was waiting for it.
    pub fn wake_watchers(&mut self, traffic: &Traffic, is_coarse: bool) -> bool {
        let mut was_awaited = false;
        self.changes += u64::from(!traffic.changes_nothing());
        let words = traffic.outputs.iter().map(|it| it.0.word);
        for key in words.chain(traffic.bundles.iter().map(|it| it.0)) {
            for thread in self.watchers.remove(&watch_key(key)).unwrap_or_default() {
                if self[thread].activity == Activity::Dozing {
                    was_awaited = true;
                    self[thread].shorten_steps();
                }
                self.wake(thread, if is_coarse { 1 } else { 8 });
            }
        }
        was_awaited
    }

    /// A dozing thread gets so many more steps in which to change something.
    pub fn wake(&mut self, thread: ThreadId, steps: u32) {
        if matches!(self[thread].activity, Activity::Dozing | Activity::Asleep { .. }) {
            self[thread].allowance = self[thread].idle_steps.saturating_add(steps);
            self.set_activity(thread, Activity::Ready);
        }
    }
}

/// One step may take a page whole, and another word by word.
fn watch_key(key: u64) -> u64 {
    if KernelWord::is_hidden(key) { key } else { key / PAGE }
}

fn include(threads: &mut Vec<ThreadId>, thread: ThreadId, belongs: bool) {
    match (threads.binary_search(&thread), belongs) {
        (Err(at), true) => threads.insert(at, thread),
        (Ok(at), false) => drop(threads.remove(at)),
        _ => {}
    }
}
