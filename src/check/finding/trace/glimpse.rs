//! The last racing access of a schedule that is no finding, in the words of a trace.

use super::TraceStep;
use super::names::TraceNames;
use super::narrate::Narrator;
use crate::budget::Budget;
use crate::check::finding::replay::{Happening, Replay};
use crate::check::finding::{FindingKind, ProgramFinding, Schedule};
use crate::process::{DebugInfo, ProcessImage};

pub(in crate::check) fn last_race(
    (process, debug): (&ProcessImage, &DebugInfo),
    schedule: Schedule,
    budget: &Budget,
) -> Option<TraceStep> {
    let unfinished = ProgramFinding { ending: FindingKind::Hang, schedule };
    let replay = Replay::of(&unfinished, (process, &[]), true, budget).ok()?;
    let last = replay.history.last()?.0;
    let mut own = replay.history.iter().rev().filter(|it| it.0 == last);
    let event = own.find_map(|(_, happening)| match happening {
        Happening::Event(event) if event.racy => Some(event),
        _ => None,
    })?;
    Some(Narrator::tell(TraceNames::new(debug, &replay), &replay).describe(last, event))
}
