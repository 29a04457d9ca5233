//! Following DWARF types down to the member or element at an offset.

use gimli::{AttributeValue, Reader as _, UnitOffset};

use super::Reader;

pub(super) type DebugUnit<'a> = gimli::UnitRef<'a, Reader>;
pub(super) type DebugEntry = gimli::DebuggingInformationEntry<Reader>;

/// Damaged information can describe a type that contains itself.
const DEEPEST: usize = 64;

/// An attribute of the entry, or of the declaration that it completes.
fn inherited(
    unit: DebugUnit,
    entry: &DebugEntry,
    name: gimli::DwAt,
) -> Option<AttributeValue<Reader>> {
    entry.attr_value(name).or_else(|| {
        let links = [gimli::DW_AT_abstract_origin, gimli::DW_AT_specification];
        match links.into_iter().find_map(|link| entry.attr_value(link))? {
            AttributeValue::UnitRef(origin) => unit.entry(origin).ok()?.attr_value(name),
            _ => None,
        }
    })
}

pub(super) fn name(unit: DebugUnit, entry: &DebugEntry) -> Option<String> {
    let name = unit.attr_string(inherited(unit, entry, gimli::DW_AT_name)?).ok()?;
    Some(name.to_string_lossy().ok()?.into_owned())
}

pub(super) fn type_of(unit: DebugUnit, entry: &DebugEntry) -> Option<UnitOffset> {
    match inherited(unit, entry, gimli::DW_AT_type)? {
        AttributeValue::UnitRef(kind) => Some(kind),
        _ => None,
    }
}

fn number(entry: &DebugEntry, name: gimli::DwAt) -> Option<u64> {
    entry.attr_value(name)?.udata_value()
}

fn children(unit: DebugUnit, parent: &DebugEntry) -> Vec<DebugEntry> {
    let mut children = Vec::new();
    if let Ok(mut tree) = unit.entries_tree(Some(parent.offset()))
        && let Ok(root) = tree.root()
    {
        let mut nodes = root.children();
        while let Ok(Some(node)) = nodes.next() {
            children.push(node.entry().clone());
        }
    }
    children
}

/// The type without its typedefs and qualifiers.
fn resolve(unit: DebugUnit, kind: UnitOffset) -> Option<DebugEntry> {
    use gimli::{DW_TAG_atomic_type, DW_TAG_const_type, DW_TAG_typedef, DW_TAG_volatile_type};
    let aliases = [DW_TAG_typedef, DW_TAG_const_type, DW_TAG_volatile_type, DW_TAG_atomic_type];
    let inner = |entry: &DebugEntry| unit.entry(type_of(unit, entry)?).ok();
    let mut chain = std::iter::successors(unit.entry(kind).ok(), inner).take(DEEPEST);
    chain.find(|entry| !aliases.contains(&entry.tag()))
}

fn dimensions(unit: DebugUnit, array: &DebugEntry) -> Vec<u64> {
    let length = |range: &DebugEntry| {
        let last = || number(range, gimli::DW_AT_upper_bound)?.checked_add(1);
        number(range, gimli::DW_AT_count).or_else(last).unwrap_or(0)
    };
    children(unit, array).iter().map(length).collect()
}

pub(super) fn size(unit: DebugUnit, mut kind: UnitOffset) -> Option<u64> {
    let mut elements = 1u64;
    for _ in 0..DEEPEST {
        let entry = resolve(unit, kind)?;
        match (number(&entry, gimli::DW_AT_byte_size), entry.tag()) {
            (Some(size), _) => return elements.checked_mul(size),
            (None, gimli::DW_TAG_array_type) => {
                elements =
                    dimensions(unit, &entry).into_iter().try_fold(elements, u64::checked_mul)?;
                kind = type_of(unit, &entry)?;
            }
            (None, _) => return elements.checked_mul(8),
        }
    }
    None
}

/// The members and indices that lead to `bytes` bytes at `offset`, and the offset that is left.
pub(super) fn path(
    unit: DebugUnit,
    mut kind: UnitOffset,
    mut offset: u64,
    bytes: u64,
) -> (String, u64) {
    let mut path = String::new();
    for _ in 0..DEEPEST {
        let inner = resolve(unit, kind).and_then(|entry| match entry.tag() {
            gimli::DW_TAG_array_type => element(unit, &entry, offset, bytes),
            _ => member(unit, &entry, offset, bytes),
        });
        let Some((step, inner, rest)) = inner else { break };
        path += &step;
        (kind, offset) = (inner, rest);
    }
    (path, offset)
}

type Inner = (String, UnitOffset, u64);

fn element(unit: DebugUnit, array: &DebugEntry, offset: u64, bytes: u64) -> Option<Inner> {
    let kind = type_of(unit, array)?;
    let size = size(unit, kind).filter(|&size| size >= bytes.max(1))?;
    let (mut index, mut step) = (offset / size, String::new());
    for length in dimensions(unit, array).into_iter().rev() {
        step.insert_str(0, &format!("[{}]", index.checked_rem(length)?));
        index /= length;
    }
    Some((step, kind, offset % size))
}

/// The only member of a wrapper, such as an atomic or a cell, adds nothing to the name.
fn member(unit: DebugUnit, record: &DebugEntry, offset: u64, bytes: u64) -> Option<Inner> {
    let placed = |entry: &DebugEntry| {
        let is_union = record.tag() == gimli::DW_TAG_union_type;
        let start = number(entry, gimli::DW_AT_data_member_location).or(is_union.then_some(0))?;
        let kind = type_of(unit, entry)?;
        let size = size(unit, kind).filter(|&size| size > 0)?;
        Some((name(unit, entry), kind, start..start.checked_add(size)?))
    };
    let members: Vec<_> = children(unit, record).iter().filter_map(placed).collect();
    let (name, kind, place) = members
        .iter()
        .find(|(_, _, place)| place.start <= offset && offset + bytes <= place.end)?;
    let step = match name.as_deref().filter(|_| members.len() > 1) {
        Some("__data") | None => String::new(),
        Some(name) => format!(".{}", name.trim_start_matches("__")),
    };
    Some((step, *kind, offset - place.start))
}
