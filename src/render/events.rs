//! Events and instructions in plain words.

use crate::execution::{Event, Kind, Op, Proc};
use crate::isa::{Fence, Flush, Hint};
use crate::program::Program;

pub(super) fn instruction(program: &Program, proc: Proc, index: usize) -> String {
    program.statement(proc, index).map(ToString::to_string).unwrap_or_default()
}

/// The line of `text`, the test's source, on which an instruction stands.
pub(super) fn line(program: &Program, text: &str, proc: Proc, index: usize) -> Option<usize> {
    Some(program.statement(proc, index)?.span.position(text).0)
}

/// What kind of action it is: `load`, `MFENCE`.
pub(super) fn noun(op: Op) -> &'static str {
    match op.kind {
        Kind::Read => "load",
        Kind::Write(Hint::Temporal) => "store",
        Kind::Write(Hint::NonTemporal) => "non-temporal store",
        Kind::Update => "locked instruction",
        Kind::Fence(Fence::Memory) => "MFENCE",
        Kind::Fence(Fence::Store) => "SFENCE",
        Kind::Fence(Fence::Load) => "LFENCE",
        Kind::Flush(Flush::Ordered) => "flush",
        Kind::Flush(Flush::Optimised) => "asynchronous flush",
    }
}

/// `load y=0`, `update l from 1 to 0`, `flush x`.
pub(super) fn summary(program: &Program, event: Event) -> String {
    match event.op.kind {
        Kind::Read => format!("load {}", program.assignment(event.loaded())),
        Kind::Write(_) => format!("store {}", program.assignment(event.stored())),
        Kind::Update => {
            let [old, new] = [event.loaded(), event.stored()].map(|it| program.value_of(it));
            format!("update {} from {old} to {new}", program.name_of(event.op.bytes()))
        }
        Kind::Fence(_) => noun(event.op).into(),
        Kind::Flush(_) => format!("flush {}", program.name_of(event.op.bytes())),
    }
}

/// As it waits in a buffer: `x=1`, `SFENCE`, `flush(x)`.
pub(super) fn entry(program: &Program, event: Event) -> String {
    match event.op.kind {
        Kind::Flush(_) => format!("flush({})", program.name_of(event.op.bytes())),
        _ if event.op.writes() => program.assignment(event.stored()),
        _ => noun(event.op).into(),
    }
}

/// As the subject of a sentence: `load of y`, `store x=1`.
pub(super) fn mention(program: &Program, event: Event) -> String {
    match event.op.kind {
        Kind::Write(_) => format!("{} {}", noun(event.op), entry(program, event)),
        Kind::Fence(_) => noun(event.op).into(),
        Kind::Update => format!("locked update of {}", program.name_of(event.op.bytes())),
        _ => format!("{} of {}", noun(event.op), program.name_of(event.op.bytes())),
    }
}
