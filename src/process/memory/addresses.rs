//! The emulated address space. An address depends only on what one thread has done, so schedules
//! that differ in nothing else reach equal states.

use std::ops::Range;

use smallvec::SmallVec;

/// The main thread is 0. The others are numbered as the search first meets them.
pub(crate) type ThreadId = u8;

/// A process has the number of its first thread.
pub(crate) type ProcessId = ThreadId;

pub(crate) const WORD: u64 = 8;
pub(crate) const PAGE: u64 = 4096;

/// Large mappings, and those that the program has asked to have here.
pub(crate) const RESERVATIONS: Range<u64> = 1 << 32..EXECUTABLE;
/// Where a position-independent executable is put.
pub(crate) const EXECUTABLE: u64 = 0x1000_0000_0000;
pub(crate) const PROGRAM_BREAK: Range<u64> = 0x1800_0000_0000..0x1800_4000_0000;
/// Mapped files, the dynamic loader first.
pub(crate) const FILES: u64 = 0x2000_0000_0000;
pub(crate) const PERSISTENT_FILES: u64 = 0x3000_0000_0000;
pub(crate) const PERSISTENT_FILE_BYTES: u64 = 1 << 32;
pub(crate) const MAIN_STACK: Range<u64> = 0x3fff_ff00_0000..0x3fff_ff80_0000;
/// A recovery function returns here.
pub(crate) const RECOVERED: u64 = MAIN_STACK.end + PAGE;

/// From here on an address is made of an arena, a thread, a size class and an offset.
pub(crate) const ARENAS: u64 = 1 << 46;
const ARENA_SHIFT: u32 = 44;
const THREAD_SHIFT: u32 = 36;
const CLASS_SHIFT: u32 = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Arena {
    Heap,
    Mappings,
    Stacks,
}

/// A naturally aligned run of `2^class` bytes in an arena, so any address tells its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub arena: Arena,
    pub base: u64,
    pub class: u32,
}

impl Block {
    const SMALLEST_CLASS: u32 = 7;

    pub fn around(address: u64) -> Option<Block> {
        let arenas = [Arena::Heap, Arena::Mappings, Arena::Stacks];
        let arena = *arenas.get((address.checked_sub(ARENAS)? >> ARENA_SHIFT) as usize)?;
        let class = (address >> CLASS_SHIFT) as u32 & 31;
        let base = address >> class << class;
        (class >= Self::SMALLEST_CLASS).then_some(Block { arena, base, class })
    }

    pub fn addresses(self) -> Range<u64> {
        self.base..self.base + (1 << self.class)
    }

    pub fn class_for(bytes: u64) -> Option<u32> {
        Some(bytes.checked_next_power_of_two()?.ilog2().max(Self::SMALLEST_CLASS))
    }
}

/// What one thread has taken from the arenas.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Allocator {
    taken: SmallVec<[((Arena, u8), u32); 4]>,
    /// Blocks that this thread may hand out again, the most recently freed last.
    freed: Vec<u64>,
}

impl Allocator {
    /// So many blocks of each size are spaced, so that an access far outside one hits no other. Each
    /// takes a page or more, and a prime stride keeps round offsets from meeting them.
    const SPACED: u32 = 64;

    fn stride(class: u32) -> u32 {
        if class <= 16 { 67 } else { 2 }
    }

    pub fn take(
        &mut self,
        arena: Arena,
        thread: ThreadId,
        bytes: u64,
        is_spaced: bool,
    ) -> Option<u64> {
        let least = Block::class_for(bytes)?;
        let fits = |&base: &u64| Block::around(base) == Some(Block { arena, base, class: least });
        if let Some(at) = self.freed.iter().rposition(fits) {
            return Some(self.freed.remove(at));
        }
        (least..=CLASS_SHIFT).find_map(|class| {
            let taken = self.taken((arena, class as u8));
            let gaps = u32::from(is_spaced) * (Self::stride(class) - 1) * Self::SPACED.min(*taken);
            let offset = u64::from(*taken + gaps) << class;
            (offset >> CLASS_SHIFT == 0).then(|| {
                *taken += 1;
                ARENAS
                    | (arena as u64) << ARENA_SHIFT
                    | u64::from(thread) << THREAD_SHIFT
                    | u64::from(class) << CLASS_SHIFT
                    | offset
            })
        })
    }

    pub fn give_back(&mut self, base: u64) {
        self.freed.push(base);
    }

    fn taken(&mut self, class: (Arena, u8)) -> &mut u32 {
        let at =
            self.taken.binary_search_by_key(&class, |&(class, _)| class).unwrap_or_else(|at| {
                self.taken.insert(at, (class, 0));
                at
            });
        &mut self.taken[at].1
    }
}

/// Whether a thread's stack could lie here, and so be its own.
pub(crate) fn may_be_stack(address: u64) -> bool {
    let address = super::outside_space(address);
    MAIN_STACK.contains(&address)
        || Block::around(address).is_some_and(|it| it.arena == Arena::Stacks)
}

/// The addresses that are used much as this one is: one thread's blocks of one size, or a library.
pub(crate) fn zone(address: u64) -> u64 {
    let shift = if address >= ARENAS || RESERVATIONS.contains(&address) { CLASS_SHIFT } else { 21 };
    address >> shift << shift
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_address_of_a_block_finds_it() {
        let mut allocator = Allocator::default();
        let mut bases = Vec::new();
        for bytes in [1, 128, 129, 1 << 30, 1 << 30, 1 << 30] {
            let base = allocator.take(Arena::Stacks, 255, bytes, bytes < 1000).unwrap();
            let block = Block::around(base + bytes - 1).unwrap();
            assert_eq!((block.arena, block.base), (Arena::Stacks, base));
            assert!(!bases.contains(&base));
            bases.push(base);
        }
        assert_eq!(allocator.take(Arena::Heap, 0, 1 << 32, true), None);
    }
}
