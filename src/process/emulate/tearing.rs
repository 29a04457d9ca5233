//! Accesses that the processor may make in parts, and the order of those. The rules are in
//! [`crate::machine`]. Nobody can tell the parts of an access that does not race, so it stays whole.
//!
//! A torn load reads one part a step, and its instruction runs when the last is due. The parts of a
//! torn store join the write buffer as a group.

use iced_x86::{Instruction, Mnemonic};
use smallvec::SmallVec;

use super::Runner;
use crate::execution::{Bytes, Kind, Op};
use crate::isa::{Cpu, Flag, WideAccess};
use crate::process::events::{Remark, StepEnd, Stoppable};
use crate::process::memory::{Piece, WORD, may_be_stack};
use crate::process::thread::{RCX, RDI, RSI};

/// A string instruction's loads pass each other by at most this many bytes, far more than any
/// processor holds in flight.
const LOOK_AHEAD: u64 = 1 << 14;

pub(super) type Parts = SmallVec<[Op; 4]>;

/// What an instruction's accesses are part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WholeOperand {
    Plain(WideAccess),
    /// It comes as two accesses of these sizes, as 32 bytes and `long double` do.
    Double(u8, u8),
    /// A store after the instruction's first.
    Later,
    /// A repeated string instruction. If it copies, so many bytes of its source are left, and those
    /// lie below the present element if that is negative.
    String(i16),
}

impl Default for WholeOperand {
    fn default() -> Self {
        WholeOperand::Plain(WideAccess::Unpromised)
    }
}

impl WholeOperand {
    #[inline]
    pub fn of(instruction: &Instruction, cpu: &Cpu) -> Self {
        use Mnemonic::{Movsb, Movsd, Movsq, Movsw};
        let size = instruction.memory_size().size() as u64;
        if size == 32 {
            return WholeOperand::Double(16, 16);
        } else if size == 10 {
            return WholeOperand::Double(8, 2);
        } else if !(instruction.has_rep_prefix() && instruction.is_string_instruction()) {
            return WholeOperand::Plain(WideAccess::of(instruction, cpu.level));
        }
        // An element that the instruction has itself written is read after that.
        let left = size.saturating_mul(cpu.gpr[RCX]).min(cpu.gpr[RSI].abs_diff(cpu.gpr[RDI]));
        let copies = matches!(instruction.mnemonic(), Movsb | Movsw | Movsd | Movsq);
        let left = left.min(LOOK_AHEAD) as i16 * i16::from(copies);
        WholeOperand::String(if cpu.flag(Flag::Direction) { -left } else { left })
    }

    fn wide(self) -> WideAccess {
        if let WholeOperand::Plain(wide) = self { wide } else { WideAccess::Unpromised }
    }
}

