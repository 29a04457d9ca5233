//! The emulated address space. An address depends only on what one thread has done, so schedules
//! that differ in nothing else reach equal states.

use std::ops::Range;

use smallvec::SmallVec;

/// The main thread is 0. The others are numbered as the search first meets them.
pub(crate) type ThreadId = u8;

pub(crate) const WORD: u64 = 8;
pub(super) const PAGE: u64 = 4096;

/// Where a position-independent executable is put.
pub(super) const EXECUTABLE: u64 = 0x1000_0000_0000;
pub(super) const PROGRAM_BREAK: Range<u64> = 0x1800_0000_0000..0x1800_4000_0000;
/// Mapped files, the dynamic loader first.
pub(super) const FILES: u64 = 0x2000_0000_0000;
pub(super) const PERSISTENT_FILES: u64 = 0x3000_0000_0000;
pub(super) const PERSISTENT_FILE_BYTES: u64 = 1 << 32;
pub(super) const MAIN_STACK: Range<u64> = 0x3fff_ff00_0000..0x3fff_ff80_0000;
/// A recovery function returns here.
pub(super) const RECOVERED: u64 = MAIN_STACK.end + PAGE;

/// From here on an address is made of an arena, a thread, a size class and an offset.
pub(super) const ARENAS: u64 = 1 << 46;
const ARENA_SHIFT: u32 = 44;
const THREAD_SHIFT: u32 = 36;
const CLASS_SHIFT: u32 = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Arena {
    Heap,
    Mappings,
    Stacks,
}

/// A naturally aligned run of `2^class` bytes in an arena, so any address tells its block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub arena: Arena,
    pub base: u64,
    class: u32,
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

    fn class_for(bytes: u64) -> Option<u32> {
        Some(bytes.checked_next_power_of_two()?.ilog2().max(Self::SMALLEST_CLASS))
    }
}

/// What one thread has taken from the arenas.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Allocator {
    taken: SmallVec<[((Arena, u8), u32); 4]>,
    /// Blocks that this thread may hand out again, the most recently freed last.
    freed: Vec<u64>,
}

impl Allocator {
    pub fn take(&mut self, arena: Arena, thread: ThreadId, bytes: u64) -> Option<u64> {
        let least = Block::class_for(bytes)?;
        let fits = |&base: &u64| Block::around(base) == Some(Block { arena, base, class: least });
        if let Some(at) = self.freed.iter().rposition(fits) {
            return Some(self.freed.remove(at));
        }
        (least..=CLASS_SHIFT).find_map(|class| {
            let taken = self.taken((arena, class as u8));
            let offset = u64::from(*taken) << class;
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

/// The kernel keeps its state in words that the program cannot address, so the search treats it
/// like any other shared memory.
#[derive(Clone, Copy, Debug)]
pub(super) enum KernelWord {
    /// The size of the block at this address, and whether it has been freed.
    BlockStatus(u64),
    /// A bit for each thread that sleeps on the futex at this address, 64 threads a word.
    Sleepers(u64, u8),
    /// Which file a descriptor names.
    Descriptor(u64),
    Position(u64),
    PersistentFileSize(u64),
    ProgramBreak,
    /// Names what has and has not persisted.
    Persistence,
}

impl KernelWord {
    const SPACE: u64 = 1 << 63;

    pub fn address(self) -> u64 {
        let (table, key) = match self {
            Self::BlockStatus(base) => (0, base),
            Self::Sleepers(futex, word) => (1, futex << 2 | u64::from(word)),
            Self::Descriptor(descriptor) => (2, descriptor),
            Self::Position(descriptor) => (3, descriptor),
            Self::PersistentFileSize(file) => (4, file),
            Self::ProgramBreak => (5, 0),
            Self::Persistence => (6, 0),
        };
        Self::SPACE | table << 56 | (key % (1 << 52)) << 3
    }

    pub fn is_at(address: u64) -> bool {
        address >= Self::SPACE
    }
}

/// Some of the bytes of one aligned word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Piece {
    pub word: u64,
    /// A bit for each byte.
    pub bytes: u8,
}

impl Piece {
    pub fn whole(word: u64) -> Self {
        Piece { word, bytes: u8::MAX }
    }

    /// The words that an access of up to 16 bytes touches.
    #[inline]
    pub fn split(address: u64, size: u8) -> impl Iterator<Item = Piece> + Clone {
        let (first, offset) = (address & !(WORD - 1), address % WORD);
        let bytes = ((1u32 << size) - 1) << offset;
        (0..(offset + u64::from(size)).div_ceil(WORD)).map(move |index| Piece {
            word: first.wrapping_add(index * WORD),
            bytes: (bytes >> (8 * index)) as u8,
        })
    }

    /// This piece's share of a value stored at `address`.
    #[inline]
    pub fn part_of(self, address: u64, value: u128) -> u64 {
        let part = match self.word.checked_sub(address) {
            Some(ahead) => value >> (8 * ahead),
            None => value << (8 * (address - self.word)),
        };
        part as u64 & bits(self.bytes)
    }

    /// What this piece of a word adds to a value loaded from `address`.
    #[inline]
    pub fn placed(self, address: u64, word: u64) -> u128 {
        let part = u128::from(word & bits(self.bytes));
        match self.word.checked_sub(address) {
            Some(ahead) => part << (8 * ahead),
            None => part >> (8 * (address - self.word)),
        }
    }
}

/// Widens a bit for each byte to eight.
#[inline]
pub(crate) fn bits(bytes: u8) -> u64 {
    const TABLE: [u64; 256] = {
        let mut table = [0; 256];
        let mut bytes = 1;
        while bytes < 256 {
            table[bytes] = table[bytes >> 1] << 8 | if bytes & 1 == 1 { 0xff } else { 0 };
            bytes += 1;
        }
        table
    };
    TABLE[usize::from(bytes)]
}

/// `old`, with the given bytes taken from `new`.
#[inline]
pub(crate) fn merge(old: u64, bytes: u8, new: u64) -> u64 {
    old & !bits(bytes) | new & bits(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_carry_a_value_at_any_alignment() {
        let value = u128::from_le_bytes(std::array::from_fn(|index| index as u8 + 1));
        for (address, size) in (64..72).flat_map(|address| (1..=16).map(move |n| (address, n))) {
            let round_trip = |piece: Piece| piece.placed(address, piece.part_of(address, value));
            let loaded: u128 = Piece::split(address, size).map(round_trip).sum();
            assert_eq!(loaded, value & u128::MAX >> (128 - 8 * u32::from(size)));
        }
    }

    #[test]
    fn every_address_of_a_block_finds_it() {
        let mut allocator = Allocator::default();
        let mut bases = Vec::new();
        for bytes in [1, 128, 129, 1 << 30, 1 << 30, 1 << 30] {
            let base = allocator.take(Arena::Stacks, 255, bytes).unwrap();
            let block = Block::around(base + bytes - 1).unwrap();
            assert_eq!((block.arena, block.base), (Arena::Stacks, base));
            assert!(!bases.contains(&base));
            bases.push(base);
        }
        assert_eq!(allocator.take(Arena::Heap, 0, 1 << 32), None);
    }
}
