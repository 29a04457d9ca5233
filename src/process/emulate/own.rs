//! The memory that a step reads and writes in place: its thread's stack, and copies of pages.
//!
//! An access that is answered here leaves no trace in the step's traffic. That is sound for a word of
//! the stack because the policy says that it is not lent. It is sound for a page because a window on
//! it opens only after an access by the plain path, which noted the whole page and checked the whole
//! window, and because windows close whenever that access would come out differently. The same goes for
//! the constant words that it has lately read.

use std::ops::Range;

use crate::isa::{Bus, Fence, Flush, Hint, QuickBus};
use crate::process::memory::{PAGE, PageBytes, Piece, WORD, bits};
use crate::process::thread::{RED_ZONE, Stack};

/// The stack is made ready this many words further than it is known to go.
const SPARE_WORDS: usize = 16;

const WINDOWS: usize = 1024;
const CONSTANTS: usize = 64;

/// What a step knows of a word of its stack.
#[derive(Clone, Copy, Default)]
#[repr(align(4))]
struct WordMarks {
    /// The bytes that it has read before writing them, and those that it has written.
    used: u8,
    written: u8,
    is_lent: bool,
}

/// Addresses within one page that may be accessed with no more ado.
#[derive(Clone, Copy, Default)]
struct Window {
    start: u64,
    /// How many bytes from the start.
    readable: u16,
    writable: u16,
    copy: u32,
}

pub(super) struct OwnMemory {
    addresses: Range<u64>,
    /// Equally long, from the top down, and never into the guard page.
    words: Vec<u64>,
    marks: Vec<WordMarks>,
    /// The indices of the lent words that `marks` does not yet hold. `None` if all words are lent.
    lent: Option<Vec<usize>>,
    lowest_lent: u64,
    reach: usize,
    stack_pointer: u64,
    windows: Box<[Window; WINDOWS]>,
    open_windows: Vec<u16>,
    /// By address, modulo their number: a word and its value. Only those with a bit are valid.
    constants: [(u64, u64); CONSTANTS],
    known_constants: u64,
    pub copies: Vec<Box<PageBytes>>,
}

impl Default for OwnMemory {
    fn default() -> Self {
        OwnMemory {
            addresses: 0..0,
            marks: Vec::new(),
            lent: None,
            lowest_lent: u64::MAX,
            reach: 0,
            stack_pointer: 0,
            words: Vec::new(),
            windows: Box::new([Window::default(); WINDOWS]),
            open_windows: Vec::new(),
            constants: [(0, 0); CONSTANTS],
            known_constants: 0,
            copies: Vec::new(),
        }
    }
}

impl OwnMemory {
    pub fn begin(&mut self, stack: &Stack, lent: Option<&[u64]>) {
        (self.addresses, self.reach) = (stack.addresses.clone(), stack.reach);
        self.words.clone_from(&stack.words);
        self.marks.clear();
        self.lowest_lent = lent.and_then(<[u64]>::first).map_or(u64::MAX, |&word| word);
        self.lent = lent.map(|lent| lent.iter().map(|&word| self.index(word)).collect());
        self.extend_stack(stack.words.len().max(stack.reach));
    }

    pub fn finish(&mut self, stack: &mut Stack) {
        self.close_windows();
        self.copies.clear();
        let length = self.words.iter().rposition(|&word| word != 0).map_or(0, |at| at + 1);
        stack.words.clear();
        stack.words.reserve_exact(length);
        stack.words.extend_from_slice(&self.words[..length]);
        stack.reach = self.reach;
    }

    pub fn stack_usage(&self) -> impl ExactSizeIterator<Item = (u8, u8)> + Clone {
        self.marks.iter().map(|marks| (marks.used, marks.written))
    }

    pub fn marks_at(&self, index: usize) -> (u8, u8) {
        (self.marks[index].used, self.marks[index].written)
    }

    pub fn set_marks_at(&mut self, index: usize, (used, written): (u8, u8)) {
        self.marks[index] = WordMarks { used, written, ..self.marks[index] };
    }

    pub fn stack_pages(&self) -> usize {
        self.words.len() / (PAGE / WORD) as usize
    }

    pub fn bytes(&self) -> usize {
        self.copies.len() * PAGE as usize + 12 * self.words.len()
    }

    #[inline(always)]
    pub fn index(&self, address: u64) -> usize {
        (self.addresses.end.wrapping_sub(1).wrapping_sub(address) / WORD) as usize
    }

    fn extend_stack(&mut self, words: usize) {
        let room = (self.addresses.end - self.addresses.start).saturating_sub(PAGE) / WORD;
        let length = (words + SPARE_WORDS).min(room as usize).max(self.words.len());
        let OwnMemory { words, marks, lent, .. } = self;
        words.resize(length, 0);
        marks.resize(length, WordMarks { is_lent: lent.is_none(), ..WordMarks::default() });
        // The words were in order, so the nearest to the top is last.
        while let Some(index) = lent.as_mut().and_then(|it| it.pop_if(|index| *index < length)) {
            marks[index].is_lent = true;
        }
    }

