//! A step's reads and writes of shared words, and the rule for where a step ends.

use super::layout::{KernelWord, Piece, bits, merge};
use super::outcome::{End, Touch};
use super::step::{Step, Stop};

/// What a step knows of one shared word.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Seen {
    /// The bytes that were read from outside the step, and what they held.
    read: u8,
    before: u64,
    written: u8,
    now: u64,
}

impl Step<'_> {
    /// Ends the step here unless the current instruction may use shared memory.
    pub fn claim_turn(&self) -> Stop {
        let is_past_wait = |points: &[_]| !points.contains(&self.point());
        // The runtime's many accesses get a step of their own, which seldom has to be interleaved.
        let has_left_runtime = self.notes.trusted_runtime && !self.thread.calls.trusted();
        if self.in_tail || has_left_runtime || self.wait.is_some_and(is_past_wait) {
            return Err(End::Yielded);
        }
        Ok(())
    }

    /// Makes the current instruction one that other threads can run just before and just after.
    pub fn synchronise(&mut self) -> Stop {
        self.claim_turn()?;
        self.synchronises = true;
        self.is_last = !self.is_booting();
        Ok(())
    }

    fn point(&self) -> u64 {
        self.thread.calls.point(self.instruction)
    }

    fn touch(&mut self, piece: Piece, writes: bool) -> Stop {
        if self.is_booting() {
            return Ok(());
        }
        self.claim_turn()?;
        let (instruction, point, trusted) =
            (self.instruction, self.point(), self.thread.calls.trusted());
        let quiet =
            !self.synchronises && !self.process.sharing.races(instruction, piece.word, trusted);
        let touch = Touch { piece, writes, quiet, trusted, instruction, point };
        self.touches.extend(self.touched.insert(touch).then_some(touch));
        self.is_last |= !quiet;
        self.notes.trusted_runtime |= trusted;
        Ok(())
    }

    /// The word, of which only the piece's bytes are meaningful.
    pub fn read_shared(&mut self, piece: Piece) -> Stop<u64> {
        self.touch(piece, false)?;
        let is_booting = self.is_booting();
        let seen = self.seen.entry(piece.word).or_default();
        let unknown = piece.bytes & !seen.read & !seen.written;
        if unknown != 0 {
            let word = (self.changed)(piece.word);
            let value =
                word.unwrap_or_else(|| self.process.first_value(piece.word)) & bits(unknown);
            (seen.read, seen.before, seen.now) =
                (seen.read | unknown, seen.before | value, seen.now | value);
            if !is_booting {
                self.inputs.push((Piece { bytes: unknown, ..piece }, value));
            }
        }
        Ok(seen.now)
    }

    pub fn write_shared(&mut self, piece: Piece, value: u64) -> Stop {
        self.touch(piece, true)?;
        let seen = self.seen.entry(piece.word).or_default();
        seen.written |= piece.bytes;
        seen.now = merge(seen.now, piece.bytes, value);
        self.has_written = true;
        Ok(())
    }

    pub fn read_kernel(&mut self, word: KernelWord) -> Stop<u64> {
        self.read_shared(Piece::whole(word.address()))
    }

    pub fn write_kernel(&mut self, word: KernelWord, value: u64) -> Stop {
        self.write_shared(Piece::whole(word.address()), value)
    }

    /// The writes, without those that only put back what the step had read.
    pub fn outputs(&self) -> Vec<(Piece, u64)> {
        let changes = self.seen.iter().filter(|(_, seen)| {
            seen.written & !seen.read != 0 || (seen.before ^ seen.now) & bits(seen.written) != 0
        });
        changes.map(|(&word, seen)| (Piece { word, bytes: seen.written }, seen.now)).collect()
    }
}
