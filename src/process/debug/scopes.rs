//! The local variables at one instruction: where they are, and what they point to.

use std::ops::Range;
use std::rc::Rc;

use gimli::{AttributeValue, Expression, Operation, Reader as _, Register, UnitOffset, X86_64};

use super::Reader;
use super::entries::{DebugEntry, DebugUnit};
use super::types::DebugType;
use super::variables::DebugVariable;
use crate::process::memory::WORD;

/// For each of DWARF's numbers for the general registers, the processor's.
const REGISTERS: [usize; 16] = [0, 2, 1, 3, 6, 7, 5, 4, 8, 9, 10, 11, 12, 13, 14, 15];

/// The simple ways in which DWARF gives a place.
#[derive(Clone, Copy)]
enum Whereabouts {
    /// The value is the register plus the offset.
    Value(Register, i64),
    /// The value is in memory there.
    Beside(Register, i64),
    /// The value is in memory, at this offset from the frame's base.
    InFrame(i64),
    /// Just above the return address.
    CallFrame,
}

struct LocalVariable {
    name: String,
    kind: DebugType,
    /// Optimised code has a list of places for a variable. This is the first that is on the stack.
    slot: Option<Whereabouts>,
}

/// A pointer that is in scope.
pub(super) struct ScopedPointer {
    pub target: DebugType,
    /// That of a parameter, a variable, or the function whose result it is.
    pub tag: gimli::DwTag,
    place: Option<Whereabouts>,
}

/// Of a function and those that are inlined into it. Outer scopes come first.
pub(super) struct SourceScope {
    base: Option<Whereabouts>,
    variables: Vec<LocalVariable>,
    pub pointers: Vec<ScopedPointer>,
}

/// One call in progress.
pub(super) struct LiveFrame<'a> {
    /// From the stack pointer up to the return address.
    pub addresses: Range<u64>,
    /// They are known only in the innermost.
    pub registers: Option<&'a [u64; 16]>,
}

impl SourceScope {
    /// `instruction` is an address in the file.
    pub fn at(unit: &Rc<DebugUnit>, function: UnitOffset, instruction: u64) -> Option<Self> {
        let function = unit.entry(function)?;
        let base = function.attr(gimli::DW_AT_frame_base).and_then(|it| it.exprloc_value());
        let base = base.and_then(|it| whereabouts(unit, it));
        let mut scope = SourceScope { base, variables: Vec::new(), pointers: Vec::new() };
        let covers = |entry: &DebugEntry| unit.code_of(entry).any(|it| it.contains(&instruction));
        let mut pending = std::collections::VecDeque::from([(function, true)]);
        while let Some((entry, is_live)) = pending.pop_front() {
            let result = DebugType::of(unit, &entry).and_then(|kind| kind.pointee());
            scope.pointers.extend(result.map(|target| ScopedPointer {
                target,
                tag: gimli::DW_TAG_subprogram,
                place: None,
            }));
            for child in unit.children(&entry) {
                match child.tag() {
                    gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter => {
                        scope.add(unit, &child, is_live.then_some(instruction));
                    }
                    gimli::DW_TAG_inlined_subroutine if covers(&child) => {
                        pending.push_back((child, true))
                    }
                    // Optimised code uses a block's variables outside the block's instructions.
                    gimli::DW_TAG_lexical_block => {
                        let is_live = covers(&child);
                        pending.push_back((child, is_live));
                    }
                    _ => {}
                }
            }
        }
        Some(scope)
    }

