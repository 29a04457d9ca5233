//! Reading the entries of one unit of DWARF. What is damaged reads as absent.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use gimli::{AttributeValue, DwAt, Reader as _, UnitOffset};

use super::{Dwarf, Reader};

pub(super) type DebugEntry = gimli::DebuggingInformationEntry<Reader>;

/// An inlined copy refers to its function, and that to its declaration.
const MOST_LINKS: usize = 4;

pub(super) struct DebugUnit {
    dwarf: Arc<Dwarf>,
    unit: gimli::Unit<Reader>,
}

impl DebugUnit {
    pub fn read(dwarf: &Arc<Dwarf>, header: gimli::UnitHeader<Reader>) -> Option<Rc<Self>> {
        Some(Rc::new(DebugUnit { dwarf: dwarf.clone(), unit: dwarf.unit(header).ok()? }))
    }

    pub fn view(&self) -> gimli::UnitRef<'_, Reader> {
        self.unit.unit_ref(&self.dwarf)
    }

    pub fn entry(&self, offset: UnitOffset) -> Option<DebugEntry> {
        self.unit.entry(offset).ok()
    }

    /// An attribute of the entry, or of the declaration that it completes.
    fn inherited(&self, entry: &DebugEntry, name: DwAt) -> Option<AttributeValue<Reader>> {
        let origin = |entry: &DebugEntry| {
            let links = [gimli::DW_AT_abstract_origin, gimli::DW_AT_specification];
            match links.into_iter().find_map(|link| entry.attr_value(link))? {
                AttributeValue::UnitRef(origin) => self.entry(origin),
                _ => None,
            }
        };
        entry.attr_value(name).or_else(|| {
            let origins = std::iter::successors(origin(entry), origin);
            origins.take(MOST_LINKS).find_map(|it| it.attr_value(name))
        })
    }

    pub fn name(&self, entry: &DebugEntry) -> Option<String> {
        let name = self.view().attr_string(self.inherited(entry, gimli::DW_AT_name)?).ok()?;
        Some(name.to_string_lossy().ok()?.into_owned())
    }

    pub fn type_of(&self, entry: &DebugEntry) -> Option<UnitOffset> {
        match self.inherited(entry, gimli::DW_AT_type)? {
            AttributeValue::UnitRef(kind) => Some(kind),
            _ => None,
        }
    }

    pub fn children(&self, parent: &DebugEntry) -> Vec<DebugEntry> {
        let mut children = Vec::new();
        if let Ok(mut tree) = self.unit.entries_tree(Some(parent.offset()))
            && let Ok(root) = tree.root()
        {
            let mut nodes = root.children();
            while let Ok(Some(node)) = nodes.next() {
                children.push(node.entry().clone());
            }
        }
        children
    }

    /// The addresses in the file of a function's or a block's instructions.
    pub fn code_of(&self, entry: &DebugEntry) -> impl Iterator<Item = Range<u64>> + use<> {
        let mut ranges = self.view().die_ranges(entry).ok();
        std::iter::from_fn(move || ranges.as_mut()?.next().ok()?).map(|it| it.begin..it.end)
    }
}

pub(super) fn number(entry: &DebugEntry, name: DwAt) -> Option<u64> {
    entry.attr_value(name)?.udata_value()
}