    #[inline(always)]
    pub fn is_on_stack(&self, address: u64) -> bool {
        self.addresses.contains(&address)
    }

    pub fn addresses(&self) -> Range<u64> {
        self.addresses.clone()
    }

    #[inline(always)]
    pub fn has_lent_below(&self, address: u64) -> bool {
        self.lowest_lent < address
    }

    /// Takes every word from here up for lent, in this step.
    pub fn lend_from(&mut self, address: u64) {
        let words = self.index(address) + 1;
        self.extend_stack(words);
        self.marks.iter_mut().take(words).for_each(|marks| marks.is_lent = true);
    }

    /// Takes one word for lent, in this step. Returns whether it was not.
    pub fn lend_word(&mut self, word: u64, clears: bool) -> bool {
        let was_own = self.keeps(word, WORD as u8);
        if was_own {
            if clears {
                self.store_piece(Piece::whole(word), 0);
            }
            let index = self.index(word);
            self.marks[index].is_lent = true;
            self.lowest_lent = self.lowest_lent.min(word);
        }
        was_own
    }

    pub fn read_whole_stack(&mut self) -> Stack {
        for marks in self.marks.iter_mut().filter(|marks| !marks.is_lent) {
            marks.used |= !marks.written;
        }
        Stack { addresses: self.addresses(), words: self.words.clone(), reach: self.reach }
    }

    /// No return will clear what has been written so far.
    pub fn forget_reach(&mut self) {
        self.reach = 0;
    }

    pub fn is_in_guard_page(&self, address: u64) -> bool {
        self.is_on_stack(address) && address - self.addresses.start < PAGE
    }

    /// Whether all the bytes are the thread's own part of its stack.
    #[inline]
    pub fn keeps(&mut self, address: u64, size: u8) -> bool {
        if !self.is_on_stack(address)
            || address + u64::from(size) > self.addresses.end
            || self.is_in_guard_page(address)
        {
            return false;
        }
        if self.index(address) >= self.words.len() {
            self.extend_stack(self.index(address) + 1);
        }
        let is_own = |word| self.marks.get(self.index(word)).is_some_and(|it| !it.is_lent);
        Piece::split(address, size).all(|piece| is_own(piece.word))
    }

    /// Only for bytes that it [keeps](Self::keeps).
    pub fn load_kept(&mut self, address: u64, size: u8) -> u128 {
        let part = |piece: Piece| piece.placed(address, self.read_word(piece).unwrap_or(0));
        Piece::split(address, size).map(part).sum()
    }

    pub fn store_kept(&mut self, address: u64, size: u8, value: u128) {
        for piece in Piece::split(address, size) {
            self.write_word(address, piece, piece.part_of(address, value));
        }
    }

    /// The same for a piece of a word, whose other bytes are not meaningful.
    pub fn load_piece(&mut self, piece: Piece) -> u64 {
        self.read_word(piece).unwrap_or(0)
    }

    pub fn store_piece(&mut self, piece: Piece, value: u64) {
        self.write_word(piece.word, piece, value);
    }

    #[inline(always)]
    fn read_word(&mut self, piece: Piece) -> Option<u64> {
        let index = self.index(piece.word);
        let marks = self.marks.get_mut(index).filter(|marks| !marks.is_lent)?;
        marks.used |= piece.bytes & !marks.written;
        self.words.get(index).copied()
    }

    #[inline(always)]
    fn write_word(&mut self, address: u64, piece: Piece, value: u64) -> Option<()> {
        let index = self.index(piece.word);
        self.marks.get_mut(index).filter(|marks| !marks.is_lent)?.written |= piece.bytes;
        let word = self.words.get_mut(index)?;
        let changed = if piece.bytes == u8::MAX { u64::MAX } else { bits(piece.bytes) };
        *word = *word & !changed | value & changed;
        if index >= self.reach && address + RED_ZONE >= self.stack_pointer {
            self.reach = index + 1;
        }
        Some(())
    }

    /// A return has taken its address from `stack_pointer`. If it ends a call, the frame is cleared,
    /// so that threads do not differ by their litter.
    #[inline(always)]
    pub fn leave_frame(&mut self, stack_pointer: u64, ends_call: bool) {
        let kept = self.index(stack_pointer);
        let left = self.words.get_mut(kept..self.reach).zip(self.marks.get_mut(kept..self.reach));
        if let Some((words, marks)) = left.filter(|_| ends_call) {
            for (word, marks) in words.iter_mut().zip(marks).filter(|it| !it.1.is_lent) {
                (*word, marks.written) = (0, u8::MAX);
            }
        }
        self.reach = kept;
    }

