//! A step's reads and writes of shared memory, and the rule for where a step ends.

use rustc_hash::{FxHashMap, FxHashSet};

use super::outcome::Traffic;
use super::own::OwnMemory;
use super::{Manner, Runner, Touch};
use crate::process::events::{Remark, StepEnd, Stoppable};
use crate::process::memory::{
    Bundle, BundleKey, KernelWord, Mappings, MemoryView, PAGE, Page, Persistence, Piece, WORD,
    bits, in_space, merge, outside_space,
};
use crate::process::pretence::Pretence;

/// The budget is consulted each time that the step has done this much, counted in words.
const EFFORT_A_CHECK: u64 = 1 << 14;
const EFFORT_A_PAGE: u64 = 64;

/// In a step that counts its PAUSEs and has written, each after so many is one.
const REREADS_AFTER_WORK: u32 = 16;

/// Tables that have grown past this are not kept for the next step.
const MOST_KEPT: usize = 1 << 10;

/// What a step knows of one shared word.
#[derive(Clone, Copy, Debug, Default)]
struct SeenWord {
    /// The bytes that were read from outside the step, and what they held.
    read: u8,
    before: u64,
    written: u8,
    now: u64,
}

/// A page of which the step has a copy.
#[derive(Clone, Copy, Debug)]
struct CopiedPage {
    copy: u32,
    is_written: bool,
    /// A bit for each kind of quiet touch that has been noted.
    touched: u8,
}

#[derive(Default)]
pub(super) struct Ledger {
    traffic: Traffic,
    words: FxHashMap<u64, SeenWord>,
    pages: FxHashMap<u64, CopiedPage>,
    /// Each that has been read or replaced, and whether it was replaced. No copied page is here.
    bundles: FxHashMap<u64, (Option<Bundle>, bool)>,
    touched: FxHashSet<Touch>,
    constants: FxHashSet<u64>,
    loans: FxHashSet<(u64, bool)>,
    accesses: usize,
    effort: u64,
    has_written: bool,
    /// Reads that it has made before, since it last did anything else with shared memory.
    rereads: u32,
    pub written_pages: usize,
    pub has_remapped: bool,
    pub event_bytes: usize,
}

impl Ledger {
    /// Leaves out the writes that only put back what the step had read.
    pub fn finish(&mut self, own: &mut OwnMemory, memory: &dyn MemoryView) -> Traffic {
        let is_large = self.touched.capacity().max(self.words.capacity()) > MOST_KEPT
            || self.pages.capacity().max(self.constants.capacity()) > MOST_KEPT
            || self.bundles.capacity().max(self.loans.capacity()) > MOST_KEPT;
        let mut traffic = std::mem::take(&mut self.traffic);
        let changes = self.words.drain().filter(|(_, seen)| {
            seen.written & !seen.read != 0 || (seen.before ^ seen.now) & bits(seen.written) != 0
        });
        traffic
            .outputs
            .extend(changes.map(|(word, it)| (Piece { word, bytes: it.written }, it.now)));
        let replaced = self.bundles.drain().filter(|(_, (_, is_replaced))| *is_replaced);
        traffic.bundles.extend(replaced.map(|(key, (bundle, _))| (key, bundle)));
        if self.written_pages > 0 {
            let mut copies: Vec<_> = own.copies.drain(..).map(Some).collect();
            for (&page, copied) in self.pages.iter().filter(|(_, copied)| copied.is_written) {
                let bytes = copies[copied.copy as usize].take();
                let changed = bytes.filter(|bytes| !Page::holds(memory.page(page), bytes));
                let bundle = |bytes| Some(Bundle::Page(Page::new(bytes)));
                traffic.bundles.extend(changed.map(|it| (BundleKey::Page(page).key(), bundle(it))));
            }
        }
        self.pages.clear();
        self.touched.clear();
        self.constants.clear();
        self.loans.clear();
        (self.accesses, self.effort, self.written_pages) = (0, 0, 0);
        (self.has_remapped, self.event_bytes) = (false, 0);
        (self.has_written, self.rereads) = (false, 0);
        if is_large {
            *self = Ledger::default();
        }
        traffic
    }