impl Runner<'_> {
    pub(super) fn races(&self, op: Op) -> bool {
        let (policy, by) = (self.around.policy, self.accessor());
        let races = |it: Piece| policy.races(by, it.word) && !self.owns_page(it.word);
        Piece::split(self.key(op.address), op.size).any(races)
    }

    /// Whether the instruction is one that can be torn at all.
    #[inline]
    pub(super) fn may_tear(&self, op: Op) -> bool {
        op.address % WORD + u64::from(op.size) > WORD
            || !matches!(self.current.operand, WholeOperand::Plain(_))
    }

    fn second_half(&self, op: Op) -> Option<Op> {
        let address = op.address.wrapping_add(op.size.into());
        match self.current.operand {
            WholeOperand::Double(first, size) if first == op.size => {
                Some(Op { address, size, ..op })
            }
            _ => None,
        }
    }

    fn parts(&self, op: Op) -> impl Iterator<Item = Op> + use<> {
        self.around.process.setup.rules.parts(op, self.current.operand.wide())
    }

    /// Those of all that the instruction has yet to read, of which `op` is the first access.
    fn parts_to_load(&self, op: Op) -> Parts {
        let (policy, rules) = (self.around.policy, self.around.process.setup.rules);
        match self.current.operand {
            WholeOperand::String(left)
                if left.unsigned_abs() > op.size.into()
                    && !rules.orders_string_loads()
                    && (policy.next_part().is_some() || policy.ever_races(self.accessor())) =>
            {
                let start = op.bytes().end.wrapping_add_signed(left.into());
                let start = if left < 0 { start } else { op.address };
                let end = start.saturating_add(left.unsigned_abs().into());
                let part = |word: u64| {
                    let address = start.max(word * WORD);
                    Op { address, size: (end - address).min(WORD - address % WORD) as u8, ..op }
                };
                (start / WORD..end.div_ceil(WORD)).map(part).collect()
            }
            _ => {
                [op].into_iter().chain(self.second_half(op)).flat_map(|it| self.parts(it)).collect()
            }
        }
    }

    /// Reads just one part and ends the step, if other threads could come between the parts.
    pub(super) fn tear_load(&mut self, op: Op) -> Stoppable {
        if std::mem::replace(&mut self.current.has_loaded, true) || self.is_alone {
            return Ok(());
        }
        let (policy, parts) = (self.around.policy, self.parts_to_load(op));
        if parts.len() < 2 {
            return Ok(());
        }
        // Whether a part races goes by its key, which the mappings give.
        if !may_be_stack(op.address) {
            self.region(op.address)?;
        }
        let is_ordered = self.around.process.setup.rules.orders_parts();
        let any_races = is_ordered && parts.iter().any(|&part| self.races(part));
        let is_due = |part: Op| self.loaded_part(part).is_none() && (any_races || self.races(part));
        let due: SmallVec<[_; 4]> = (0..parts.len()).filter(|&at| is_due(parts[at])).collect();
        if due.len() < 2 || !policy.splits(false, true) {
            return Ok(());
        }
        self.synchronise()?;
        let index = match policy.next_part().map(usize::from) {
            _ if is_ordered => due[0],
            Some(index) if due.contains(&index) => index,
            _ => {
                self.other_choices = due.len() as u32 - 1;
                due[self.stint.choice.min(self.other_choices) as usize]
            }
        };
        let value = match parts[index] {
            Op { address, size, .. } if self.own.keeps(address, size) => {
                self.own.load_kept(address, size)
            }
            part => self.load_whole(Op { kind: Kind::Read, ..part })?,
        };
        if self.loaded_for != self.instructions {
            self.loaded.clear();
        }
        self.loaded.push(Bytes::of(parts[index], value));
        self.loaded.sort_unstable_by_key(|part| part.address);
        self.loaded_for = self.instructions + 1;
        (self.current.is_split, self.current.part) = (true, Some(index as u16));
        Err(StepEnd::Yielded)
    }

    fn loaded_part(&self, op: Op) -> Option<Bytes> {
        let loaded = self.loaded.iter().filter(|_| self.loaded_for == self.instructions);
        loaded.filter_map(|part| part.within(op.bytes())).find(|it| it.address == op.address)
    }

    /// A load of which earlier steps may have read some parts.
    pub(super) fn load_rest(&mut self, op: Op) -> Stoppable<u128> {
        let (mut rest, mut value) = (op, 0);
        while rest.size > 0 {
            let known = (0..rest.size).find_map(|skipped| {
                let address = rest.address.wrapping_add(skipped.into());
                self.loaded_part(Op { address, size: rest.size - skipped, ..op })
            });
            let next = match known {
                Some(known) if known.address == rest.address => known,
                _ => {
                    let size = known.map_or(rest.size, |it| (it.address - rest.address) as u8);
                    Bytes {
                        value: self.load_whole(Op { size, ..rest })?,
                        size,
                        ..Bytes::of(rest, 0)
                    }
                }
            };
            value |= next.value << (8 * (op.size - rest.size));
            (rest.address, rest.size) = (next.range().end, rest.size - next.size);
        }
        Ok(value)
    }

    /// Whether the store races, or any that it may pass or be passed by. If one of those skipped the
    /// buffer, no thread could be seen to miss it.
    pub(super) fn group_races(&mut self, op: Op) -> bool {
        let rules = self.around.process.setup.rules;
        let others_race = match self.current.operand {
            WholeOperand::Double(..) if !rules.orders_parts() => {
                self.second_half(op).is_some_and(|half| self.races(half))
            }
            WholeOperand::String(_) if !rules.orders_string_stores() => {
                self.around.policy.ever_races(self.accessor())
            }
            _ => return self.races(op),
        };
        self.remarks.add(Remark::GroupedStore);
        others_race || self.races(op)
    }

    /// The parts in which a store joins the buffer, unless it does so in order and whole.
    pub(super) fn tear_store(&mut self, op: Op) -> Option<Parts> {
        if !op.writes() || !self.may_tear(op) {
            return None;
        }
        let parts: Parts = self.parts(op).collect();
        let is_torn = parts.len() > 1 || self.has_unordered_stores();
        (is_torn && self.around.policy.splits(true, self.group_races(op))).then_some(parts)
    }

    fn has_unordered_stores(&self) -> bool {
        let rules = self.around.process.setup.rules;
        match self.current.operand {
            WholeOperand::Plain(_) => false,
            WholeOperand::Double(..) | WholeOperand::Later => !rules.orders_parts(),
            WholeOperand::String(_) => !rules.orders_string_stores(),
        }
    }

    /// Follows each instruction, part or element of a string that has run.
    #[inline]
    pub(super) fn end_parts(&mut self, cpu: &Cpu) {
        let repeats = cpu.rip == self.current.instruction;
        if self.task.unfinished.is_none() && !(repeats && self.has_unordered_stores()) {
            self.buffer.end_group();
        }
        if repeats && self.loaded_for == self.instructions {
            self.loaded_for += 1;
        }
    }
}
