//! What a test asks: which parts of a state are observed, and the filter and condition on them.

use std::ops::Range;

use super::{Layout, register_value};
use crate::execution::Proc;
use crate::isa::Cpu;
use crate::litmus::{Observable, Place, Type};

/// Added to an observed value that is an address, so that addresses sort after numbers.
const POINTER: i128 = 1 << 100;

/// Where one observed value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Register(Proc, Observable),
    Memory(u64),
    /// herd7's tests name RIP and the segment registers, which keep their initial values.
    Constant(u128),
}

/// One number in a state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub origin: Origin,
    pub declared: Type,
}

/// An observed place. An array has several slots.
#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub place: Place,
    pub slots: Range<usize>,
    pub is_array: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Formula {
    Is(usize, i128),
    Same(usize, usize),
    Not(Box<Formula>),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    #[inline]
    fn holds<N: Copy + Into<i128>>(&self, state: &[N]) -> bool {
        match self {
            Formula::Is(slot, value) => state[*slot].into() == *value,
            Formula::Same(left, right) => state[*left].into() == state[*right].into(),
            Formula::Not(inner) => !inner.holds(state),
            Formula::All(parts) => parts.iter().all(|part| part.holds(state)),
            Formula::Any(parts) => parts.iter().any(|part| part.holds(state)),
        }
    }

    /// Whether it holds, if the numbers that are known decide that.
    fn decided(&self, state: &[Option<i128>]) -> Option<bool> {
        let first = |parts: &[Formula], decisive: bool| {
            let mut verdict = Some(!decisive);
            for part in parts {
                match part.decided(state) {
                    Some(holds) if holds == decisive => return Some(decisive),
                    Some(_) => {}
                    None => verdict = None,
                }
            }
            verdict
        };
        match self {
            Formula::Is(slot, value) => Some(state[*slot]? == *value),
            Formula::Same(left, right) => Some(state[*left]? == state[*right]?),
            Formula::Not(inner) => inner.decided(state).map(|holds| !holds),
            Formula::All(parts) => first(parts, false),
            Formula::Any(parts) => first(parts, true),
        }
    }

    /// Adds the numbers that slots must have for it to come out as `holds`.
    fn demands(&self, holds: bool, all: &mut Vec<(usize, i128)>) {
        match (self, holds) {
            (Formula::Is(slot, value), true) => all.push((*slot, *value)),
            (Formula::Not(inner), _) => inner.demands(!holds, all),
            (Formula::All(parts), true) | (Formula::Any(parts), false) => {
                parts.iter().for_each(|part| part.demands(holds, all))
            }
            _ => {}
        }
    }
}

/// A number that one of a thread's registers must end with, to pass the filter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub register: Observable,
    slot: Slot,
    number: i128,
}

impl Demand {
    pub fn is_met(&self, cpu: &Cpu, layout: &Layout) -> bool {
        self.slot.number(register_value(cpu, self.register), layout) == self.number
    }
}

/// A state is one `i128` a slot.
#[derive(Clone, Debug)]
pub(crate) struct Question {
    /// The printed slots, then those that only the filter needs.
    pub slots: Vec<Slot>,
    /// The printed places, in herd7's order.
    pub columns: Vec<Column>,
    pub(super) filter: Option<Formula>,
    pub(super) condition: Formula,
}

impl Question {
    pub fn printed_slots(&self) -> usize {
        self.columns.last().map_or(0, |column| column.slots.end)
    }

    /// Fills `state` from each thread's final registers, and from memory by address and size.
    #[inline]
    pub fn observe<'a>(
        &self,
        layout: &Layout,
        registers: impl Fn(Proc) -> &'a Cpu,
        memory: impl Fn(u64, u8) -> u128,
        state: &mut Vec<i128>,
    ) {
        state.resize(self.slots.len(), 0);
        for (slot, number) in self.slots.iter().zip(state) {
            let bits = match slot.origin {
                Origin::Register(proc, register) => register_value(registers(proc), register),
                Origin::Memory(address) => memory(address, slot.declared.size),
                Origin::Constant(bits) => bits,
            };
            *number = slot.number(bits, layout);
        }
    }

    /// The same question, with a proposition that holds only of these printed slots.
    pub fn only(&self, printed: &[i128]) -> Question {
        let slots = printed.iter().enumerate().map(|(slot, &number)| Formula::Is(slot, number));
        Question { condition: Formula::All(slots.collect()), ..self.clone() }
    }

    /// The shortest run of slots that holds every one of this kind.
    pub fn span(&self, is_wanted: impl Fn(Origin) -> bool) -> Range<usize> {
        let end = self.slots.iter().rposition(|slot| is_wanted(slot.origin)).map_or(0, |at| at + 1);
        self.slots[..end].iter().position(|slot| is_wanted(slot.origin)).unwrap_or(0)..end
    }

    #[inline]
    pub fn passes_filter(&self, state: &[i128]) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.holds(state))
    }

    pub fn has_filter(&self) -> bool {
        self.filter.is_some()
    }

    /// False if no state with these numbers passes, whatever the others are.
    pub fn may_pass_filter(&self, state: &[Option<i128>]) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.decided(state) != Some(false))
    }

    pub fn demands(&self, proc: Proc) -> Vec<Demand> {
        let mut all = Vec::new();
        self.filter.iter().for_each(|filter| filter.demands(true, &mut all));
        let of_thread = |(slot, number): (usize, i128)| match self.slots[slot].origin {
            Origin::Register(owner, register) if owner == proc => {
                Some(Demand { register, slot: self.slots[slot], number })
            }
            _ => None,
        };
        all.into_iter().filter_map(of_thread).collect()
    }

    /// Makes the filter pass only the states in which the proposition comes out as `holds`.
    pub(super) fn narrow(&mut self, holds: bool) {
        let condition = self.condition.clone();
        let wanted = if holds { condition } else { Formula::Not(condition.into()) };
        self.filter = Some(Formula::All(self.filter.take().into_iter().chain([wanted]).collect()));
    }

    /// Whether the condition's proposition holds, whatever its quantifier.
    pub fn satisfied_by<N: Copy + Into<i128>>(&self, state: &[N]) -> bool {
        self.condition.holds(state)
    }
}

impl Slot {
    #[inline]
    pub fn number(&self, bits: u128, layout: &Layout) -> i128 {
        // Such a number is the same in every type, and is no address.
        if bits <= i8::MAX as u128 {
            return bits as i128;
        }
        let number = self.declared.wrap(bits);
        let points = layout.has_pointers
            && self.declared.size <= 8
            && u64::try_from(number).is_ok_and(|address| layout.pointee(address).is_some());
        if points { number + POINTER } else { number }
    }

    /// The address that a state's `number` stands for, if it is one.
    pub fn address(&self, number: i128) -> Option<u64> {
        (self.declared.size <= 8 && number >= POINTER).then(|| (number - POINTER) as u64)
    }
}
