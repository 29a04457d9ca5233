//! The variables that have a fixed place in memory, and where each function is described.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use gimli::{Operation, Reader as _, UnitOffset};

use super::Dwarf;
use super::entries::{DebugEntry, DebugUnit};
use super::types::{DebugType, TypedName};

#[derive(Clone)]
pub(super) struct DebugVariable {
    pub name: String,
    pub addresses: Range<u64>,
    pub kind: DebugType,
}

impl DebugVariable {
    pub fn new(name: String, kind: DebugType, address: u64) -> Option<Self> {
        Some(DebugVariable { name, addresses: address..address.checked_add(kind.size()?)?, kind })
    }

    /// Such as `queue.slots[2].next`.
    pub fn part(&self, address: u64, size: u8) -> TypedName {
        self.kind.part(address - self.addresses.start, size.into()).of(&self.name)
    }
}

#[derive(Default)]
pub(super) struct DebugIndex {
    /// By address.
    pub globals: Vec<DebugVariable>,
    /// By their addresses in the file.
    functions: Vec<(Range<u64>, Rc<DebugUnit>, UnitOffset)>,
}

impl DebugIndex {
    pub fn of(dwarf: &Arc<Dwarf>, bias: u64) -> Self {
        let (mut index, mut headers) = (DebugIndex::default(), dwarf.units());
        while let Ok(Some(header)) = headers.next() {
            let Some(unit) = DebugUnit::read(dwarf, header) else { continue };
            let mut entries = unit.view().unit.entries();
            while let Ok(Some(entry)) = entries.next_dfs() {
                match entry.tag() {
                    gimli::DW_TAG_variable => index.globals.extend(global(&unit, entry, bias)),
                    gimli::DW_TAG_subprogram => {
                        // The linker puts the functions that it drops at 0.
                        let kept = unit.code_of(entry).filter(|code| code.start != 0);
                        index.functions.extend(kept.map(|it| (it, unit.clone(), entry.offset())));
                    }
                    _ => {}
                }
            }
        }
        index.globals.sort_by_key(|it| (it.addresses.start, it.addresses.end));
        index.functions.sort_by_key(|it| it.0.start);
        index
    }

    pub fn global_at(&self, address: u64) -> Option<&DebugVariable> {
        let after = self.globals.partition_point(|it| it.addresses.start <= address);
        self.globals[..after].last().filter(|it| it.addresses.contains(&address))
    }

    pub fn function_at(&self, offset: u64) -> Option<(&Rc<DebugUnit>, UnitOffset)> {
        let after = self.functions.partition_point(|it| it.0.start <= offset);
        let (code, unit, function) = self.functions[..after].last()?;
        code.contains(&offset).then_some((unit, *function))
    }
}

fn global(unit: &Rc<DebugUnit>, entry: &DebugEntry, bias: u64) -> Option<DebugVariable> {
    let mut bytes = entry.attr(gimli::DW_AT_location)?.exprloc_value()?.0;
    let address = match Operation::parse(&mut bytes, unit.view().encoding()).ok()? {
        Operation::Address { address } => address,
        Operation::AddressIndex { index } => unit.view().address(index).ok()?,
        _ => return None,
    };
    let address = (address != 0 && bytes.is_empty()).then(|| address.wrapping_add(bias))?;
    DebugVariable::new(unit.name(entry)?, DebugType::of(unit, entry)?, address)
}
