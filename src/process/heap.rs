//! `malloc` and `free`. Every access to a block reads its status word and `free` writes it, so a
//! use after free is found like any other race.

use super::access::Direction;
use super::hooks::HeapCall;
use super::layout::{Arena, Block, PAGE, Piece, WORD};
use super::outcome::{End, Fault, What};
use super::step::{Mode, Step, Stop};
use crate::execution::{Kind, Op};
use crate::isa::Bus;

/// Room after each block, which vectorised string functions may read.
const SLACK: u64 = 64;

/// A freed block up to this size is cleared, so that states do not differ by dead contents.
const MOST_CLEARED: u64 = 1024;

/// Linux refuses an allocation this large. Smaller ones that we cannot place are unsupported.
const HOPELESS: u64 = 1 << 46;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Status {
    Unused,
    Freed,
    Holds(u64),
}

impl Status {
    pub fn encode(self) -> u64 {
        match self {
            Status::Unused => 0,
            Status::Freed => 1,
            Status::Holds(size) => size + 2,
        }
    }

    pub fn decode(word: u64) -> Self {
        match word {
            0 => Status::Unused,
            1 => Status::Freed,
            _ => Status::Holds(word - 2),
        }
    }
}

impl HeapCall {
    pub fn arity(self) -> usize {
        match self {
            Self::Malloc | Self::Valloc | Self::UsableSize | Self::Free => 1,
            Self::Calloc | Self::Realloc | Self::Memalign => 2,
            Self::PosixMemalign => 3,
        }
    }
}

impl Step<'_> {
    pub fn heap_call(&mut self, call: HeapCall, [first, second, third]: [u64; 3]) -> Stop<u64> {
        const EINVAL: u64 = 22;
        const ENOMEM: u64 = 12;
        if matches!(call, HeapCall::Free | HeapCall::UsableSize) && first == 0 {
            return Ok(0);
        }
        self.claim_turn()?;
        match call {
            HeapCall::Malloc => self.allocate(first, 1),
            HeapCall::Calloc => self.allocate(first.saturating_mul(second), 1),
            HeapCall::Realloc if first == 0 => self.allocate(second, 1),
            HeapCall::Realloc if second > 0 => self.reallocate(first, second),
            HeapCall::Realloc | HeapCall::Free => self.free(first).map(|()| 0),
            HeapCall::Memalign => self.allocate(second, first),
            HeapCall::Valloc => self.allocate(first.min(HOPELESS).next_multiple_of(PAGE), PAGE),
            HeapCall::UsableSize => Ok(self.live_block(first)?.1),
            HeapCall::PosixMemalign if !second.is_power_of_two() || second < WORD => Ok(EINVAL),
            HeapCall::PosixMemalign => {
                // Storing first makes the call wait, if it must, before it has allocated.
                self.store_now(first, WORD as u8, 0)?;
                let address = self.allocate(third, second)?;
                self.store_now(first, WORD as u8, address.into())?;
                Ok(if address == 0 { ENOMEM } else { 0 })
            }
        }
    }

    /// New blocks are zero: they are fresh, or were cleared when freed.
    fn allocate(&mut self, size: u64, alignment: u64) -> Stop<u64> {
        if size.max(alignment) >= HOPELESS {
            return Ok(0);
        }
        let address = self.take_block(Arena::Heap, size, (size + SLACK).max(alignment))?;
        if self.mode != Mode::Search {
            self.record_always(What::Allocate { address, size });
        }
        Ok(address)
    }

    pub fn take_block(&mut self, arena: Arena, size: u64, room: u64) -> Stop<u64> {
        let task = &mut self.thread.task;
        let block = task.allocator.take(arena, task.id, room).and_then(Block::around);
        let block =
            block.ok_or_else(|| End::Unsupported(format!("an allocation of {size} bytes")))?;
        if arena != Arena::Stacks {
            self.set_block_status(block, Status::Holds(size).encode())?;
        }
        Ok(block.base)
    }

    fn reallocate(&mut self, old: u64, size: u64) -> Stop<u64> {
        let kept = self.live_block(old)?.1.min(size);
        let new = self.allocate(size, 1)?;
        if new != 0 {
            for offset in (0..kept).step_by(WORD as usize) {
                let bytes = (kept - offset).min(WORD) as u8;
                let value = self.load(old + offset, bytes)?;
                self.store_now(new + offset, bytes, value)?;
            }
            self.free(old)?;
        }
        Ok(new)
    }

    fn free(&mut self, address: u64) -> Stop {
        let (block, size) = self.live_block(address)?;
        self.set_block_status(block, Status::Freed.encode())?;
        if size <= MOST_CLEARED {
            let mut is_clear = true;
            for word in (address..address + size).step_by(WORD as usize) {
                if self.buffer_overlaps(Op::new(Kind::Read, word, WORD as u8)) {
                    is_clear = false;
                } else {
                    self.write_shared(Piece::whole(word), 0)?;
                }
            }
            if self.process.setup.reuse_memory && is_clear {
                self.thread.task.allocator.give_back(address);
            }
        }
        self.notes.freed_memory |= !self.thread.calls.trusted();
        self.record(|| What::Free(address));
        Ok(())
    }

    /// The block that starts at `address`, and its size.
    fn live_block(&mut self, address: u64) -> Stop<(Block, u64)> {
        let invalid = End::Fault(Fault::InvalidFree(address));
        let block =
            Block::around(address).filter(|it| (it.arena, it.base) == (Arena::Heap, address));
        let Some(block) = block else { return Err(invalid) };
        match Status::decode(self.block_status(block)?) {
            Status::Holds(size) => Ok((block, size)),
            Status::Freed => Err(End::Fault(Fault::DoubleFree(address))),
            Status::Unused => Err(invalid),
        }
    }

    pub fn check_block(&mut self, block: Block, op: Op, direction: Direction) -> Stop {
        if block.arena == Arena::Stacks {
            return Ok(());
        }
        let (address, access) = (op.address, direction.name());
        let fault = match (Status::decode(self.block_status(block)?), block.arena) {
            (Status::Holds(size), _) if op.bytes().end <= block.base + size => return Ok(()),
            (Status::Holds(size), Arena::Heap) => {
                if direction == Direction::Read && self.may_read_past(block.base + size, op) {
                    return Ok(());
                }
                Fault::OutOfBounds { address, access }
            }
            (Status::Freed, Arena::Heap) => Fault::UseAfterFree { address, access },
            _ => Fault::BadAddress { address, access },
        };
        Err(End::Fault(fault))
    }

    /// Compilers widen loads, and the C library's string functions read whole vectors.
    fn may_read_past(&self, end: u64, op: Op) -> bool {
        let executable = self.process.image.executable();
        let is_own_code = executable.interpreter.is_some() && executable.contains(self.instruction);
        op.address < end || op.size == 16 || !is_own_code
    }
}
