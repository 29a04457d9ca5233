//! `malloc` and `free`. Every access to a block reads its status word and `free` writes it, so a
//! use after free is found like any other race.

use std::ops::Range;

use linux_raw_sys::errno::{EINVAL, ENOMEM};

use super::{CallResult, Caller, unsupported};
use crate::execution::Bytes;
use crate::process::events::{EventKind, ProgramFault, Remark, StepEnd, Stoppable};
use crate::process::load::HeapCall;
use crate::process::memory::{Arena, Block, KernelWord, PAGE, WORD};
use crate::process::thread::InstructionPart;

/// glibc's. What `malloc` returns is aligned to no more, so that a program cannot count on more.
const ALIGNMENT: u64 = 16;

/// Room in a block beside what it holds. It ends with the status.
const SLACK: u64 = 64;

/// With `--reuse-memory`, how many freed blocks `malloc` chooses from.
pub(crate) const REUSED_BLOCKS: usize = 4;

/// A freed block up to this size is cleared, so that states do not differ by dead contents.
const MOST_CLEARED: u64 = 1024;

/// Linux refuses an allocation this large. Smaller ones that we cannot place are unsupported.
const HOPELESS: u64 = 1 << 46;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::process) enum HeapStatus {
    Unused,
    /// With the base of the block of its size that was freed before it, or 0.
    Freed {
        earlier: u64,
    },
    Holds(Range<u64>),
}

impl HeapStatus {
    const FREED: u64 = 1 << 63;

    fn encode(self, block: Block) -> u64 {
        match self {
            HeapStatus::Unused => 0,
            HeapStatus::Freed { earlier } => Self::FREED | earlier,
            HeapStatus::Holds(held) => {
                (held.start - block.base) << 32 | (held.end - held.start + 1)
            }
        }
    }

    #[inline]
    pub fn decode(block: Block, word: u64) -> Self {
        let start = block.base + (word >> 32);
        match word {
            0 => HeapStatus::Unused,
            Self::FREED.. => HeapStatus::Freed { earlier: word - Self::FREED },
            _ => HeapStatus::Holds(start..start + u64::from(word as u32) - 1),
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
        HeapCall::Calloc => allocate_zeros(caller, first.saturating_mul(second)),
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

fn allocate(caller: &mut dyn Caller, size: u64, alignment: u64) -> CallResult {
    place(caller, size, alignment).map(|(start, _)| start)
}

fn allocate_zeros(caller: &mut dyn Caller, size: u64) -> CallResult {
    let (start, is_fresh) = place(caller, size, 1)?;
    if !is_fresh {
        (start..start + size)
            .step_by(WORD as usize)
            .try_for_each(|it| caller.erase(it).map(drop))?;
    }
    Ok(start)
}

/// Also says whether the block is fresh, and so holds zeros.
fn place(caller: &mut dyn Caller, size: u64, alignment: u64) -> Stoppable<(u64, bool)> {
    if size.max(alignment) >= HOPELESS {
        return Ok((0, true));
    }
    let (offset, room) = match alignment.max(ALIGNMENT).next_power_of_two() {
        _ if caller.setup().packs_heap => (0, (size + SLACK).max(alignment)),
        offset => (offset, offset + size + SLACK - ALIGNMENT),
    };
    let freed = reuse(caller, room)?;
    let block = freed.map_or_else(|| take_block(caller, Arena::Heap, size, room), Ok)?;
    let address = block.base + offset;
    set_status(caller, block, HeapStatus::Holds(address..address + size))?;
    caller.tell(&mut || Some(EventKind::Allocate { address, size }));
    Ok((address, freed.is_none()))
}

/// Whether freed blocks come back. The runtime's own do not, which would only multiply the states.
fn reuses(caller: &dyn Caller) -> bool {
    caller.setup().reuse_memory && !caller.is_trusted()
}

/// Chooses among the blocks that any thread has freed last, and a fresh one.
fn reuse(caller: &mut dyn Caller, room: u64) -> Stoppable<Option<Block>> {
    let Some(class) = Block::class_for(room).filter(|_| reuses(caller)) else { return Ok(None) };
    let (mut freed, mut next) = (Vec::new(), caller.get(KernelWord::LastFreed(class))?);
    while let Some(block) = Block::around(next).filter(|_| freed.len() < REUSED_BLOCKS)
        && let HeapStatus::Freed { earlier } = status(caller, block)?
    {
        freed.push((block, earlier));
        next = earlier;
    }
    if freed.is_empty() {
        return Ok(None);
    }
    caller.synchronise()?;
    let choice =
        if caller.is_alone() { 0 } else { caller.choose(freed.len() as u32 + 1)? as usize };
    let Some(&(block, earlier)) = freed.get(choice) else { return Ok(None) };
    match choice.checked_sub(1) {
        Some(later) => set_status(caller, freed[later].0, HeapStatus::Freed { earlier })?,
        None => caller.set(KernelWord::LastFreed(class), earlier)?,
    }
    Ok(Some(block))
}

fn status(caller: &mut dyn Caller, block: Block) -> Stoppable<HeapStatus> {
    Ok(HeapStatus::decode(block, caller.get(KernelWord::BlockStatus(block))?))
}

fn set_status(caller: &mut dyn Caller, block: Block, status: HeapStatus) -> Stoppable {
    caller.set(KernelWord::BlockStatus(block), status.encode(block))
}

pub(super) fn take_block(
    caller: &mut dyn Caller,
    arena: Arena,
    size: u64,
    room: u64,
) -> Stoppable<Block> {
    let is_spaced = arena == Arena::Heap && !caller.setup().packs_heap;
    let task = caller.task();
    match task.allocator.take(arena, task.id, room, is_spaced).and_then(Block::around) {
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
    if reuses(caller) {
        let last = KernelWord::LastFreed(block.class);
        let earlier = caller.get(last)?;
        set_status(caller, block, HeapStatus::Freed { earlier })?;
        caller.set(last, block.base)?;
    } else {
        set_status(caller, block, HeapStatus::Freed { earlier: 0 })?;
        let cleared = address..address + if size <= MOST_CLEARED { size } else { 0 };
        cleared.step_by(WORD as usize).try_for_each(|word| caller.erase(word).map(drop))?;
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
    let Some(block) = Block::around(address).filter(|it| it.arena == Arena::Heap) else {
        return Err(invalid);
    };
    match status(caller, block)? {
        HeapStatus::Holds(held) if held.start == address => Ok((block, held.end - address)),
        HeapStatus::Freed { .. } => Err(StepEnd::Fault(ProgramFault::DoubleFree(address))),
        _ => Err(invalid),
    }
}
