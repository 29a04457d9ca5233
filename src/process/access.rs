//! The program's loads, stores and fences. Private and constant words are answered on the spot,
//! and the rest go through the write buffer, by the rules of [`crate::machine`].

use std::ops::Range;

use super::calls::Calls;
use super::image::Permissions;
use super::layout::{ARENAS, Arena, Block, KernelWord, MAIN_STACK, PAGE, Piece, merge};
use super::outcome::{End, Fault, What};
use super::slots;
use super::step::{Mode, Step, Stop};
use crate::execution::{Bytes, Kind, LINE_BYTES, MemoryType, Op};
use crate::isa::{Bus, Fence, Flush, Hint};
use crate::machine::Entry;

/// The bytes below the stack pointer that a function may use.
const RED_ZONE: u64 = 128;

/// A step's tail buffers stores up to this many, and then gives them a chance to drain.
const TAIL_ENTRIES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Read,
    Write,
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Direction::Read => "read of",
            Direction::Write => "write to",
        }
    }
}

impl Bus for Step<'_> {
    type Stop = End;

    #[inline]
    fn load(&mut self, address: u64, size: u8) -> Stop<u128> {
        if self.is_private(address, size) {
            return Ok(self.load_private(address, size));
        }
        self.load_shared(address, size)
    }

    #[inline]
    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Stop {
        let bytes = Bytes { address, size, value };
        if self.is_private(address, size) {
            return self.store_private(bytes);
        }
        self.store_shared(bytes, hint)
    }

    fn update(&mut self, address: u64, size: u8, change: impl FnOnce(u128) -> u128) -> Stop<u128> {
        if self.is_private(address, size) {
            self.fence(Fence::Memory)?;
            let old = self.load_private(address, size);
            self.store_private(Bytes { address, size, value: change(old) })?;
            return Ok(old);
        }
        let op = self.op(Kind::Update, address, size);
        self.await_buffer(op)?;
        self.claim_turn()?;
        self.check_access(op, Direction::Write)?;
        self.complete_flushes(op)?;
        self.last_written = Some(address);
        let old = self.read_bytes(address, size)?;
        let new = change(old) & crate::execution::mask(size.into());
        // Nobody can tell that a value was written back unchanged.
        if new != old {
            self.take_effect(op, new)?;
        }
        self.record(|| What::Update { op, old, new });
        Ok(old)
    }

    fn fence(&mut self, fence: Fence) -> Stop {
        let Some(op) = self.process.setup.rules.view(Op::fence(fence)) else { return Ok(()) };
        if op.is_buffered() {
            return self.order(op);
        }
        self.await_buffer(op)?;
        self.complete_flushes(op)?;
        self.record(|| What::Fence);
        Ok(())
    }

    fn flush(&mut self, address: u64, flush: Flush) -> Stop {
        let Some(op) = self.process.setup.rules.view(Op::new(Kind::Flush(flush), address, 0))
        else {
            return Ok(());
        };
        self.order(op)?;
        self.thread.task.has_flushed |= flush == Flush::Optimised && self.tracks_persistence();
        Ok(())
    }
}

