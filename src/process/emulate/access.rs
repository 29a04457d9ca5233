//! The program's loads, stores and fences. Those of the thread's own memory and of constants are
//! answered on the spot, and the rest go through the write buffer, by the rules of [`crate::machine`].

use std::sync::Arc;

use super::Runner;
use super::addresses::{Permit, Reach};
use crate::execution::{Bytes, Kind, MemoryType, Op, mask};
use crate::isa::{Bus, Fence, Flush, Hint};
use crate::machine::Entry;
use crate::process::events::{EventKind, Facility, Remark, StepEnd, Stoppable};
use crate::process::fingerprint::Fingerprinter;
use crate::process::memory::{
    Arena, Block, Bundle, BundleKey, KernelWord, MadeFile, MemoryView, PAGE, Persistence, Piece,
    Roll, WORD,
};
use crate::process::thread::{Calls, InstructionPart};

/// A step's tail buffers stores up to this many, and then gives them a chance to drain.
const TAIL_ENTRIES: usize = 4;

impl Bus for Runner<'_> {
    type Stop = StepEnd;

    #[inline(never)]
    fn load(&mut self, address: u64, size: u8) -> Stoppable<u128> {
        if self.own.keeps(address, size) {
            return Ok(self.own.load_kept(address, size));
        }
        let own = self.own.load(address, size).ok().filter(|_| self.loaded.is_empty());
        own.map_or_else(|| self.load_shared(address, size), Ok)
    }

    /// An instruction's later stores wait until the first is made, and are then made one by one.
    #[inline(never)]
    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Stoppable {
        let bytes = Bytes { address, size, value: value & mask(size.into()) };
        if std::mem::replace(&mut self.current.has_stored, true) {
            self.defer(InstructionPart::Store(bytes, hint));
        } else if self.own.keeps(address, size) {
            self.own.store_kept(address, size, value);
        } else if self.own.store(address, size, value, hint).is_err() {
            self.store_shared(bytes, hint)?;
        }
        Ok(())
    }

    fn update(
        &mut self,
        address: u64,
        size: u8,
        change: impl FnOnce(u128) -> u128,
    ) -> Stoppable<u128> {
        if self.own.keeps(address, size) {
            self.fence(Fence::Memory)?;
            let old = self.own.load_kept(address, size);
            self.own.store_kept(address, size, change(old));
            return Ok(old);
        }
        let op = self.op(Kind::Update, address, size);
        self.await_buffer(op)?;
        self.claim_turn()?;
        self.permit(op)?;
        let op = self.keyed(op);
        self.complete_flushes()?;
        self.current.last_written = Some(address);
        let old = self.read_bytes(op)?;
        let new = change(old) & mask(size.into());
        // Nobody can tell that a value was written back unchanged.
        if new != old || self.around.process.setup.updates_always_write {
            self.take_effect(op, new)?;
        }
        self.record(|| EventKind::Update { op, old, new });
        Ok(old)
    }

    fn fence(&mut self, fence: Fence) -> Stoppable {
        let Some(op) = self.around.process.setup.rules.view(Op::fence(fence)) else {
            return Ok(());
        };
        if op.is_buffered() {
            return self.order(op);
        }
        self.drain_for(op)?;
        self.record(|| EventKind::Fence);
        Ok(())
    }

    fn flush(&mut self, address: u64, flush: Flush) -> Stoppable {
        // It faults as a load of one byte does. A line can reach past its block of the heap.
        if !self.own.keeps(address, 1)
            && Block::around(address).is_none_or(|it| it.arena != Arena::Heap)
        {
            self.permit(Op::new(Kind::Read, address, 1))?;
        }
        let op = Op::new(Kind::Flush(flush), self.key(address), 0);
        let Some(op) = self.around.process.setup.rules.view(op) else { return Ok(()) };
        self.order(op)?;
        self.task.has_flushed |= flush == Flush::Optimised && self.tracks_persistence();
        Ok(())
    }
}

