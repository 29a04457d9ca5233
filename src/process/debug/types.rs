//! Following DWARF types down to the member or element at an offset.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use gimli::UnitOffset;

use super::entries::{DebugEntry, DebugUnit, number};
use super::with_offset;
use crate::process::memory::WORD;

/// Damaged information can describe a type that contains itself.
const DEEPEST: usize = 64;

/// The members by which the C library gives a union its size and alignment.
const PADDING: [&str; 2] = ["__size", "__align"];

#[derive(Clone)]
pub(crate) struct DebugType {
    unit: Rc<DebugUnit>,
    offset: UnitOffset,
}

/// A name for some bytes, and the type that starts at them, if one does.
#[derive(Clone)]
pub(crate) struct TypedName {
    pub name: String,
    pub kind: Option<DebugType>,
}

/// The members and indices that lead into a type, what they lead to, and the offset that is left.
pub(crate) struct TypePart {
    path: String,
    kind: DebugType,
    rest: u64,
    /// If it leads to an array, of which several elements are meant.
    elements: Option<Range<u64>>,
}

impl TypePart {
    pub fn of(self, whole: &str) -> TypedName {
        let name = match self.elements {
            Some(elements) => format!("{whole}{}[{elements:?}]", self.path),
            None => with_offset(format!("{whole}{}", self.path), self.rest),
        };
        TypedName { name, kind: (self.rest == 0).then_some(self.kind) }
    }

    /// Whether the path leads to just so many bytes.
    pub fn is_exactly(&self, bytes: u64) -> bool {
        self.rest == 0 && self.kind.size() == Some(bytes)
    }
}

struct Member {
    name: Option<String>,
    kind: DebugType,
    place: Range<u64>,
}

impl DebugType {
    /// That of a variable, a member or a function's result.
    pub(super) fn of(unit: &Rc<DebugUnit>, entry: &DebugEntry) -> Option<Self> {
        Some(DebugType { unit: unit.clone(), offset: unit.type_of(entry)? })
    }

    /// Its typedefs and qualifiers, and then the type itself.
    fn aliases(&self) -> impl Iterator<Item = DebugEntry> {
        use gimli::{DW_TAG_atomic_type, DW_TAG_restrict_type, DW_TAG_volatile_type};
        use gimli::{DW_TAG_const_type, DW_TAG_typedef};
        let inner = |entry: &DebugEntry| {
            let qualifiers = [DW_TAG_atomic_type, DW_TAG_restrict_type, DW_TAG_volatile_type];
            let is_alias = qualifiers.contains(&entry.tag())
                || [DW_TAG_typedef, DW_TAG_const_type].contains(&entry.tag());
            is_alias.then(|| self.unit.entry(self.unit.type_of(entry)?))?
        };
        std::iter::successors(self.unit.entry(self.offset), inner).take(DEEPEST)
    }

    fn resolved(&self) -> Option<DebugEntry> {
        self.aliases().last()
    }

    /// Equal for the same entry of the same unit.
    pub fn identity(&self) -> (usize, usize) {
        (Rc::as_ptr(&self.unit).addr(), self.offset.0)
    }

    pub fn name(&self) -> Option<String> {
        self.aliases().filter_map(|entry| self.unit.name(&entry)).last()
    }

    pub fn is_atomic(&self) -> bool {
        self.aliases().any(|entry| entry.tag() == gimli::DW_TAG_atomic_type)
    }

    pub fn size(&self) -> Option<u64> {
        let (mut kind, mut elements) = (self.clone(), 1u64);
        for _ in 0..DEEPEST {
            let entry = kind.resolved()?;
            match number(&entry, gimli::DW_AT_byte_size) {
                Some(size) => return elements.checked_mul(size),
                None if entry.tag() == gimli::DW_TAG_array_type => {
                    let lengths = self.dimensions(&entry).into_iter();
                    elements =
                        lengths.map(|it| it.unwrap_or(0)).try_fold(elements, u64::checked_mul)?;
                    kind = DebugType::of(&self.unit, &entry)?;
                }
                None => return elements.checked_mul(WORD).filter(|_| is_pointer(&entry)),
            }
        }
        None
    }

    /// What it points to, if it is a pointer or only wraps one.
    pub fn pointee(&self) -> Option<DebugType> {
        let inner = (self.size() == Some(WORD)).then(|| self.part(0, WORD).kind)?;
        DebugType::of(&self.unit, &inner.resolved().filter(is_pointer)?)
    }

    /// Whether it has members or elements to tell apart, which a number or an atomic has not.
    pub fn has_parts(&self) -> bool {
        let last = self.size().unwrap_or(0).saturating_sub(1);
        [0, last].into_iter().any(|offset| !self.part(offset, 1).path.is_empty())
    }

    /// The innermost part that holds so many bytes at `offset`. For no bytes it is the outermost
    /// that starts there.
    pub fn part(&self, offset: u64, bytes: u64) -> TypePart {
        let mut part = self.descend(offset, bytes, &Cell::new(16 * DEEPEST));
        part.elements = part.kind.elements(part.rest, bytes).filter(|_| !part.is_exactly(bytes));
        part
    }

