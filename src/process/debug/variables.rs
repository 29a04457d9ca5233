//! The variables that have a fixed place in memory or in a stack frame.

use std::ops::Range;

use gimli::{AttributeValue, DebugInfoOffset, Expression, Operation, Reader as _, UnitOffset};

use super::types::{self, DebugEntry, DebugUnit};
use super::{Dwarf, Reader};
use crate::process::memory::WORD;

pub(super) struct DebugVariable {
    pub name: String,
    pub addresses: Range<u64>,
    /// Its unit, and its type there.
    kind: Option<(DebugInfoOffset, UnitOffset)>,
}

impl DebugVariable {
    fn new(unit: DebugUnit, entry: &DebugEntry, address: u64) -> Option<Self> {
        let kind = types::type_of(unit, entry);
        let size = kind.and_then(|kind| types::size(unit, kind))?;
        let name = types::name(unit, entry)?;
        let kind = unit.header.debug_info_offset().zip(kind);
        Some(DebugVariable { name, addresses: address..address.checked_add(size)?, kind })
    }

    /// Such as `queue.slots[2].next`.
    pub fn name_of(&self, dwarf: &Dwarf, address: u64, size: u8) -> String {
        let offset = address - self.addresses.start;
        let path = self.kind.and_then(|(unit, kind)| {
            let unit = dwarf.unit(dwarf.unit_header(unit).ok()?).ok()?;
            Some(types::path(unit.unit_ref(dwarf), kind, offset, size.into()))
        });
        let (path, rest) = path.unwrap_or((String::new(), offset));
        super::with_offset(format!("{}{path}", self.name), rest)
    }
}

/// The one operation that gives an attribute's value, if it is that simple.
fn operation(unit: DebugUnit, entry: &DebugEntry, name: gimli::DwAt) -> Option<Operation<Reader>> {
    only_operation(unit, entry.attr(name)?.exprloc_value()?)
}

fn only_operation(
    unit: DebugUnit,
    mut expression: Expression<Reader>,
) -> Option<Operation<Reader>> {
    let operation = Operation::parse(&mut expression.0, unit.encoding()).ok()?;
    expression.0.is_empty().then_some(operation)
}

/// Optimised code has a list of places for a variable. We take the first that is in the frame.
fn address_in_frame(
    unit: DebugUnit,
    entry: &DebugEntry,
    base: u64,
    frame: &Range<u64>,
) -> Option<u64> {
    let address = |expression| match only_operation(unit, expression)? {
        Operation::FrameOffset { offset } => Some(base.wrapping_add_signed(offset)),
        Operation::RegisterOffset { register: gimli::X86_64::RSP, offset, .. } => {
            Some(frame.start.wrapping_add_signed(offset))
        }
        _ => None,
    };
    match entry.attr_value(gimli::DW_AT_location)? {
        AttributeValue::Exprloc(expression) => address(expression),
        list => {
            let mut places = unit.attr_locations(list).ok()??;
            std::iter::from_fn(|| places.next().ok()?).find_map(|place| address(place.data))
        }
    }
}

pub(super) fn globals(dwarf: &Dwarf, bias: u64) -> Vec<DebugVariable> {
    let mut globals = Vec::new();
    let mut headers = dwarf.units();
    while let Ok(Some(header)) = headers.next() {
        let Ok(unit) = dwarf.unit(header) else { continue };
        let unit = unit.unit_ref(dwarf);
        let mut entries = unit.entries();
        while let Ok(Some(entry)) = entries.next_dfs() {
            let address = match operation(unit, entry, gimli::DW_AT_location) {
                Some(Operation::Address { address }) => address,
                Some(Operation::AddressIndex { index }) => unit.address(index).unwrap_or(0),
                _ => 0,
            };
            if entry.tag() == gimli::DW_TAG_variable && address != 0 {
                globals.extend(DebugVariable::new(unit, entry, address.wrapping_add(bias)));
            }
        }
    }
    globals
}

/// The variables in scope at `instruction`, in a frame that runs from the stack pointer up to the
/// return address. Those of outer scopes come first.
pub(super) fn locals(unit: DebugUnit, instruction: u64, frame: Range<u64>) -> Vec<DebugVariable> {
    let (mut locals, mut base) = (Vec::new(), None);
    // Entries deeper than this are out of scope.
    let mut skipped_below = None;
    let mut entries = unit.entries();
    while let Ok(Some(entry)) = entries.next_dfs() {
        if skipped_below.is_some_and(|depth| entry.depth() > depth) {
            continue;
        }
        skipped_below = None;
        match entry.tag() {
            gimli::DW_TAG_subprogram | gimli::DW_TAG_inlined_subroutine
                if !covers(unit, entry, instruction) =>
            {
                skipped_below = Some(entry.depth());
            }
            gimli::DW_TAG_subprogram => {
                base = match operation(unit, entry, gimli::DW_AT_frame_base) {
                    Some(Operation::CallFrameCFA) => Some(frame.end + WORD),
                    Some(Operation::Register { register: gimli::X86_64::RBP }) => {
                        Some(frame.end - WORD)
                    }
                    Some(Operation::Register { .. }) => Some(frame.start),
                    _ => None,
                };
            }
            gimli::DW_TAG_variable | gimli::DW_TAG_formal_parameter => {
                let address = base.and_then(|base| address_in_frame(unit, entry, base, &frame));
                locals.extend(address.and_then(|address| DebugVariable::new(unit, entry, address)));
            }
            _ => {}
        }
    }
    locals
}

fn covers(unit: DebugUnit, entry: &DebugEntry, instruction: u64) -> bool {
    let Ok(mut ranges) = unit.die_ranges(entry) else { return false };
    std::iter::from_fn(|| ranges.next().ok()?).any(|it| (it.begin..it.end).contains(&instruction))
}
