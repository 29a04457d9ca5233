//! Running the recovery function on every memory that a crash can leave.

use rustc_hash::FxHashSet;

use super::explorer::{Conclusion, Explorer};
use crate::check::finding::{FatalCrash, ProgramFinding};
use crate::check::graph::Interruption;
use crate::check::strategy::CrashExaminer;
use crate::execution::Bytes;
use crate::process::{Fingerprinter, Persistence, Piece};

pub(in crate::check) struct Recovery {
    explorer: Explorer,
    /// The fingerprints of the persistence states, and of the memories, that recovery has survived.
    survived_states: FxHashSet<u128>,
    survived_memories: FxHashSet<u128>,
}

impl CrashExaminer for Recovery {
    /// Memories that differ only in words that recovery never reads need just one run. Which words
    /// it reads is learned from the runs, so this repeats until they read nothing new.
    fn examine(
        &mut self,
        state: &Persistence,
        fingerprint: u128,
    ) -> Result<Option<FatalCrash>, Interruption> {
        while !self.survived_states.contains(&fingerprint) {
            let read = self.words_read().clone();
            if let Some(crash) = self.try_every_prefix(state, &read)? {
                return Ok(Some(crash));
            }
            if self.words_read().len() == read.len() {
                self.survived_states.insert(fingerprint);
            }
        }
        Ok(None)
    }

    fn memories(&self) -> u64 {
        self.survived_memories.len() as u64
    }
}

impl Recovery {
    /// The explorer's process is one that is about to recover.
    pub fn new(explorer: Explorer) -> Self {
        let (survived_states, survived_memories) = Default::default();
        Recovery { explorer, survived_states, survived_memories }
    }

    fn words_read(&mut self) -> &FxHashSet<u64> {
        &self.explorer.automaton().guesses.survivors.read
    }

    /// Starts with nothing lost, so that the first failure loses little.
    fn try_every_prefix(
        &mut self,
        state: &Persistence,
        read: &FxHashSet<u64>,
    ) -> Result<Option<FatalCrash>, Interruption> {
        let queues = state.queued();
        let queued = queues.iter().flatten().flat_map(|(it, _)| Piece::split(it.address, it.size));
        self.explorer.automaton().guesses.survivors.poison(queued.map(|it| it.word));
        let mut kept: Vec<_> = queues.iter().map(|queue| shortest_like(queue, read)).collect();
        loop {
            let memory = state.after_crash(&kept, &self.explorer.automaton().process);
            let known_to_matter = memory.iter().filter(|(word, _)| read.contains(word));
            let key = Fingerprinter::of(known_to_matter.collect::<Vec<_>>());
            self.explorer.automaton().spend(1)?;
            if !self.survived_memories.contains(&key) {
                let ran = self.run(memory);
                // A run that reads a word for the first time has vouched for one value of it at most.
                if self.words_read().len() != read.len() {
                    return Ok(None);
                } else if let Some(recovery) = ran? {
                    return Ok(Some(FatalCrash { kept, recovery }));
                }
                self.survived_memories.insert(key);
            }
            let Some(next) = kept.iter().position(|&kept| kept > 0) else { return Ok(None) };
            kept[next] = shortest_like(&queues[next][..kept[next] - 1], read);
            kept[..next]
                .iter_mut()
                .zip(&queues)
                .for_each(|(kept, queue)| *kept = shortest_like(queue, read));
        }
    }

    fn run(&mut self, memory: Vec<(u64, u64)>) -> Result<Option<ProgramFinding>, Interruption> {
        let automaton = self.explorer.automaton();
        automaton.first_memory = automaton.guesses.survivors.poisoned(memory);
        match self.explorer.explore() {
            Conclusion::Complete | Conclusion::Tested => Ok(None),
            Conclusion::Found(finding) | Conclusion::Sampled(finding) => Ok(Some(*finding)),
            Conclusion::Incomplete(gap) => Err(Interruption::Incomplete(gap)),
        }
    }
}

/// The length of the shortest prefix that leaves the words in `read` as all of `stores` would.
fn shortest_like(stores: &[(Bytes, u64)], read: &FxHashSet<u64>) -> usize {
    let matters = |(bytes, _): &(Bytes, u64)| {
        Piece::split(bytes.address, bytes.size).any(|piece| read.contains(&piece.word))
    };
    stores.iter().rposition(matters).map_or(0, |last| last + 1)
}
