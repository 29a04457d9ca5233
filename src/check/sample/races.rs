//! Finding the accesses that race in one run, with vector clocks. On x86 any access can synchronise,
//! so each pair that races also orders what follows. Data under a lock then races with nothing.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::knowledge::Knowledge;
use crate::check::guesses::Hints;
use crate::process::{ThreadId, Touch};

/// Older accesses are forgotten, which can only hide a race for this run.
const MOST_WORDS: usize = 1 << 16;

/// By thread: how many of its steps are known to have come before.
type VectorClock = Arc<Vec<u32>>;

#[derive(Clone, Copy, Debug, Default)]
struct PastAccess {
    instruction: u64,
    /// Of its thread, from 1.
    step: u32,
    thread: ThreadId,
    trusted: bool,
    bytes: u8,
}

#[derive(Debug, Default)]
struct WordHistory {
    write: Option<(PastAccess, VectorClock)>,
    /// Since then, by the last two threads to read it.
    reads: [PastAccess; 2],
}

#[derive(Debug)]
pub(super) struct RaceFinder {
    /// By thread, with its own count of steps. That is not kept up in its clock.
    threads: Vec<(VectorClock, u32)>,
    words: FxHashMap<u64, WordHistory>,
    /// For a full search, if this run is one that teaches.
    pub hints: Option<Hints>,
    has_forgotten: bool,
}

impl RaceFinder {
    pub fn new() -> Self {
        RaceFinder {
            threads: vec![Default::default()],
            words: FxHashMap::default(),
            hints: None,
            has_forgotten: false,
        }
    }

    /// To be called when threads have met unseen.
    pub fn forget(&mut self) {
        self.words.clear();
        self.has_forgotten = true;
    }

    pub fn start_child(&mut self, parent: ThreadId) {
        let (mut clock, step) = self.threads[usize::from(parent)].clone();
        join(&mut clock, &[], parent, step);
        self.threads.push((clock, 0));
    }

    pub fn add_step(&mut self, thread: ThreadId, touches: &[Touch], knowledge: &mut Knowledge) {
        if self.words.len() > MOST_WORDS {
            self.forget();
        }
        let (clock, step) = &mut self.threads[usize::from(thread)];
        *step += 1;
        // Once it has forgotten an order, it takes accesses to race that do not.
        let mut hints = self.hints.as_mut().filter(|_| !self.has_forgotten);
        for &Touch { piece, writes, trusted, instruction, .. } in touches {
            let now = PastAccess { instruction, step: *step, thread, trusted, bytes: piece.bytes };
            let history = self.words.entry(piece.word).or_default();
            let mut races_with = |past: &PastAccess, clock: &VectorClock| {
                let known = clock.get(usize::from(past.thread)).copied().unwrap_or(0);
                let races = past.thread != thread && past.step > known;
                if races && !(trusted && past.trusted) {
                    knowledge.add_race(instruction, piece.word);
                    knowledge.add_race(past.instruction, piece.word);
                    if let Some(hints) = hints.as_mut().filter(|_| past.bytes & piece.bytes != 0) {
                        hints.add_race([instruction, past.instruction], piece.word);
                    }
                }
                races
            };
            if let Some((write, its_clock)) = &history.write
                && races_with(write, clock)
            {
                join(clock, its_clock, write.thread, write.step);
            }
            if writes {
                for read in std::mem::take(&mut history.reads) {
                    races_with(&read, clock);
                }
                history.write = Some((now, clock.clone()));
                hints.iter_mut().for_each(|hints| hints.add_write(piece.word));
            } else {
                let [last, earlier] = history.reads;
                history.reads = [now, if last.thread == thread { earlier } else { last }];
            }
        }
    }
}

/// Takes in the clock of another thread at one of its steps.
fn join(clock: &mut VectorClock, other: &[u32], thread: ThreadId, step: u32) {
    let (clock, thread) = (Arc::make_mut(clock), usize::from(thread));
    clock.resize(clock.len().max(other.len()).max(thread + 1), 0);
    clock.iter_mut().zip(other).for_each(|(own, &other)| *own = other.max(*own));
    clock[thread] = clock[thread].max(step);
}