    /// `live_at` is the instruction, if the variable's block covers it.
    fn add(&mut self, unit: &Rc<DebugUnit>, entry: &DebugEntry, live_at: Option<u64>) {
        let Some((name, kind)) = unit.name(entry).zip(DebugType::of(unit, entry)) else { return };
        let places = places(unit, entry);
        if let Some((instruction, target)) = live_at.zip(kind.pointee()) {
            let place = places.iter().find(|it| it.0.contains(&instruction)).map(|it| it.1);
            self.pointers.push(ScopedPointer { target, tag: entry.tag(), place });
        }
        let is_on_stack = |place: &Whereabouts| {
            matches!(place, Whereabouts::InFrame(_) | Whereabouts::Beside(X86_64::RSP, _))
        };
        let slot = places.iter().map(|it| it.1).find(is_on_stack);
        self.variables.push(LocalVariable { name, kind, slot });
    }

    pub fn variable_at(&self, address: u64, frame: &LiveFrame) -> Option<DebugVariable> {
        self.variables.iter().find_map(|LocalVariable { name, kind, slot }| {
            let start = self.address((*slot)?, frame).filter(|&start| start <= address)?;
            DebugVariable::new(name.clone(), kind.clone(), start)
                .filter(|variable| variable.addresses.contains(&address))
        })
    }

    /// The value of one of its pointers, if the compiler has kept it.
    pub fn value(
        &self,
        pointer: &ScopedPointer,
        frame: &LiveFrame,
        stack_word: impl Fn(u64) -> Option<u64>,
    ) -> Option<u64> {
        match pointer.place? {
            Whereabouts::Value(register, offset) => {
                Some(frame.register(register)?.wrapping_add_signed(offset))
            }
            place => stack_word(self.address(place, frame).filter(|it| it % WORD == 0)?),
        }
    }

    fn address(&self, place: Whereabouts, frame: &LiveFrame) -> Option<u64> {
        let (base, offset) = match (place, self.base) {
            (Whereabouts::Beside(register, offset), _) => (frame.register(register)?, offset),
            (Whereabouts::InFrame(offset), Some(base)) => match base {
                Whereabouts::CallFrame => (frame.addresses.end + WORD, offset),
                Whereabouts::Value(X86_64::RBP, _) => (frame.addresses.end - WORD, offset),
                _ => (frame.addresses.start, offset),
            },
            _ => return None,
        };
        Some(base.wrapping_add_signed(offset))
    }
}

impl LiveFrame<'_> {
    fn register(&self, register: Register) -> Option<u64> {
        match register {
            X86_64::RSP => Some(self.addresses.start),
            Register(number) => Some(self.registers?[*REGISTERS.get(usize::from(number))?]),
        }
    }
}

/// Each place of a variable, with the instructions for which it holds.
fn places(unit: &DebugUnit, entry: &DebugEntry) -> Vec<(Range<u64>, Whereabouts)> {
    let all = match entry.attr_value(gimli::DW_AT_location) {
        Some(AttributeValue::Exprloc(expression)) => vec![(0..u64::MAX, expression)],
        list => {
            let mut list = list.and_then(|it| unit.view().attr_locations(it).ok()?);
            let places = std::iter::from_fn(|| list.as_mut()?.next().ok()?);
            places.map(|it| (it.range.begin..it.range.end, it.data)).collect()
        }
    };
    all.into_iter().filter_map(|(code, it)| Some((code, whereabouts(unit, it)?))).collect()
}

fn whereabouts(unit: &DebugUnit, Expression(mut bytes): Expression<Reader>) -> Option<Whereabouts> {
    let encoding = unit.view().encoding();
    let mut next = || (!bytes.is_empty()).then(|| Operation::parse(&mut bytes, encoding).ok());
    Some(match (next()??, next(), next()) {
        (Operation::Register { register }, None, _) => Whereabouts::Value(register, 0),
        (Operation::FrameOffset { offset }, None, _) => Whereabouts::InFrame(offset),
        (Operation::CallFrameCFA, None, _) => Whereabouts::CallFrame,
        (Operation::RegisterOffset { register, offset, .. }, then, None) => match then {
            None => Whereabouts::Beside(register, offset),
            Some(Some(Operation::StackValue)) => Whereabouts::Value(register, offset),
            _ => return None,
        },
        _ => return None,
    })
}