    pub fn bytes(&self) -> usize {
        let tables = self.touched.capacity() + self.words.capacity() + self.bundles.capacity();
        96 * tables + 32 * self.constants.capacity() + self.event_bytes
    }

    pub fn note_loan(&mut self, word: u64, fits: bool) {
        if self.loans.insert((word, fits)) {
            self.traffic.loans.push((word, fits));
        }
    }

    /// Counts an access that is made word by word.
    #[inline]
    pub fn sample(&mut self, address: u64) {
        if self.accesses.is_multiple_of(Traffic::SAMPLED) {
            self.traffic.samples.push(address);
        }
        self.accesses += 1;
    }
}

impl Runner<'_> {
    /// Ends the step here unless the current instruction may use shared memory.
    #[inline]
    pub(super) fn claim_turn(&self) -> Stoppable {
        let point = || self.calls.point(self.current.instruction);
        // The runtime's many accesses get a step of their own, which seldom has to be interleaved.
        let has_left_runtime = self.remarks.has(Remark::TrustedRuntime) && !self.calls.trusted();
        let is_past_wait = self.stint.wait.is_some_and(|points| !points.contains(&point()));
        if self.in_tail || has_left_runtime || is_past_wait {
            Err(StepEnd::Yielded)
        } else {
            Ok(())
        }
    }

    /// Makes the current instruction one that other threads can run just before and just after.
    pub(super) fn synchronise(&mut self) -> Stoppable {
        self.claim_turn()?;
        (self.current.synchronises, self.current.is_exposed) = (true, !self.is_alone);
        Ok(())
    }

    #[inline]
    fn exert(&mut self, effort: u64) -> Stoppable {
        self.ledger.effort += effort;
        if self.ledger.effort >= EFFORT_A_CHECK {
            self.ledger.effort = 0;
            self.spend(0)?;
        }
        Ok(())
    }

    fn touch(&mut self, piece: Piece, writes: bool, may_race: bool) -> Stoppable {
        self.exert(1)?;
        if self.is_alone {
            return Ok(());
        }
        let (by, manner) = (self.accessor(), self.current.manner);
        let (races, trusted) = match manner {
            Manner::Usual => {
                self.claim_turn()?;
                (
                    self.current.synchronises
                        || may_race && self.around.policy.races(by, piece.word),
                    by.trusted,
                )
            }
            Manner::Glance => (true, false),
            Manner::Snapshot => (true, self.around.process.setup.trust_runtime),
        };
        let instruction = by.instruction;
        let point = self.calls.point(instruction);
        let touch = Touch { piece, writes, quiet: !races, trusted, instruction, point };
        if self.ledger.touched.insert(touch) {
            self.ledger.traffic.touches.push(touch);
            self.ledger.rereads = 0;
        } else if manner == Manner::Usual && !self.current.synchronises {
            self.note_repeat(writes);
        }
        self.ledger.has_written |= writes;
        if manner == Manner::Usual {
            self.current.is_exposed |= races || (self.is_interruptible && !trusted);
            if trusted {
                self.remarks.add(Remark::TrustedRuntime);
            }
            if trusted && self.is_interruptible {
                self.remarks.pretend(Pretence::UnbrokenRuntime);
            }
        }
        Ok(())
    }

    /// A step that only reads the same words is likely to be spinning.
    #[inline]
    fn note_repeat(&mut self, writes: bool) {
        self.ledger.rereads = if writes { 0 } else { self.ledger.rereads + 1 };
        self.is_cut_short |= self.has_spun();
        let has_done_its_work = self.ledger.has_written && self.ledger.rereads > REREADS_AFTER_WORK;
        if has_done_its_work && self.stint.most_pauses.is_some() {
            self.pause(1);
        }
    }

    #[inline]
    pub(super) fn has_spun(&self) -> bool {
        self.stint.most_rereads.is_some_and(|most| self.ledger.rereads > most)
    }

    #[inline]
    pub(super) fn owns_page(&self, address: u64) -> bool {
        let page = address / PAGE * PAGE;
        !KernelWord::is_hidden(page)
            && self.around.policy.owns_page(page)
            && (self.is_alone || self.around.process.setup.may_own_page(page))
    }

    /// Whether a read may take the key's value from the image. That is then relied on.
    pub(super) fn rely_on_constant(&mut self, key: u64) -> bool {
        let Ledger { words, bundles, constants, traffic, .. } = &mut *self.ledger;
        let is_constant = self.around.policy.is_constant(key)
            && !words.contains_key(&key)
            && !bundles.contains_key(&key);
        if is_constant && constants.insert(key) {
            traffic.constants.push(key);
        }
        is_constant
    }

    /// An access that lies partly in a lent word of the thread's stack may have pieces that are its own.
    #[inline]
    pub(super) fn own_piece(&mut self, piece: Piece) -> Option<Piece> {
        let word = outside_space(piece.word);
        let is_here = self.own.is_on_stack(word) && in_space(self.task.process, word) == piece.word;
        (is_here && self.own.keeps(word, WORD as u8)).then_some(Piece { word, ..piece })
    }

    /// The word, of which only the piece's bytes are meaningful.
    pub(super) fn read_shared(&mut self, piece: Piece) -> Stoppable<u64> {
        if let Some(own) = self.own_piece(piece) {
            return Ok(self.own.load_piece(own));
        } else if self.owns_page(piece.word) {
            return Ok(u64::from_le_bytes(*self.owned_word(piece.word, false)?));
        }
        self.check_borrowing(piece.word)?;
        self.touch(piece, false, true)?;
        let seen = self.ledger.words.entry(piece.word).or_default();
        let unknown = piece.bytes & !seen.read & !seen.written;
        if unknown != 0 {
            let value = self.around.memory.word(piece.word) & bits(unknown);
            (seen.read, seen.before, seen.now) =
                (seen.read | unknown, seen.before | value, seen.now | value);
            self.ledger.traffic.inputs.push(Piece { bytes: unknown, ..piece });
        }
        Ok(seen.now)
    }

    pub(super) fn write_shared(&mut self, piece: Piece, value: u64) -> Stoppable {
        if let Some(own) = self.own_piece(piece) {
            self.own.store_piece(own, value);
        } else if self.owns_page(piece.word) {
            let word = self.owned_word(piece.word, true)?;
            *word = merge(u64::from_le_bytes(*word), piece.bytes, value).to_le_bytes();
        } else {
            self.check_borrowing(piece.word)?;
            self.touch(piece, true, true)?;
            self.own.forget_constant(piece.word);
            let seen = self.ledger.words.entry(piece.word).or_default();
            seen.written |= piece.bytes;
            seen.now = merge(seen.now, piece.bytes, value);
        }
        self.current.has_written = true;
        Ok(())
    }

    /// Writes a word as the last thing that a step does, even after its racing access.
    /// No turn is owed to other threads first: they could only use the word unharmed.
    pub(super) fn write_in_tail(&mut self, word: u64, value: u64) -> Stoppable {
        self.exert(1)?;
        let (piece, instruction) = (Piece::whole(word), self.current.instruction);
        let point = self.calls.point(instruction);
        let touch = Touch { piece, writes: true, quiet: false, trusted: false, instruction, point };
        self.ledger.traffic.touches.push(touch);
        let seen = self.ledger.words.entry(word).or_default();
        (seen.written, seen.now) = (u8::MAX, value);
        Ok(())
    }

    fn owned_word(&mut self, word: u64, writes: bool) -> Stoppable<&mut [u8; WORD as usize]> {
        let copy = self.take_page(word / PAGE * PAGE, writes)?;
        Ok(&mut self.own.copies[copy as usize].as_chunks_mut().0[(word % PAGE / WORD) as usize])
    }

    /// Returns the index of the step's copy of a page that it owns.
    pub(super) fn take_page(&mut self, page: u64, writes: bool) -> Stoppable<u32> {
        let key = BundleKey::Page(page).key();
        let kind = 1 << (u8::from(writes) + 2 * u8::from(self.calls.trusted()));
        let known = self.ledger.pages.get(&page).copied();
        match known {
            Some(it) if it.touched & kind != 0 && !self.current.synchronises => {
                self.claim_turn()?
            }
            // A write keeps the rest of the page, and opens a window that can be read through.
            _ if writes => [false, true]
                .into_iter()
                .try_for_each(|it| self.touch(Piece::whole(key), it, false))?,
            _ => self.touch(Piece::whole(key), false, false)?,
        }
        let mut copied = match known {
            Some(copied) => copied,
            None => {
                let replaced = self.ledger.bundles.remove(&key);
                self.ledger.traffic.inputs.push(Piece::whole(key));
                let copy = self.copy_page(match &replaced {
                    Some((Some(Bundle::Page(page)), _)) => Some(page),
                    Some(_) => None,
                    None => self.around.memory.page(page),
                })?;
                self.ledger.written_pages += usize::from(replaced.is_some());
                CopiedPage { copy, is_written: replaced.is_some(), touched: 0 }
            }
        };
        self.ledger.written_pages += usize::from(writes && !copied.is_written);
        copied.is_written |= writes;
        copied.touched |= kind;
        self.ledger.pages.insert(page, copied);
        Ok(copied.copy)
    }

    /// Returns the index of the step's copy of a page that cannot change.
    pub(super) fn take_constant_page(&mut self, page: u64) -> Stoppable<u32> {
        if let Some(copied) = self.ledger.pages.get(&page) {
            return Ok(copied.copy);
        }
        let copy = self.copy_page(self.around.process.page(page))?;
        self.ledger.pages.insert(page, CopiedPage { copy, is_written: false, touched: 0 });
        Ok(copy)
    }

    fn copy_page(&mut self, page: Option<&Page>) -> Stoppable<u32> {
        self.exert(EFFORT_A_PAGE)?;
        self.own.copies.push(Page::copy(page));
        Ok(self.own.copies.len() as u32 - 1)
    }

    /// Replaces all of a page. `None` is zeros.
    pub(super) fn set_page(&mut self, address: u64, page: Option<Page>) -> Stoppable {
        if !self.owns_page(address) {
            return (address..address + PAGE).step_by(WORD as usize).try_for_each(|word| {
                self.ledger.sample(word);
                self.write_shared(Piece::whole(word), page.as_ref().map_or(0, |it| it.word(word)))
            });
        }
        self.ledger.pages.remove(&address);
        self.own.close_windows();
        self.write_bundle(BundleKey::Page(address).key(), page.map(Bundle::Page), false)
    }

    pub(super) fn set_mappings(&mut self, address: u64, mappings: Mappings) -> Stoppable {
        let bundle = Bundle::Mappings(mappings.into());
        let key = in_space(self.task.process, BundleKey::Mappings(address).key());
        self.write_bundle(key, Some(bundle), true)?;
        self.aliases.clear();
        self.ledger.has_remapped = true;
        self.own.close_windows();
        Ok(())
    }

    /// Any bundle but a page.
    pub(super) fn read_bundle(&mut self, key: u64) -> Stoppable<Option<Bundle>> {
        self.touch(Piece::whole(key), false, true)?;
        let (bundle, _) = self.ledger.bundles.entry(key).or_insert_with(|| {
            self.ledger.traffic.inputs.push(Piece::whole(key));
            (self.around.memory.bundle(key).cloned(), false)
        });
        Ok(bundle.clone())
    }

    /// Changes what has persisted in place, with no turn for other threads unless that races.
    pub(super) fn edit_persistence(&mut self, change: impl FnOnce(&mut Persistence)) -> Stoppable {
        let key = BundleKey::Persistence.key();
        drop(self.read_bundle(key)?);
        self.touch(Piece::whole(key), true, true)?;
        let (bundle, is_replaced) = self.ledger.bundles.entry(key).or_default();
        if let Bundle::Persistence(it) =
            bundle.get_or_insert_with(|| Bundle::Persistence(Default::default()))
        {
            change(std::sync::Arc::make_mut(it));
        }
        (*is_replaced, self.current.has_written) = (true, true);
        Ok(())
    }

    pub(super) fn write_bundle(
        &mut self,
        key: u64,
        bundle: Option<Bundle>,
        may_race: bool,
    ) -> Stoppable {
        self.touch(Piece::whole(key), true, may_race)?;
        self.ledger.bundles.insert(key, (bundle, true));
        self.last_region = None;
        self.current.has_written = true;
        Ok(())
    }
}
