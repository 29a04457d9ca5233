//! Running the recovery function on every memory that a crash can leave.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};

use super::explorer::{Conclusion, Explorer};
use crate::check::finding::{FatalCrash, ProgramFinding};
use crate::check::graph::Interruption;
use crate::check::strategy::CrashExaminer;
use crate::execution::Bytes;
use crate::process::{Fingerprinter, Persistence, Piece};

/// What the workers of a search have found out about recovery.
#[derive(Debug, Default)]
struct RecoveryRecord {
    /// The fingerprints of the persistence states, and of the memories, that it has survived.
    states: FxHashSet<u128>,
    memories: FxHashSet<u128>,
    /// The memories that some worker is running, and whether another has left them to it.
    running: FxHashMap<u128, bool>,
    /// The words that it reads. A memory's fingerprint covers only those.
    read: FxHashSet<u64>,
}

/// What came of a memory, or of all those of a state.
#[derive(Debug)]
enum RecoveryTrial {
    Survived,
    /// Another worker is running it, and ends the pass unless it is survived.
    Delegated,
    /// Recovery reads a word that was not known to matter.
    Void,
    Failed(ProgramFinding),
}

/// One worker's means of running recovery.
pub(in crate::check) struct Recovery {
    explorer: Explorer,
    record: Arc<Mutex<RecoveryRecord>>,
    /// Those of the record's memories that it has met, which need no lock.
    met: FxHashSet<u128>,
}

impl CrashExaminer for Recovery {
    /// Memories that differ only in words that recovery never reads need just one run. Which words
    /// it reads is learned from the runs, so this repeats until they read nothing new.
    fn examine(
        &mut self,
        state: &Persistence,
        fingerprint: u128,
    ) -> Result<Option<FatalCrash>, Interruption> {
        while !self.record().states.contains(&fingerprint) {
            self.share_reads();
            match self.try_every_prefix(state)? {
                (RecoveryTrial::Survived, _) => drop(self.record().states.insert(fingerprint)),
                (RecoveryTrial::Delegated, _) => break,
                (RecoveryTrial::Void, _) => {}
                (RecoveryTrial::Failed(recovery), kept) => {
                    return Ok(Some(FatalCrash { kept, recovery }));
                }
            }
        }
        Ok(None)
    }

    fn memories(&self) -> u64 {
        self.record().memories.len() as u64
    }
}

impl Recovery {
    /// One for each explorer, whose process is about to recover.
    pub fn team(explorers: impl Iterator<Item = Explorer>) -> Vec<Box<dyn CrashExaminer>> {
        let record = Arc::<Mutex<RecoveryRecord>>::default();
        explorers
            .map(|explorer| {
                Box::new(Recovery { explorer, record: record.clone(), met: FxHashSet::default() })
                    as _
            })
            .collect()
    }

    fn record(&self) -> MutexGuard<'_, RecoveryRecord> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Afterwards this worker and the record know of the same words.
    fn share_reads(&mut self) {
        let survivors = &mut self.explorer.automaton().guesses.survivors;
        let read = &mut self.record.lock().unwrap_or_else(PoisonError::into_inner).read;
        if read.len() != survivors.read.len() || !read.is_subset(&survivors.read) {
            read.extend(&survivors.read);
            survivors.note_tasted(read.iter().copied());
        }
    }

    /// Starts with nothing lost, so that the first failure loses little. Also gives how many of its
    /// stores each queue kept in the last memory.
    fn try_every_prefix(
        &mut self,
        state: &Persistence,
    ) -> Result<(RecoveryTrial, Vec<usize>), Interruption> {
        let (queues, survivors) =
            (state.queued(), &mut self.explorer.automaton().guesses.survivors);
        let queued = queues.iter().flatten().flat_map(|(it, _)| Piece::split(it.address, it.size));
        survivors.poison(queued.map(|it| it.word));
        let read = &survivors.read.clone();
        let mut kept: Vec<_> = queues.iter().map(|queue| shortest_like(queue, read)).collect();
        let mut whole = RecoveryTrial::Survived;
        loop {
            let memory = state.after_crash(&kept, &self.explorer.automaton().process);
            match self.try_memory(memory, read)? {
                RecoveryTrial::Survived => {}
                RecoveryTrial::Delegated => whole = RecoveryTrial::Delegated,
                trial => return Ok((trial, kept)),
            }
            let Some(next) = kept.iter().position(|&kept| kept > 0) else {
                return Ok((whole, kept));
            };
            kept[next] = shortest_like(&queues[next][..kept[next] - 1], read);
            kept[..next]
                .iter_mut()
                .zip(&queues)
                .for_each(|(kept, queue)| *kept = shortest_like(queue, read));
        }
    }

    fn try_memory(
        &mut self,
        memory: Vec<(u64, u64)>,
        read: &FxHashSet<u64>,
    ) -> Result<RecoveryTrial, Interruption> {
        let known_to_matter = memory.iter().filter(|(word, _)| read.contains(word));
        let key = Fingerprinter::of(known_to_matter.collect::<Vec<_>>());
        self.explorer.automaton().spend(1)?;
        if self.met.contains(&key) {
            return Ok(RecoveryTrial::Survived);
        }
        {
            let mut record = self.record();
            // A fingerprint that leaves out a word may be that of a memory which differs there.
            if record.read.len() != read.len() {
                return Ok(RecoveryTrial::Void);
            } else if record.memories.contains(&key) {
                drop(record);
                self.met.insert(key);
                return Ok(RecoveryTrial::Survived);
            } else if *record.running.entry(key).and_modify(|it| *it = true).or_default() {
                return Ok(RecoveryTrial::Delegated);
            }
        }
        let ran = self.run(memory);
        // A run that reads a word for the first time has vouched for one value of it at most.
        let is_void = self.explorer.automaton().guesses.survivors.read.len() != read.len();
        let mut record = self.record();
        match (record.running.remove(&key), is_void) {
            (Some(true), true) => Err(Interruption::Relearn),
            (_, true) => Ok(RecoveryTrial::Void),
            (_, false) => Ok(ran?.map_or_else(
                || {
                    record.memories.insert(key);
                    RecoveryTrial::Survived
                },
                RecoveryTrial::Failed,
            )),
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