impl Runner<'_> {
    fn op(&self, kind: Kind, address: u64, size: u8) -> Op {
        let setup = &self.around.process.setup;
        let op = Op { kind, address, size, memory: setup.memory_type(address) };
        setup.rules.view(op).unwrap_or(op)
    }

    fn await_buffer(&self, op: Op) -> Stoppable {
        if self.buffer.holds_back(self.around.process.setup.rules, op) {
            return Err(StepEnd::AwaitsBuffer);
        }
        Ok(())
    }

    /// What a full fence waits for.
    pub(super) fn drain_for(&mut self, fence: Op) -> Stoppable {
        self.await_buffer(fence)?;
        self.record(|| EventKind::Drained);
        self.complete_flushes()
    }

    fn load_shared(&mut self, address: u64, size: u8) -> Stoppable<u128> {
        let op = self.op(Kind::Read, address, size);
        if self.may_tear(op) {
            self.tear_load(op)?;
        }
        if self.loaded.is_empty() { self.load_whole(op) } else { self.load_rest(op) }
    }

    pub(super) fn load_whole(&mut self, op: Op) -> Stoppable<u128> {
        let (permit, address) = (self.permit(op)?, op.address);
        let (op, process) = (self.keyed(op), self.around.process);
        let first_value = || {
            let part = |piece: Piece| piece.placed(op.address, process.word(piece.word));
            Piece::split(op.address, op.size).map(part).sum()
        };
        match permit.reach {
            Reach::Fixed => {
                let copy = self.take_constant_page(op.address / PAGE * PAGE)?;
                self.own.open_window(permit.within_page(address), copy, false);
                return Ok(first_value());
            }
            Reach::Stray => return self.load_stray(Op { address, ..op }, permit.addresses),
            Reach::Mapped | Reach::Heap => self.await_buffer(op)?,
        }
        if permit.reach == Reach::Mapped && self.is_constant(op) {
            self.ledger.sample(op.address);
            if address == op.address {
                let word = address / WORD * WORD;
                self.own.keep_constant(word, process.word(word));
            }
            return Ok(first_value());
        }
        self.claim_turn()?;
        let memory = Bytes::of(op, self.read_bytes(op)?);
        let value = self.buffer.forward(memory);
        if permit.is_writable {
            let forwarded = self.buffer_overlaps(op);
            self.record(|| EventKind::Load { op, value, forwarded });
        }
        self.offer_window(op, address, &permit).map(|()| value)
    }

    fn is_constant(&mut self, op: Op) -> bool {
        let setup = &self.around.process.setup;
        Piece::split(op.address, op.size).all(|Piece { word, .. }| {
            !(self.owns_page(word) || setup.is_persistent(word))
                && setup.memory_type(word) == MemoryType::WriteBack
                && self.rely_on_constant(word)
        })
    }

    /// Lets later accesses like this one, to a page that the step owns, skip the plain path. The
    /// accesses of a wait have each to be checked for being part of it.
    fn offer_window(&mut self, op: Op, address: u64, permit: &Permit) -> Stoppable {
        if !self.owns_page(op.address) {
            self.ledger.sample(op.address);
        } else if self.stint.wait.is_none() && !(op.writes() && self.is_persistent(op)) {
            let copy = self.take_page(op.address / PAGE * PAGE, op.writes())?;
            self.own.open_window(permit.within_page(address), copy, op.writes());
        }
        Ok(())
    }

    /// A store that does not race skips the buffer, as nobody can see when it arrives.
    fn store_shared(&mut self, Bytes { address, size, value }: Bytes, hint: Hint) -> Stoppable {
        let op = self.op(Kind::Write(hint), address, size);
        if hint == Hint::NonTemporal {
            self.remarks.add(Remark::NonTemporal);
        }
        self.await_buffer(op)?;
        let (permit, op) = (self.permit(op)?, self.keyed(op));
        self.current.last_written = Some(address);
        self.current.is_sealed = self.is_sealed(op)?;
        if self.must_buffer(op) {
            return self.enqueue(op, value);
        }
        self.take_effect(op, value)?;
        self.record(|| EventKind::Store(Bytes::of(op, value)));
        self.offer_window(op, address, &permit)
    }

    fn must_buffer(&mut self, op: Op) -> bool {
        !self.is_alone
            && (!self.current.is_sealed && (!op.is_cached_write() || self.is_persistent(op))
                || self.around.policy.holds_store(self.accessor(), self.group_races(op))
                || self.buffer_overlaps(op))
    }

    pub(super) fn buffer_overlaps(&self, op: Op) -> bool {
        self.buffer.entries().iter().any(|entry| entry.op.overlaps(op))
    }

    /// SFENCE and the flushes, which matter only to what is already buffered or may yet be lost.
    fn order(&mut self, op: Op) -> Stoppable {
        if self.buffer.is_empty() && !self.tracks_persistence() {
            return Ok(());
        }
        self.current.is_sealed = self.is_sealed(op)?;
        if self.current.is_sealed { self.persist(op, 0) } else { self.enqueue(op, 0) }
    }

    /// Whether the op may take effect at once, as it is on a persistent file that recovery could not
    /// open. No crash can tell how far that has got, and the call that opens it up drains the buffer.
    /// An SFENCE that has nothing to wait for only does sooner what it would have done.
    fn is_sealed(&mut self, op: Op) -> Stoppable<bool> {
        let files = self.around.process.setup.persistent_files.len();
        if files == 0 || !self.tracks_persistence() || !self.buffer.is_empty() {
            return Ok(false);
        }
        for file in (0..files).map(MadeFile::persistent) {
            let is_about =
                op.kind == Kind::Fence(Fence::Store) || MadeFile::around(op.address) == Some(file);
            if is_about && self.inode(file)?.is_sealed() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn enqueue(&mut self, op: Op, value: u128) -> Stoppable {
        let entries = self.buffer.entries().len();
        if self.stint.wait.is_some() || (self.in_tail && entries >= TAIL_ENTRIES) {
            return Err(StepEnd::Yielded);
        }
        if entries >= self.around.policy.buffer_bound() {
            return Err(StepEnd::BufferFull);
        }
        // A signal can come between two stores.
        if self.task.has_untold_time || (self.in_tail && self.expects(Facility::Signals)) {
            self.claim_turn()?;
        }
        self.note_buffering(true)?;
        let parts = self.tear_store(op);
        // From here on the thread must find that word in its buffer, so it has to be lent first.
        for piece in Piece::split(op.address, op.size) {
            if self.own_piece(piece).is_some() {
                self.is_cut_short = true;
                self.ledger.note_loan(piece.word, false);
            }
        }
        let current = &mut self.current;
        (current.is_exposed, current.is_buffered, current.has_written) = (true, true, true);
        current.is_split |= parts.is_some();
        let is_group = parts.is_some() && !self.around.process.setup.rules.orders_parts();
        for &part in parts.as_deref().unwrap_or(&[op]) {
            let value = Bytes::of(op, value).within(part.bytes()).map_or(0, |bytes| bytes.value);
            let entry = Entry { op: part, value, tag: self.current.instruction };
            if is_group {
                self.buffer.push_in_group(entry);
            } else {
                self.buffer.push(entry);
            }
            self.record(|| EventKind::Buffered { op: part, value });
        }
        Ok(())
    }

    /// A store that was buffered for another reason is seen to race here, and is torn from then on.
    pub(super) fn drain(&mut self, index: usize) -> Stoppable {
        let Entry { op, value, tag } = self.buffer.remove(index);
        // The store's own code may be long past, and is not what the thread is running now.
        (self.current.instruction, *self.calls) = (tag, Calls::root(false));
        self.note_buffering(!self.buffer.is_empty())?;
        self.take_effect(op, value)
    }

    /// Shows an asymmetric fence whether the buffer holds anything. Every change to the buffer writes
    /// this, so that the search tries the fence between any two.
    #[inline]
    fn note_buffering(&mut self, is_buffering: bool) -> Stoppable {
        if !self.around.policy.expects(Facility::Barriers) {
            return Ok(());
        }
        self.synchronise()?;
        let (id, owner) = (self.task.id, Roll::owner(self.task.process));
        let (bytes, value) = Roll::entry(id, owner * u8::from(is_buffering));
        self.write_shared(
            Piece { word: KernelWord::Roll(Roll::Buffering, id).address(), bytes },
            value,
        )
    }

    /// A store by the kernel, when the buffer is empty.
    pub(super) fn store_now(&mut self, Bytes { address, size, value }: Bytes) -> Stoppable {
        let op = self.op(Kind::Write(Hint::Temporal), address, size);
        let (permit, op) = (self.permit(op)?, self.keyed(op));
        self.take_effect(op, value)?;
        self.offer_window(op, address, &permit)
    }

    pub(super) fn read_bytes(&mut self, Op { address, size, .. }: Op) -> Stoppable<u128> {
        Piece::split(address, size)
            .try_fold(0, |value, piece| Ok(value | piece.placed(address, self.read_shared(piece)?)))
    }

    /// A store, fence or flush reaches shared memory.
    pub(super) fn take_effect(&mut self, op: Op, value: u128) -> Stoppable {
        if !op.writes() || self.is_persistent(op) {
            self.persist(op, value)?;
        }
        Piece::split(op.address, op.size)
            .filter(|_| op.writes())
            .try_for_each(|piece| self.write_shared(piece, piece.part_of(op.address, value)))
    }

    fn tracks_persistence(&self) -> bool {
        self.around.process.setup.may_crash && !self.is_alone
    }

    fn is_persistent(&self, op: Op) -> bool {
        self.tracks_persistence() && self.around.process.setup.is_persistent(op.address)
    }

    /// MFENCE and locked instructions complete the thread's earlier CLFLUSHOPTs.
    fn complete_flushes(&mut self) -> Stoppable {
        if self.task.has_flushed {
            self.persist(Op::fence(Fence::Memory), 0)?;
            self.task.has_flushed = false;
        }
        Ok(())
    }

    fn persist(&mut self, op: Op, value: u128) -> Stoppable {
        let by = (self.task.id, Entry { op, value, tag: self.current.instruction });
        let setup = &self.around.process.setup;
        if self.current.is_sealed {
            let first = self.around.process;
            return self.edit_persistence(|persistence| persistence.take_effect(by, setup, first));
        }
        self.change_persistence(&|persistence, first| persistence.take_effect(by, setup, first))
    }

    pub(super) fn change_persistence(
        &mut self,
        change: &dyn Fn(&mut Persistence, &dyn MemoryView),
    ) -> Stoppable {
        if !self.tracks_persistence() {
            return Ok(());
        }
        self.synchronise()?;
        let key = BundleKey::Persistence.key();
        let old = match self.read_bundle(key)? {
            Some(Bundle::Persistence(persistence)) => persistence,
            _ => Arc::default(),
        };
        let mut new = Persistence::clone(&old);
        change(&mut new, self.around.process);
        if Fingerprinter::of(&new) == Fingerprinter::of(&old) {
            return Ok(());
        }
        self.write_bundle(key, Some(Bundle::Persistence(new.into())), true)
    }
}
