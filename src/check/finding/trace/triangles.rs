//! Naming the three accesses of a triangular race.

use super::TraceStep;
use super::names::TraceNames;
use super::narrate::Narrator;
use crate::budget::Budget;
use crate::check::finding::replay::Replay;
use crate::check::finding::{FindingKind, ProgramFinding, Schedule};
use crate::process::{DebugInfo, ProcessImage, ThreadEvent, ThreadId};

/// A thread writes, and then with no fence reads what another is about to write.
#[derive(Clone, Debug)]
pub(crate) struct TriangularRace {
    pub earlier_write: TraceStep,
    pub read: TraceStep,
    pub write: TraceStep,
    /// What the heap blocks are that those name.
    pub notes: Vec<String>,
}

impl TriangularRace {
    /// `None` if the schedule, which leads up to the race, is no execution.
    pub(in crate::check) fn tell(
        (process, debug): (&ProcessImage, &DebugInfo),
        schedule: Schedule,
        accesses: [(ThreadId, &ThreadEvent); 3],
        budget: &Budget,
    ) -> Option<Self> {
        // Like a hang's, the schedule ends in no fault.
        let lead_up = ProgramFinding { ending: FindingKind::Hang, schedule };
        let replay = Replay::of(&lead_up, (process, &[]), true, budget).ok()?;
        let libraries = replay.libraries();
        let late = (!libraries.is_empty()).then(|| DebugInfo::with_libraries(process, &libraries));
        let names = TraceNames::new(late.as_ref().unwrap_or(debug), &replay);
        let mut narrator = Narrator::at_end(names, &replay);
        let [earlier_write, read, write] =
            accesses.map(|(thread, event)| narrator.describe(thread, event));
        let variables = [&earlier_write, &read, &write].map(|it| it.variable.as_deref());
        let notes =
            super::selection::notes_about(&narrator.names.legend, variables.into_iter().flatten());
        let notes = notes.into_iter().map(String::from).collect();
        Some(TriangularRace { earlier_write, read, write, notes })
    }
}
