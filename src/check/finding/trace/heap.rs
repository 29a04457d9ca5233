//! The types of things on the heap, learnt from the typed pointers that hold their addresses.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::spelling::bare_type;
use crate::process::{DebugInfo, DebugType, Position};

/// A block's name covers this much past its end, where a pointer may well point.
const NEAR_BLOCK: u64 = 64;
/// An access that is out of bounds by more is not told by any block.
const FARTHEST_MISS: u64 = 1 << 16;
/// So many objects that start before an address are asked whether they hold it.
const NEAR_OBJECTS: usize = 64;

pub(super) struct Allocation {
    pub base: u64,
    pub size: u64,
    pub position: Position,
    /// A type of the block's size that a pointer to it had.
    whole: Option<DebugType>,
    /// The type of its elements.
    element: Option<DebugType>,
}

/// How the bytes at some address are laid out.
pub(super) enum HeapLayout {
    Whole(DebugType),
    Array(DebugType),
    /// An object at this address, which is only part of its block, or is in no block.
    Object(u64, DebugType),
}

/// An allocation, an address, the identity of a type, and whether the pointer was stored.
type PointerSighting = (Option<usize>, u64, (usize, usize), bool);

#[derive(Default)]
pub(super) struct HeapTypes {
    /// In order. The first `made` have happened in this reading of the history.
    allocations: Vec<Allocation>,
    made: usize,
    /// By base, the index of the latest.
    blocks: BTreeMap<u64, usize>,
    reused: FxHashSet<u64>,
    /// By allocation and address.
    objects: BTreeMap<(Option<usize>, u64), DebugType>,
    seen: FxHashSet<PointerSighting>,
}

impl HeapTypes {
    /// Goes back to the start of the history, and keeps what has been learnt.
    pub fn rewind(&mut self) {
        self.made = 0;
        self.blocks.clear();
    }

    pub fn allocate(&mut self, base: u64, size: u64, position: &Position) {
        if self.made == self.allocations.len() {
            let position = position.clone();
            self.allocations.push(Allocation { base, size, position, whole: None, element: None });
        }
        self.reused.extend(self.blocks.insert(base, self.made).map(|_| base));
        self.made += 1;
    }

    fn index(&self, address: u64) -> Option<usize> {
        let (base, &index) = self.blocks.range(..=address).next_back()?;
        (address - base < self.allocations[index].size + NEAR_BLOCK).then_some(index)
    }

    pub fn block(&self, address: u64) -> Option<&Allocation> {
        Some(&self.allocations[self.index(address)?])
    }

    /// The block with an end closest to the address, if that is near.
    pub fn nearest(&self, address: u64) -> Option<&Allocation> {
        let around =
            [self.blocks.range(..=address).next_back(), self.blocks.range(address..).next()];
        let distance = |it: &&Allocation| {
            it.base.saturating_sub(address).max(address.saturating_sub(it.base + it.size))
        };
        let blocks = around.into_iter().flatten().map(|(_, &index)| &self.allocations[index]);
        blocks.min_by_key(distance).filter(|it| distance(it) <= FARTHEST_MISS)
    }

    /// Whether the block at this address is handed out more than once.
    pub fn is_reused(&self, base: u64) -> bool {
        self.reused.contains(&base)
    }

    /// A pointer to `kind` holds `address`. `is_stored` says that it is a global or a member, and
    /// so less likely than a local to point only at a block's first field.
    pub fn learn(&mut self, address: u64, kind: DebugType, is_stored: bool, debug: &DebugInfo) {
        let index = self.index(address);
        if !self.seen.insert((index, address, kind.identity(), is_stored)) {
            return;
        }
        let Some(size) = kind.size().filter(|&size| size > 1) else { return };
        if let Some(block) = index.map(|index| &mut self.allocations[index]) {
            if size > block.size.saturating_sub(address - block.base) {
                return;
            }
            if size == block.size {
                block.whole = block.whole.take().filter(DebugType::has_parts).or(Some(kind));
                return;
            }
            let is_intended =
                || debug.allocated_types(&block.position).iter().any(|it| it.name() == kind.name());
            let is_larger = block.element.as_ref().is_none_or(|it| it.size() < Some(size));
            let tiles = address == block.base && block.size % size == 0;
            if tiles && is_larger && (is_stored || is_intended()) {
                block.element = Some(kind.clone());
            }
        }
        let known = self.objects.get(&(index, address));
        if known.is_none_or(|it| it.size() < Some(size)) && kind.has_parts() {
            self.objects.insert((index, address), kind);
        }
    }

    /// What looked like the first element is a header, if some object does not lie within an element.
    fn element(&self, index: usize) -> Option<DebugType> {
        let Allocation { base, element, .. } = &self.allocations[index];
        let stride = element.as_ref()?.size()?;
        let objects = self.objects.range((Some(index), 0)..=(Some(index), u64::MAX));
        let fits = |((_, start), kind): (&(_, u64), &DebugType)| {
            kind.size().is_none_or(|size| (start - base) % stride + size <= stride)
        };
        element.clone().filter(|_| objects.take(NEAR_OBJECTS).all(fits))
    }

    /// The block's type, if a pointer or the place of its allocation tells it.
    fn whole(&self, index: usize, debug: &DebugInfo) -> Option<DebugType> {
        let block = &self.allocations[index];
        let intended = debug.allocated_types(&block.position).into_iter();
        let mut intended = intended.filter(|it| it.size() == Some(block.size));
        let Some(whole) = &block.whole else {
            return intended.next().filter(|_| self.element(index).is_none());
        };
        // Optimised code keeps one pointer for all the variants of an enum, each with its own type.
        let bare = |kind: &DebugType| kind.name().map(|name| bare_type(&name).to_owned());
        intended.find(|it| bare(it) == bare(whole)).or(Some(whole.clone()))
    }

    /// What may be at the address, likeliest first.
    pub fn layouts(&self, address: u64, debug: &DebugInfo) -> Vec<HeapLayout> {
        let (index, block) = (self.index(address), self.block(address));
        if block.is_some_and(|block| address - block.base >= block.size) {
            return Vec::new();
        }
        let before = self.objects.range((index, 0)..=(index, address)).rev().take(NEAR_OBJECTS);
        let holders = before.filter(|((_, start), kind)| kind.size() > Some(address - start));
        let object = holders.last().map(|(&(_, start), kind)| (start, kind.clone()));
        let element = index.and_then(|it| self.element(it));
        let whole = index.and_then(|index| self.whole(index, debug));
        let object = object.map(|(start, kind)| HeapLayout::Object(start, kind));
        [whole.map(HeapLayout::Whole), element.map(HeapLayout::Array), object]
            .into_iter()
            .flatten()
            .collect()
    }
}
