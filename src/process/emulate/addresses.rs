//! Which addresses a thread may use.

use std::ops::Range;

use super::Runner;
use crate::execution::Op;
use crate::process::events::{ProgramFault, StepEnd, Stoppable};
use crate::process::kernel::heap::HeapStatus;
use crate::process::memory::{
    ARENAS, Arena, Block, Bundle, BundleKey, KernelWord, MAIN_STACK, MemoryView, PAGE, Piece,
    Region,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Read-only, and mapped as in the image, so it holds what it does there.
    Fixed,
    Mapped,
    Heap,
}

/// Why an access is allowed, and where else the same one would be.
pub(super) struct Permit {
    pub reach: Reach,
    pub is_writable: bool,
    addresses: Range<u64>,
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
        let overflows = self.own.is_in_guard_page(op.address)
            || (MAIN_STACK.start - (1 << 20)..MAIN_STACK.start).contains(&op.address);
        match Block::around(op.address) {
            _ if overflows => Err(StepEnd::Fault(ProgramFault::StackOverflow)),
            Some(block) if block.arena == Arena::Heap => self.permit_in_heap(block, op),
            Some(block) if block.arena == Arena::Stacks => {
                Ok(Permit { reach: Reach::Mapped, is_writable: true, addresses: block.addresses() })
            }
            _ => self.permit_by_mappings(op, op.address),
        }
    }

    fn permit_by_mappings(&mut self, op: Op, from: u64) -> Stoppable<Permit> {
        let permit = self.look_at_region(from, |region, is_as_in_image| {
            let (may, addresses) = (region.permissions, region.addresses.clone());
            let reach = if is_as_in_image && !may.write { Reach::Fixed } else { Reach::Mapped };
            (if op.writes() { may.write } else { may.read }).then_some(Permit {
                reach,
                is_writable: may.write,
                addresses,
            })
        })?;
        let bad =
            StepEnd::Fault(ProgramFault::BadAddress { address: op.address, access: direction(op) });
        let mut permit = permit.flatten().ok_or(bad)?;
        if op.bytes().end > permit.addresses.end
            && self.permit_by_mappings(op, permit.addresses.end)?.reach != Reach::Fixed
        {
            permit.reach = Reach::Mapped;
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
        if address >= ARENAS && Block::around(address).is_none_or(|it| it.arena != Arena::Mappings)
        {
            return Ok(None);
        }
        let key = BundleKey::Mappings(address).key();
        if self.rely_on_constant(key) {
            return Ok(self.around.process.region(address).map(|region| look(region, true)));
        }
        Ok(match self.read_bundle(key)? {
            Some(Bundle::Mappings(it)) => it.region(address).map(|region| look(region, false)),
            _ => None,
        })
    }

    fn permit_in_heap(&mut self, block: Block, op: Op) -> Stoppable<Permit> {
        let (address, access) = (op.address, direction(op));
        let status = self.read_shared(Piece::whole(KernelWord::BlockStatus(block).address()))?;
        let fault = match HeapStatus::decode(status) {
            HeapStatus::Holds(size) => {
                let addresses = block.base..block.base + size;
                if op.bytes().end <= addresses.end || self.may_read_past(addresses.end, op) {
                    return Ok(Permit { reach: Reach::Heap, is_writable: true, addresses });
                }
                ProgramFault::OutOfBounds { address, access }
            }
            HeapStatus::Freed => ProgramFault::UseAfterFree { address, access },
            HeapStatus::Unused => ProgramFault::BadAddress { address, access },
        };
        Err(StepEnd::Fault(fault))
    }

    /// Compilers widen loads, and the C library's string functions read whole vectors.
    fn may_read_past(&self, end: u64, op: Op) -> bool {
        let executable = self.around.process.executable();
        let is_own_code =
            executable.interpreter.is_some() && executable.contains(self.current.instruction);
        !op.writes() && (op.address < end || op.size == 16 || !is_own_code)
    }
}
