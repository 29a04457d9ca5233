//! What the paper leaves out: it covers aligned, equally sized accesses to write-back memory.

use super::NoWitness;
use crate::execution::{Event, Execution, Kind, MemoryType};
use crate::isa::Hint;
use crate::program::Program;

/// Each is further from x86-TSO than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(crate) enum Beyond {
    #[error("mixed-size and misaligned accesses")]
    MixedSizes,
    #[error("cache flushes")]
    Flushes,
    #[error("memory types")]
    MemoryTypes,
    #[error("non-temporal and write-combining stores")]
    UnorderedStores,
    #[error("accesses whose parts keep no order")]
    Tearing,
    #[error("crashes")]
    Crashes,
}

impl Beyond {
    /// The furthest that an execution strays.
    pub fn of(program: &Program, execution: &Execution) -> Option<Beyond> {
        let of_event = |&Event { op, .. }: &Event| match (op.kind, op.memory) {
            (Kind::Write(_), MemoryType::Uncached) => Some(Beyond::MemoryTypes),
            (Kind::Write(Hint::NonTemporal), _) | (Kind::Write(_), MemoryType::WriteCombining) => {
                Some(Beyond::UnorderedStores)
            }
            (Kind::Fence(_), _) => None,
            (Kind::Flush(_), _) => Some(Beyond::Flushes),
            (_, MemoryType::WriteBack) => {
                let whole = execution.locations.iter().any(|it| it.bytes == op.bytes());
                let aligned = op.address.is_multiple_of(op.size.into());
                (!whole || !aligned).then_some(Beyond::MixedSizes)
            }
            _ => Some(Beyond::MemoryTypes),
        };
        let crashes = program.test.condition.crash.then_some(Beyond::Crashes);
        let tearing = execution.tears().then_some(Beyond::Tearing);
        execution.events.iter().filter_map(of_event).chain(tearing).chain(crashes).max()
    }

    /// The first three only add constraints, so what they allow must still be valid x86-TSO.
    pub fn has_witness(self) -> bool {
        self < Beyond::UnorderedStores
    }

    pub(super) fn check(program: &Program, execution: &Execution) -> Result<(), NoWitness> {
        let beyond = Beyond::of(program, execution).filter(|beyond| !beyond.has_witness());
        beyond.map_or(Ok(()), |beyond| Err(NoWitness::Beyond(beyond)))
    }
}
