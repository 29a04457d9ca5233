//! Running the recovery function on every memory that a crash can leave.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::{Conclusion, Explorer, Finding, Interruption};
use crate::execution::Bytes;
use crate::process::{Fingerprinter, Piece, Process};

/// A crash after which recovery fails.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(in crate::check) struct Crash {
    /// The words that differ from those of a fresh process.
    pub memory: Vec<(u64, u64)>,
    /// The stores that were visible but had not persisted: address, size and instruction.
    pub lost: Vec<(u64, u8, u64)>,
    pub recovery: Finding,
}

#[derive(Debug)]
pub(super) struct Recovery {
    pub explorer: Explorer,
    /// The names of the persistence states, and the memories, that recovery has survived.
    survived_states: FxHashSet<u64>,
    survived_memories: FxHashSet<u128>,
}

/// One persist queue: stores, each with its instruction, of which a crash keeps a prefix.
type Queue = Vec<(Bytes, u64)>;

impl Recovery {
    pub fn new(explorer: Explorer) -> Self {
        Recovery {
            explorer,
            survived_states: FxHashSet::default(),
            survived_memories: FxHashSet::default(),
        }
    }

    pub fn memories(&self) -> u64 {
        self.survived_memories.len() as u64
    }

    /// Memories that differ only in words that recovery never reads need just one run. Which words
    /// it reads is learned from the runs, so this repeats until they read nothing new.
    pub fn examine(&mut self, name: u64, process: &Process) -> Result<Option<Crash>, Interruption> {
        if self.survived_states.contains(&name) {
            return Ok(None);
        }
        let state = process.persistence(name);
        loop {
            let read = self.explorer.automaton().survivors_read.clone();
            let queue =
                |unit| state.queues.values(unit).map(|(bytes, &tag)| (bytes, tag)).collect();
            let queues: Vec<Queue> = state.queues.pending().map(queue).collect();
            if let Some(crash) = self.try_every_prefix(&state.durable, &queues, &read, process)? {
                return Ok(Some(crash));
            }
            if self.explorer.automaton().survivors_read.len() == read.len() {
                self.survived_states.insert(name);
                return Ok(None);
            }
        }
    }

    /// Starts with nothing lost, so that the first failure loses little.
    fn try_every_prefix(
        &mut self,
        durable: &BTreeMap<u64, u64>,
        queues: &[Queue],
        read: &FxHashSet<u64>,
        process: &Process,
    ) -> Result<Option<Crash>, Interruption> {
        let mut kept: Vec<_> = queues.iter().map(|queue| shortest_like(queue, read)).collect();
        loop {
            let mut words = durable.clone();
            let persisted = queues.iter().zip(&kept).flat_map(|(queue, &kept)| &queue[..kept]);
            persisted.for_each(|&(bytes, _)| process.overlay(&mut words, bytes));
            words.retain(|&word, value| *value != process.first_value(word));
            let known_to_matter = words.iter().filter(|(word, _)| read.contains(word));

            let key = Fingerprinter::of(known_to_matter.collect::<Vec<_>>());
            self.explorer.automaton().spend(1)?;
            if !self.survived_memories.contains(&key) {
                let memory: Vec<_> = words.into_iter().collect();
                if let Some(recovery) = self.run(&memory)? {
                    let lost = queues.iter().zip(&kept).flat_map(|(queue, &kept)| &queue[kept..]);
                    let lost = lost.map(|&(bytes, tag)| (bytes.address, bytes.size, tag)).collect();
                    return Ok(Some(Crash { memory, lost, recovery }));
                }
                // A run that reads a word for the first time has vouched for one value of it only.
                if self.explorer.automaton().survivors_read.len() != read.len() {
                    return Ok(None);
                }
                self.survived_memories.insert(key);
            }
            let Some(next) = kept.iter().position(|&kept| kept > 0) else { return Ok(None) };
            kept[next] = shortest_like(&queues[next][..kept[next] - 1], read);
            kept[..next]
                .iter_mut()
                .zip(queues)
                .for_each(|(kept, queue)| *kept = shortest_like(queue, read));
        }
    }

    fn run(&mut self, memory: &[(u64, u64)]) -> Result<Option<Finding>, Interruption> {
        self.explorer.automaton().first_memory = memory.into();
        match self.explorer.explore() {
            Conclusion::Complete => Ok(None),
            Conclusion::Found(finding) => Ok(Some(*finding)),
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
