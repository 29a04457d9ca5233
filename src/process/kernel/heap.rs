//! `malloc` and `free`. Every access to a block reads its status word and `free` writes it, so a
//! use after free is found like any other race.

use linux_raw_sys::errno::{EINVAL, ENOMEM};

use super::{CallResult, Caller, unsupported};
use crate::execution::Bytes;
use crate::process::events::{EventKind, ProgramFault, Remark, StepEnd, Stoppable};
use crate::process::load::HeapCall;
use crate::process::memory::{Arena, Block, KernelWord, PAGE, WORD};
use crate::process::thread::InstructionPart;

/// Room after each block, which vectorised string functions may read. It ends with the status.
const SLACK: u64 = 64;

/// A freed block up to this size is cleared, so that states do not differ by dead contents.
const MOST_CLEARED: u64 = 1024;

/// Linux refuses an allocation this large. Smaller ones that we cannot place are unsupported.
const HOPELESS: u64 = 1 << 46;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::process) enum HeapStatus {
    Unused,
    Freed,
    Holds(u64),
}

impl HeapStatus {
    fn encode(self) -> u64 {
        match self {
            HeapStatus::Unused => 0,
            HeapStatus::Freed => 1,
            HeapStatus::Holds(size) => size + 2,
        }
    }

    pub fn decode(word: u64) -> Self {
        match word {
            0 => HeapStatus::Unused,
            1 => HeapStatus::Freed,
            _ => HeapStatus::Holds(word - 2),
        }
    }
}

pub(in crate::process) fn call(
    caller: &mut dyn Caller,
    call: HeapCall,
    [first, second, third]: [u64; 3],
) -> CallResult {
    match call {
        HeapCall::Free | HeapCall::UsableSize if first == 0 => Ok(0),
        HeapCall::Malloc => allocate(caller, first, 1),
        HeapCall::Calloc => allocate(caller, first.saturating_mul(second), 1),
        HeapCall::Realloc if first == 0 => allocate(caller, second, 1),
        HeapCall::Realloc if second > 0 => reallocate(caller, first, second),
        HeapCall::Realloc | HeapCall::Free => free(caller, first).map(|()| 0),
        HeapCall::Memalign => allocate(caller, second, first),
        HeapCall::Valloc => allocate(caller, first.min(HOPELESS).next_multiple_of(PAGE), PAGE),
        HeapCall::UsableSize => Ok(live_block(caller, first)?.1),
        HeapCall::PosixMemalign if !second.is_power_of_two() || second < WORD => Ok(EINVAL.into()),
        HeapCall::PosixMemalign => match allocate(caller, third, second)? {
            0 => Ok(ENOMEM.into()),
            block => {
                let result = Bytes { address: first, size: WORD as u8, value: block.into() };
                caller.store(result).map(|()| 0)
            }
        },
    }
}

/// New blocks are zero: they are fresh, or were cleared when freed.
fn allocate(caller: &mut dyn Caller, size: u64, alignment: u64) -> CallResult {
    if size.max(alignment) >= HOPELESS {
        return Ok(0);
    }
    let block = take_block(caller, Arena::Heap, size, (size + SLACK).max(alignment))?;
    caller.set(KernelWord::BlockStatus(block), HeapStatus::Holds(size).encode())?;
    caller.tell(&mut || Some(EventKind::Allocate { address: block.base, size }));
    Ok(block.base)
}

pub(super) fn take_block(
    caller: &mut dyn Caller,
    arena: Arena,
    size: u64,
    room: u64,
) -> Stoppable<Block> {
    let task = caller.task();
    match task.allocator.take(arena, task.id, room).and_then(Block::around) {
        Some(block) => Ok(block),
        None => unsupported(format!("an allocation of {size} bytes")),
    }
}

fn reallocate(caller: &mut dyn Caller, old: u64, size: u64) -> CallResult {
    let bytes = live_block(caller, old)?.1.min(size);
    let new = allocate(caller, size, 1)?;
    if new != 0 {
        if bytes > 0 {
            caller.defer(InstructionPart::Copy { from: old, to: new, bytes });
        }
        caller.defer(InstructionPart::Free(old));
    }
    Ok(new)
}

pub(in crate::process) fn free(caller: &mut dyn Caller, address: u64) -> Stoppable {
    let (block, size) = live_block(caller, address)?;
    caller.set(KernelWord::BlockStatus(block), HeapStatus::Freed.encode())?;
    if size <= MOST_CLEARED {
        let mut is_clear = true;
        for word in (address..address + size).step_by(WORD as usize) {
            is_clear &= caller.erase(word)?;
        }
        if caller.setup().reuse_memory && is_clear {
            caller.task().allocator.give_back(address);
        }
    }
    if !caller.is_trusted() {
        caller.remark(Remark::FreedMemory);
    }
    caller.tell(&mut || Some(EventKind::Free(address)));
    Ok(())
}

/// The block that starts at `address`, and its size.
fn live_block(caller: &mut dyn Caller, address: u64) -> Stoppable<(Block, u64)> {
    let invalid = StepEnd::Fault(ProgramFault::InvalidFree(address));
    let block = Block::around(address).filter(|it| (it.arena, it.base) == (Arena::Heap, address));
    let Some(block) = block else { return Err(invalid) };
    match HeapStatus::decode(caller.get(KernelWord::BlockStatus(block))?) {
        HeapStatus::Holds(size) => Ok((block, size)),
        HeapStatus::Freed => Err(StepEnd::Fault(ProgramFault::DoubleFree(address))),
        HeapStatus::Unused => Err(invalid),
    }
}
