//! PEx86 for programs. Threads read the visible values from ordinary shared memory; beside it we
//! keep what has persisted and what is still queued. A queue advances only when a flush or fence
//! forces it, because a crash is allowed to take any prefix of each queue anyway.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::layout::{KernelWord, Piece, WORD, merge};
use super::step::{Step, Stop};
use super::thread::Fingerprinter;
use super::{Process, Setup};
use crate::execution::{Bytes, Kind, LINE_BYTES, Op};
use crate::isa::Flush;
use crate::machine::{PersistQueues, Units};

#[derive(Clone, Debug, Default, Hash)]
pub(crate) struct Persistence {
    /// The words that have changed in persistent memory.
    pub durable: BTreeMap<u64, u64>,
    /// Each value with the instruction that stored it.
    pub queues: PersistQueues<u64>,
}

impl Units for Setup {
    fn unit(&self, address: u64) -> Range<u64> {
        let size = if self.lines_persist_in_order { LINE_BYTES } else { WORD };
        let start = address / size * size;
        start..start + size
    }
}

impl Process {
    /// The shared word whose value names a [`Persistence`].
    pub fn persistence_word() -> u64 {
        KernelWord::Persistence.address()
    }

    pub fn persistence(&self, name: u64) -> Arc<Persistence> {
        self.persistences.get(&name).cloned().unwrap_or_default()
    }

    /// Writes `bytes` into a record of changed words.
    pub fn overlay(&self, words: &mut BTreeMap<u64, u64>, bytes: Bytes) {
        for piece in Piece::split(bytes.address, bytes.size) {
            let word = words.entry(piece.word).or_insert_with(|| self.first_value(piece.word));
            *word = merge(*word, piece.bytes, piece.part_of(bytes.address, bytes.value));
        }
    }
}

impl Step<'_> {
    pub fn tracks_persistence(&self) -> bool {
        self.process.setup.may_crash && !self.is_booting()
    }

    pub fn is_persistent(&self, op: Op) -> bool {
        self.tracks_persistence() && self.process.setup.is_persistent(op.address)
    }

    /// MFENCE and locked instructions complete the thread's earlier CLFLUSHOPTs.
    pub fn complete_flushes(&mut self, op: Op) -> Stop {
        if self.thread.task.has_flushed {
            self.change_persistence(op, |_, _| {})?;
            self.thread.task.has_flushed = false;
        }
        Ok(())
    }

    /// What a store, SFENCE or flush does to persistence as it takes effect.
    pub fn persist(&mut self, op: Op, value: u128) -> Stop {
        if !self.tracks_persistence() || (op.writes() && !self.is_persistent(op)) {
            return Ok(());
        }
        let (thread, instruction) = (self.thread.id().into(), self.instruction);
        self.change_persistence(op, |state, process| match op.kind {
            _ if op.is_cached_write() => {
                state.queues.push_value(Bytes::of(op, value), instruction, &process.setup);
            }
            _ if op.writes() => process.overlay(&mut state.durable, Bytes::of(op, value)),
            Kind::Flush(Flush::Optimised) => state.queues.push_marker(thread, op.line()),
            _ => {}
        })
    }

    /// Sets a word of the kernel's that survives any crash.
    pub fn write_durably(&mut self, word: KernelWord, value: u64) -> Stop {
        if self.tracks_persistence() {
            self.change_persistence(Op::new(Kind::Read, 0, 0), |state, _| {
                state.durable.insert(word.address(), value);
            })?;
        }
        self.write_kernel(word, value)
    }

    /// `msync`: everything in the range persists.
    pub fn persist_range(&mut self, addresses: Range<u64>) -> Stop {
        if !self.tracks_persistence() {
            return Ok(());
        }
        self.change_persistence(Op::new(Kind::Read, 0, 0), |state, process| {
            let inside = |unit: &u64| addresses.contains(unit);
            for unit in state.queues.pending().filter(inside).collect::<Vec<_>>() {
                while let Some((bytes, _)) = state.queues.persist(unit) {
                    process.overlay(&mut state.durable, bytes);
                }
            }
        })
    }

    /// Lets everything persist that `op` waits for, and then makes the change.
    fn change_persistence(
        &mut self,
        op: Op,
        change: impl FnOnce(&mut Persistence, &Process),
    ) -> Stop {
        self.synchronise()?;
        let name = self.read_kernel(KernelWord::Persistence)?;
        let (process, thread) = (&mut *self.process, self.thread.id().into());
        let mut state = Persistence::clone(&process.persistence(name));
        while let Some(unit) = state.queues.awaited_by(thread, op, &process.setup)
            && let Some((bytes, _)) = state.queues.persist(unit)
        {
            process.overlay(&mut state.durable, bytes);
        }
        change(&mut state, process);
        let name = Fingerprinter::of(&state) as u64;
        process.persistences.entry(name).or_insert_with(|| {
            process.persistence_bytes += 256 + 32 * state.durable.len();
            process.persistence_bytes += 96 * state.queues.pending().count();
            Arc::new(state)
        });
        self.write_kernel(KernelWord::Persistence, name)
    }
}