    /// The indices of just so many bytes at `offset`, if this is a list and they are whole elements.
    fn elements(&self, offset: u64, bytes: u64) -> Option<Range<u64>> {
        let array = self.resolved().filter(|it| it.tag() == gimli::DW_TAG_array_type)?;
        let size =
            DebugType::of(&self.unit, &array)?.size().filter(|it| (1..bytes).contains(it))?;
        let is_whole = offset.is_multiple_of(size) && bytes.is_multiple_of(size);
        (is_whole && self.dimensions(&array).len() == 1)
            .then(|| offset / size..offset.saturating_add(bytes) / size)
    }

    fn descend(&self, offset: u64, bytes: u64, fuel: &Cell<usize>) -> TypePart {
        let mut part =
            TypePart { path: String::new(), kind: self.clone(), rest: offset, elements: None };
        for _ in 0..DEEPEST {
            let left = fuel.get().checked_sub(1).filter(|_| (part.rest, bytes) != (0, 0));
            let Some(left) = left else { break };
            fuel.set(left);
            let TypePart { kind, rest, .. } = &part;
            let inner = kind.resolved().and_then(|entry| match entry.tag() {
                gimli::DW_TAG_array_type => kind.element(&entry, *rest, bytes),
                _ => kind.member(&entry, *rest, bytes, fuel),
            });
            let Some(inner) = inner else { break };
            part = TypePart { path: part.path + &inner.path, ..inner };
        }
        part
    }

    /// A flexible array has no length.
    fn dimensions(&self, array: &DebugEntry) -> Vec<Option<u64>> {
        let length = |range: &DebugEntry| {
            let last = || number(range, gimli::DW_AT_upper_bound)?.checked_add(1);
            number(range, gimli::DW_AT_count).or_else(last).filter(|&length| length > 0)
        };
        self.unit.children(array).iter().map(length).collect()
    }

    fn element(&self, array: &DebugEntry, offset: u64, bytes: u64) -> Option<TypePart> {
        let kind = DebugType::of(&self.unit, array)?;
        let size = kind.size().filter(|&size| size >= bytes.max(1))?;
        let (mut index, mut path) = (offset / size, String::new());
        for length in self.dimensions(array).into_iter().rev().map(|it| it.unwrap_or(u64::MAX)) {
            path.insert_str(0, &format!("[{}]", index % length));
            index /= length;
        }
        (index == 0).then_some(TypePart { path, kind, rest: offset % size, elements: None })
    }

    fn members(&self, record: &DebugEntry) -> Vec<Member> {
        let is_union = record.tag() == gimli::DW_TAG_union_type;
        let member = |entry: &DebugEntry| {
            let start = number(entry, gimli::DW_AT_data_member_location);
            let start = start.or((is_union && entry.tag() == gimli::DW_TAG_member).then_some(0))?;
            let (name, kind) = (self.unit.name(entry), DebugType::of(&self.unit, entry)?);
            let is_flexible = || {
                let array = kind.resolved().filter(|it| it.tag() == gimli::DW_TAG_array_type);
                array.is_some_and(|it| self.dimensions(&it).contains(&None))
                    && number(record, gimli::DW_AT_byte_size)
                        .is_some_and(|size| start + WORD > size)
            };
            let end = match kind.size()? {
                0 => is_flexible().then_some(u64::MAX)?,
                size => start.checked_add(size)?,
            };
            Some(Member { name, kind, place: start..end })
        };
        let is_padding = |it: &Member| it.name.as_deref().is_some_and(|it| PADDING.contains(&it));
        let members = self.unit.children(record).iter().filter_map(member).collect::<Vec<_>>();
        members.into_iter().filter(|it| !(is_union && is_padding(it))).collect()
    }

    /// The only member of a wrapper, such as an atomic or a cell, adds nothing to the name. Where
    /// members overlap, one is named only if no other fits the access as well.
    fn member(
        &self,
        record: &DebugEntry,
        offset: u64,
        bytes: u64,
        fuel: &Cell<usize>,
    ) -> Option<TypePart> {
        let members = self.members(record);
        let holds = |it: &&Member| {
            it.place.start <= offset && offset.saturating_add(bytes.max(1)) <= it.place.end
        };
        let mut fitting: Vec<_> = members.iter().filter(holds).collect();
        if record.tag() == gimli::DW_TAG_union_type && fitting.len() > 1 {
            fitting.retain(|it| {
                let part = it.kind.descend(offset, bytes, fuel);
                let is_array = |it: DebugEntry| it.tag() == gimli::DW_TAG_array_type;
                part.is_exactly(bytes) && !part.kind.resolved().is_some_and(is_array)
            });
            fitting.truncate(usize::from(fitting.len() == 1));
        }
        // An empty base class has a byte, which it shares with the first member.
        let Member { name, kind, place } = fitting.into_iter().max_by_key(|it| it.place.end)?;
        let path = match name.as_deref().filter(|_| members.len() > 1) {
            Some("__data") | None => String::new(),
            Some(name) => format!(".{}", name.trim_start_matches("__")),
        };
        Some(TypePart { path, kind: kind.clone(), rest: offset - place.start, elements: None })
    }
}

fn is_pointer(entry: &DebugEntry) -> bool {
    use gimli::{DW_TAG_pointer_type, DW_TAG_reference_type, DW_TAG_rvalue_reference_type};
    [DW_TAG_pointer_type, DW_TAG_reference_type, DW_TAG_rvalue_reference_type]
        .contains(&entry.tag())
}