impl Step<'_> {
    #[inline]
    fn is_private(&self, address: u64, size: u8) -> bool {
        let own = &self.thread.stack.addresses;
        own.contains(&address)
            && address + u64::from(size) <= own.end
            && !Piece::split(address, size).any(|it| self.process.sharing.has_escaped(it.word))
    }

    #[inline]
    fn load_private(&mut self, address: u64, size: u8) -> u128 {
        let stack = &self.thread.stack;
        Piece::split(address, size).fold(0, |value, piece| {
            let index = stack.index(piece.word);
            self.usage.read(slots::STACK + index, piece.bytes);
            value | piece.placed(address, stack.get(index))
        })
    }

    #[inline]
    fn store_private(&mut self, Bytes { address, size, value }: Bytes) -> Stop {
        let stack = &mut self.thread.stack;
        if address < stack.addresses.start + PAGE {
            return Err(End::Fault(Fault::StackOverflow));
        }
        for piece in Piece::split(address, size) {
            let index = stack.index(piece.word);
            stack.set(index, merge(stack.get(index), piece.bytes, piece.part_of(address, value)));
            self.usage.overwritten.insert(slots::STACK + index, piece.bytes);
            if address + RED_ZONE >= self.stack_pointer {
                stack.reach = stack.reach.max(index + 1);
            }
        }
        Ok(())
    }

    fn op(&self, kind: Kind, address: u64, size: u8) -> Op {
        let setup = &self.process.setup;
        let op = Op { kind, address, size, memory: setup.memory_type(address) };
        setup.rules.view(op).unwrap_or(op)
    }

    fn await_buffer(&self, op: Op) -> Stop {
        if self.buffer.holds_back(self.process.setup.rules, op) {
            return Err(End::AwaitsBuffer);
        }
        Ok(())
    }

    fn load_shared(&mut self, address: u64, size: u8) -> Stop<u128> {
        let op = self.op(Kind::Read, address, size);
        if Piece::split(address, size).all(|piece| self.is_constant(piece.word)) {
            self.check_access(op, Direction::Read)?;
            let image = &self.process.image;
            let part = |piece: Piece| piece.placed(address, image.word(piece.word));
            return Ok(Piece::split(address, size).map(part).sum());
        }
        self.await_buffer(op)?;
        self.claim_turn()?;
        self.check_access(op, Direction::Read)?;
        let Some([low, high]) = self.torn(op) else { return self.load_whole(op) };
        match self.thread.task.half_loaded {
            Some((at, first)) if at == address => {
                Ok(first | self.load_whole(high)? << (8 * low.size))
            }
            Some(_) => self.load_whole(op),
            None => {
                self.thread.task.half_loaded = Some((address, self.load_whole(low)?));
                Err(End::Yielded)
            }
        }
    }

    /// An unlocked access that crosses a cache line is two, which matters if it races.
    fn torn(&self, op: Op) -> Option<[Op; 2]> {
        let size = (LINE_BYTES - op.address % LINE_BYTES) as u8;
        let boundary = op.address.wrapping_add(size.into());
        (size < op.size && self.races(op))
            .then(|| [Op { size, ..op }, Op { address: boundary, size: op.size - size, ..op }])
    }

    fn races(&self, op: Op) -> bool {
        let trusted = self.thread.calls.trusted();
        let races =
            |piece: Piece| self.process.sharing.races(self.instruction, piece.word, trusted);
        !self.is_booting() && Piece::split(op.address, op.size).any(races)
    }

    fn load_whole(&mut self, op: Op) -> Stop<u128> {
        let memory = Bytes::of(op, self.read_bytes(op.address, op.size)?);
        let value = self.buffer.forward(memory);
        let forwarded = self.buffer_overlaps(op);
        self.record(|| What::Load { op, value, forwarded });
        Ok(value)
    }

    /// A store that does not race skips the buffer, as nobody can see when it arrives.
    fn store_shared(&mut self, bytes: Bytes, hint: Hint) -> Stop {
        let op = self.op(Kind::Write(hint), bytes.address, bytes.size);
        self.notes.is_non_temporal |= hint == Hint::NonTemporal;
        let value = bytes.value & crate::execution::mask(bytes.size.into());
        self.await_buffer(op)?;
        self.check_access(op, Direction::Write)?;
        self.last_written = Some(op.address);
        if self.must_buffer(op) {
            return self.enqueue(op, value);
        }
        self.take_effect(op, value)?;
        self.record(|| What::Store(Bytes::of(op, value)));
        Ok(())
    }

    fn must_buffer(&self, op: Op) -> bool {
        let sharing = &self.process.sharing;
        !self.is_booting()
            && (!op.is_cached_write()
                || self.is_persistent(op)
                || self.races(op)
                || (sharing.is_out_of_order(self.thread.id()) && !self.thread.calls.trusted())
                || self.buffer_overlaps(op))
    }

    pub fn buffer_overlaps(&self, op: Op) -> bool {
        self.buffer.entries().iter().any(|entry| entry.op.overlaps(op))
    }

    /// SFENCE and the flushes, which matter only to what is already buffered or may yet be lost.
    fn order(&mut self, op: Op) -> Stop {
        if self.buffer.is_empty() && !self.tracks_persistence() {
            return Ok(());
        }
        self.enqueue(op, 0)
    }

    fn enqueue(&mut self, op: Op, value: u128) -> Stop {
        let entries = self.buffer.entries().len();
        if self.wait.is_some() || (self.in_tail && entries >= TAIL_ENTRIES) {
            return Err(End::Yielded);
        }
        if entries >= self.process.buffer_bound {
            return Err(End::BufferFull);
        }
        (self.is_last, self.has_written) = (true, true);
        let halves = self.torn(op);
        for &part in halves.as_ref().map_or(&[op][..], |halves| halves) {
            let value = Bytes::of(op, value).within(part.bytes()).map_or(0, |bytes| bytes.value);
            self.buffer.push(Entry { op: part, value, tag: self.instruction });
            self.record(|| What::Buffered { op: part, value });
        }
        Ok(())
    }

    pub fn drain(&mut self, index: usize) -> Stop {
        let Entry { op, value, tag } = self.buffer.remove(index);
        // The store's own code may be long past, and is not what the thread is running now.
        (self.instruction, self.thread.calls) = (tag, Calls::root(false));
        self.synchronise()?;
        self.take_effect(op, value)
    }

    /// A store, fence or flush reaches shared memory.
    fn take_effect(&mut self, op: Op, value: u128) -> Stop {
        self.persist(op, value)?;
        Piece::split(op.address, op.size)
            .filter(|_| op.writes())
            .try_for_each(|piece| self.write_shared(piece, piece.part_of(op.address, value)))
    }

    /// A store by the kernel or the heap, which is never buffered.
    pub fn store_now(&mut self, address: u64, size: u8, value: u128) -> Stop {
        if self.is_private(address, size) {
            return self.store_private(Bytes { address, size, value });
        }
        let op = self.op(Kind::Write(Hint::Temporal), address, size);
        if self.buffer_overlaps(op) {
            return Err(End::AwaitsBuffer);
        }
        self.check_access(op, Direction::Write)?;
        self.take_effect(op, value)
    }

    fn read_bytes(&mut self, address: u64, size: u8) -> Stop<u128> {
        Piece::split(address, size)
            .try_fold(0, |value, piece| Ok(value | piece.placed(address, self.read_shared(piece)?)))
    }

    fn is_constant(&mut self, word: u64) -> bool {
        let is_booting = self.is_booting();
        let process = &mut *self.process;
        let may_be = match Block::around(word) {
            Some(block) => {
                block.arena != Arena::Heap && !process.sharing.is_on_a_stack(word, block)
            }
            None => match process.image.region(word) {
                Some(region) if !region.permissions.write => return true,
                _ => !process.main.stack.addresses.contains(&word),
            },
        };
        may_be
            && !is_booting
            && !process.sharing.has_escaped(word)
            && !process.setup.is_persistent(word)
            && process.setup.memory_type(word) == MemoryType::WriteBack
            && process.sharing.rely_on_constant(word)
    }

    /// Faults on a bad address, and withdraws any guess about sharing that the access refutes.
    fn check_access(&mut self, op: Op, direction: Direction) -> Stop {
        let Op { address, size, .. } = op;
        let bad = End::Fault(Fault::BadAddress { address, access: direction.name() });
        let block = Block::around(address);
        match block {
            Some(block) => self.check_block(block, op, direction)?,
            None if address >= ARENAS => return Err(bad),
            None if self.is_permitted(address..address + u64::from(size), direction) => {}
            None if (MAIN_STACK.start - (1 << 20)..MAIN_STACK.start).contains(&address) => {
                return Err(End::Fault(Fault::StackOverflow));
            }
            None => return Err(bad),
        }
        if self.is_booting() || block.is_some_and(|block| block.arena == Arena::Heap) {
            return Ok(());
        }
        let mut holds = true;
        for Piece { word, .. } in Piece::split(address, size) {
            let (sharing, main) = (&mut self.process.sharing, &self.process.main.stack.addresses);
            let on_a_stack =
                block.map_or(main.contains(&word), |it| sharing.is_on_a_stack(word, it));
            if on_a_stack && !sharing.has_escaped(word) {
                sharing.escape(word);
                holds = false;
            }
            holds &= direction == Direction::Read || sharing.allow_write(word);
        }
        if holds || self.mode == Mode::LastWords { Ok(()) } else { Err(End::Relearn) }
    }

    fn is_permitted(&self, bytes: Range<u64>, direction: Direction) -> bool {
        self.process.image.region(bytes.start).is_some_and(|region| {
            let (Permissions { read, write, .. }, end) = (region.permissions, region.addresses.end);
            (if direction == Direction::Read { read } else { write })
                && (bytes.end <= end || self.is_permitted(end..bytes.end, direction))
        })
    }

    /// A mapping's status is nearly always constant. A heap block's is not worth guessing about.
    pub fn block_status(&mut self, block: Block) -> Stop<u64> {
        let word = KernelWord::BlockStatus(block.base).address();
        if block.arena != Arena::Heap
            && !self.is_booting()
            && self.process.sharing.rely_on_constant(word)
        {
            return Ok(self.process.image.word(word));
        }
        self.read_shared(Piece::whole(word))
    }

    pub fn set_block_status(&mut self, block: Block, status: u64) -> Stop {
        let word = KernelWord::BlockStatus(block.base);
        let is_guessed = block.arena != Arena::Heap && !self.is_booting();
        if is_guessed && !self.process.sharing.allow_write(word.address()) {
            return Err(End::Relearn);
        }
        self.write_kernel(word, status)
    }
}