    /// `addresses` lie in the page whose copy this is.
    pub fn open_window(&mut self, addresses: Range<u64>, copy: u32, is_writable: bool) {
        let (slot, readable) = (slot(addresses.start), (addresses.end - addresses.start) as u16);
        if self.windows[slot].start == 0 {
            self.open_windows.push(slot as u16);
        }
        let writable = if is_writable { readable } else { 0 };
        self.windows[slot] = Window { start: addresses.start, readable, writable, copy };
    }

    pub fn keep_constant(&mut self, word: u64, value: u64) {
        self.constants[constant_slot(word)] = (word, value);
        self.known_constants |= 1 << constant_slot(word);
    }

    pub fn forget_constant(&mut self, word: u64) {
        self.known_constants &= !(1 << constant_slot(word));
    }

    #[inline(always)]
    fn constant(&self, address: u64) -> Option<u64> {
        let (word, value) = self.constants[constant_slot(address)];
        let is_known = self.known_constants >> constant_slot(address) & 1 == 1;
        (is_known && word == address / WORD * WORD).then_some(value)
    }

    pub fn close_windows_on(&mut self, addresses: Range<u64>) {
        self.known_constants = 0;
        if addresses.end - addresses.start > PAGE {
            return self.close_windows();
        }
        let window = &mut self.windows[slot(addresses.start)];
        (window.readable, window.writable) = (0, 0);
    }

    #[inline]
    pub fn close_windows(&mut self) {
        self.known_constants = 0;
        for slot in self.open_windows.drain(..) {
            self.windows[usize::from(slot)] = Window::default();
        }
    }

    #[inline(always)]
    fn through_window(&mut self, address: u64, size: u8, writes: bool) -> Option<&mut [u8]> {
        let window = &self.windows[slot(address)];
        let length = u64::from(if writes { window.writable } else { window.readable });
        let last = length.checked_sub(size.into())?;
        if address.wrapping_sub(window.start) > last {
            return None;
        }
        let start = (address % PAGE) as usize;
        self.copies.get_mut(window.copy as usize)?.get_mut(start..start + usize::from(size))
    }
}

/// Large blocks are aligned, so the low bits alone would give the same slot to each one's start.
#[inline(always)]
fn slot(address: u64) -> usize {
    ((address / PAGE).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - WINDOWS.ilog2())) as usize
}

#[inline(always)]
fn constant_slot(address: u64) -> usize {
    (address / WORD) as usize % CONSTANTS
}

/// The part of a word that an access is, unless it spans more than one.
#[inline(always)]
fn single_piece(address: u64, size: u8) -> Option<Piece> {
    let bytes = if size == 8 { u8::MAX } else { (((1u32 << size) - 1) << (address % WORD)) as u8 };
    (address % WORD + u64::from(size) <= WORD).then_some(Piece { word: address, bytes })
}

/// The access needs the plain path.
pub(super) struct NotOwn;

impl Bus for OwnMemory {
    type Stop = NotOwn;

    #[inline(always)]
    fn load(&mut self, address: u64, size: u8) -> Result<u128, NotOwn> {
        let part = |word: u64| {
            let unused = 64 - 8 * u32::from(size);
            u128::from(word >> (8 * (address % WORD)) << unused >> unused)
        };
        let piece = single_piece(address, size);
        if let Some(word) = piece.and_then(|piece| self.read_word(piece)) {
            return Ok(part(word));
        }
        let Some(bytes) = self.through_window(address, size, false) else {
            return piece.and_then(|_| self.constant(address)).map(part).ok_or(NotOwn);
        };
        let mut value = [0; 16];
        value[..size.into()].copy_from_slice(bytes);
        Ok(u128::from_le_bytes(value))
    }

    #[inline(always)]
    fn store(&mut self, address: u64, size: u8, value: u128, hint: Hint) -> Result<(), NotOwn> {
        let placed = (value as u64) << (8 * (address % WORD));
        if single_piece(address, size).and_then(|it| self.write_word(address, it, placed)).is_some()
        {
            return Ok(());
        }
        let bytes = self.through_window(address, size, true).filter(|_| hint == Hint::Temporal);
        bytes.ok_or(NotOwn)?.copy_from_slice(&value.to_le_bytes()[..size.into()]);
        Ok(())
    }

    fn update(&mut self, _: u64, _: u8, _: impl FnOnce(u128) -> u128) -> Result<u128, NotOwn> {
        Err(NotOwn)
    }

    fn fence(&mut self, _: Fence) -> Result<(), NotOwn> {
        Err(NotOwn)
    }

    fn flush(&mut self, _: u64, _: Flush) -> Result<(), NotOwn> {
        Err(NotOwn)
    }
}

impl QuickBus for OwnMemory {
    #[inline(always)]
    fn note_stack_pointer(&mut self, stack_pointer: u64) {
        self.stack_pointer = stack_pointer;
    }
}
