//! Which addresses a thread may use.

use std::ops::Range;

use super::Runner;
use super::spaces::Alias;
use crate::execution::Op;
use crate::process::events::{ProgramFault, StepEnd, Stoppable};
use crate::process::kernel::heap::HeapStatus;
use crate::process::memory::{
    ARENAS, Arena, Block, Bundle, BundleKey, KernelWord, MemoryView, PAGE, Piece, Region, in_space,
    may_be_stack,
};
use crate::process::thread::RED_ZONE;

const LARGEST_FRAME: u64 = 1 << 31;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Read-only, and mapped as in the image, so it holds what it does there.
    Fixed,
    Mapped,
    Heap,
    /// A harmless read that leaves its block of the heap.
    Stray,
}

/// Why an access is allowed, and where else the same one would be.
pub(super) struct Permit {
    pub reach: Reach,
    pub is_writable: bool,
    pub addresses: Range<u64>,
}

impl Permit {
    pub fn within_page(&self, address: u64) -> Range<u64> {
        let page = address / PAGE * PAGE;
        let start = self.addresses.start.max(page);
        start..self.addresses.end.clamp(start, page + PAGE)
    }
}

fn direction(op: Op) -> &'static str {
    if op.writes() { "write to" } else { "read of" }
}

impl Runner<'_> {
    /// Faults on a bad address.
    pub(super) fn permit(&mut self, op: Op) -> Stoppable<Permit> {
        let (Op { address, .. }, stack) = (op, self.own.addresses());
        if self.own.is_in_guard_page(address) || self.steps_over_guard_page(address) {
            return Err(StepEnd::Fault(ProgramFault::StackOverflow));
        } else if may_be_stack(address) && !self.is_alone && self.has_returned(op)? {
            let access = direction(op);
            return Err(StepEnd::Fault(ProgramFault::UseAfterReturn { address, access }));
        }
        match Block::around(address) {
            Some(block) if block.arena == Arena::Heap => self.permit_in_heap(block, op),
            // The thread's stack, and the thread-local values above it, are there while it runs.
            Some(block) if (block.base..=address).contains(&stack.start) => {
                let addresses = stack.start..block.addresses().end;
                Ok(Permit { reach: Reach::Mapped, is_writable: true, addresses })
            }
            _ => self.permit_by_mappings(op, address),
        }
    }

    /// Whether the address is in a frame so large that it ends below the stack, wherever that is.
    #[inline]
    fn steps_over_guard_page(&self, address: u64) -> bool {
        let lowest = self.current.stack_pointer.saturating_sub(RED_ZONE);
        let below = lowest..self.own.addresses().start;
        below.contains(&address)
            && below.end - below.start < LARGEST_FRAME
            && !self.is_off_its_stack()
    }

    fn permit_by_mappings(&mut self, op: Op, from: u64) -> Stoppable<Permit> {
        let permit = self.look_at_region(from, |region, is_as_in_image| {
            let (may, addresses) = (region.permissions, region.addresses.clone());
            let reach = if is_as_in_image && !may.write && region.shared.is_none() {
                Reach::Fixed
            } else {
                Reach::Mapped
            };
            (if op.writes() { may.write } else { may.read }).then_some(Permit {
                reach,
                is_writable: may.write,
                addresses,
            })
        })?;
        let Some(mut permit) = permit.flatten() else {
            let (address, access) = (op.address, direction(op));
            return Err(StepEnd::Fault(ProgramFault::BadAddress { address, access }));
        };
        if op.bytes().end > permit.addresses.end
            && self.permit_by_mappings(op, permit.addresses.end)?.reach != Reach::Fixed
        {
            permit.reach = Reach::Mapped;
        }
        if !self.aliases.is_empty() {
            self.check_shared(op)?;
        }
        Ok(permit)
    }

    pub(super) fn region(&mut self, address: u64) -> Stoppable<Option<Region>> {
        self.look_at_region(address, |region, _| region.clone())
    }

    /// `look` is also told whether the mappings there are taken to be those of the image.
    fn look_at_region<T>(
        &mut self,
        address: u64,
        look: impl FnOnce(&Region, bool) -> T,
    ) -> Stoppable<Option<T>> {
        if address >= ARENAS && Block::around(address).is_none_or(|it| it.arena == Arena::Heap) {
            return Ok(None);
        }
        let key = in_space(self.task.process, BundleKey::Mappings(address).key());
        let known = self.last_region.filter(|it| it.0 == key && it.1.addresses.contains(&address));
        if let Some((_, region)) = known {
            return Ok(Some(look(region, true)));
        }
        let (is_as_in_image, bundle) = (self.rely_on_constant(key), &mut None);
        let region = match is_as_in_image {
            true => {
                let region = self.around.process.region(address);
                self.last_region = region.filter(|it| it.shared.is_none()).map(|it| (key, it));
                region
            }
            false => match bundle.insert(self.read_bundle(key)?) {
                Some(Bundle::Mappings(it)) => it.region(address),
                _ => None,
            },
        };
        let alias = region.and_then(Alias::of).filter(|it| !self.aliases.contains(it));
        self.aliases.extend(alias);
        Ok(region.map(|region| look(region, is_as_in_image)))
    }

    pub(super) fn heap_status(&mut self, block: Block) -> Stoppable<HeapStatus> {
        let word =
            self.read_shared(Piece::whole(self.key(KernelWord::BlockStatus(block).address())))?;
        Ok(HeapStatus::decode(block, word))
    }

    fn permit_in_heap(&mut self, block: Block, op: Op) -> Stoppable<Permit> {
        let (address, access) = (op.address, direction(op));
        let (fault, addresses) = match self.heap_status(block)? {
            HeapStatus::Holds(addresses) => {
                if addresses.start <= address && op.bytes().end <= addresses.end {
                    return Ok(Permit { reach: Reach::Heap, is_writable: true, addresses });
                }
                (ProgramFault::OutOfBounds { address, access }, addresses)
            }
            HeapStatus::Freed { .. } => (ProgramFault::UseAfterFree { address, access }, 0..0),
            HeapStatus::Unused => (ProgramFault::OutOfBounds { address, access }, 0..0),
        };
        match self.may_stray(op, addresses)? {
            Some(addresses) => Ok(Permit { reach: Reach::Stray, is_writable: false, addresses }),
            None => Err(StepEnd::Fault(fault)),
        }
    }
}
