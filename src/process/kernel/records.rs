//! The kernel's shared state, as values of its own types. A search finds their races as it does any
//! variable's, and reading one that nobody ever changes costs it nothing.

use std::any::Any;
use std::sync::Arc;

use super::Caller;
use crate::process::events::Stoppable;
use crate::process::memory::{KernelRecord, KernelWord, Roll, ThreadId};

/// One for each type of record.
#[derive(Clone, Copy)]
pub(super) enum RecordTable {
    Descriptors,
    OpenFiles,
    Locks,
    Names,
    Copies,
    Sleepers,
    Actions,
    Pending,
    Masks,
    Timers,
    Rosters,
    Settings,
    Attributes,
    Appointments,
}

pub(super) trait TableRecord: KernelRecord + Clone + Default + PartialEq {
    const TABLE: RecordTable;
}

/// Only 44 bits of the index count.
fn number<T: TableRecord>(index: u64) -> u64 {
    (T::TABLE as u64) << 44 | (index % (1 << 44))
}

pub(super) fn get<T: TableRecord>(
    caller: &mut dyn Caller,
    index: impl Into<u64>,
) -> Stoppable<Arc<T>> {
    let record = caller.record(number::<T>(index.into()))?;
    Ok(record.and_then(|it| (it as Arc<dyn Any + Send + Sync>).downcast().ok()).unwrap_or_default())
}

pub(super) fn set<T: TableRecord>(
    caller: &mut dyn Caller,
    index: impl Into<u64>,
    new: T,
) -> Stoppable {
    edit(caller, index, |record| *record = new)
}

/// Writes nothing if it changes nothing.
pub(super) fn edit<T: TableRecord, R>(
    caller: &mut dyn Caller,
    index: impl Into<u64>,
    change: impl FnOnce(&mut T) -> R,
) -> Stoppable<R> {
    let index = index.into();
    let old = get::<T>(caller, index)?;
    let mut new = T::clone(&old);
    let result = change(&mut new);
    if new != *old {
        let record = (new != T::default()).then(|| Arc::new(new) as Arc<dyn KernelRecord>);
        caller.set_record(number::<T>(index), record);
    }
    Ok(result)
}

/// Sets one thread's byte of a roll.
pub(super) fn mark(caller: &mut dyn Caller, roll: Roll, thread: ThreadId, byte: u8) -> Stoppable {
    let (bytes, value) = Roll::entry(thread, byte);
    caller.set_bytes(KernelWord::Roll(roll, thread), bytes, value)
}

pub(super) fn is_marked(caller: &mut dyn Caller, roll: Roll, thread: ThreadId) -> Stoppable<bool> {
    let (bytes, bits) = Roll::entry(thread, u8::MAX);
    Ok(caller.get_bytes(KernelWord::Roll(roll, thread), bytes)? & bits != 0)
}

/// The threads whose bytes are not 0, with those.
pub(super) fn marked(caller: &mut dyn Caller, roll: Roll) -> Stoppable<Vec<(ThreadId, u8)>> {
    let mut all = Vec::new();
    for first in (0..=ThreadId::MAX).step_by(8) {
        let bytes = caller.get(KernelWord::Roll(roll, first))?.to_le_bytes();
        all.extend((first..=ThreadId::MAX).zip(bytes).filter(|it| it.1 != 0));
    }
    Ok(all)
}
