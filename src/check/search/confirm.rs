//! Making sure of what a pass has found.

use crate::check::finding::{FindingKind, Mismatch, ProgramFinding, Replay};
use crate::check::graph::{Gap, ProcessAutomaton};

/// Runs the schedule again, plainly. `Ok(false)` if that, or the pass, has refuted a guess and the
/// search must be repeated.
pub(super) fn confirm(
    automaton: &mut ProcessAutomaton,
    finding: &ProgramFinding,
) -> Result<bool, Gap> {
    let ProcessAutomaton { process, budget, first_memory, guesses, .. } = automaton;
    let (is_up_to_date, is_hang) = (guesses.is_up_to_date(), finding.ending == FindingKind::Hang);
    if is_hang && !is_up_to_date {
        return Ok(false);
    }
    match Replay::of(finding, (process, first_memory), false, budget) {
        Ok(_) => Ok(true),
        Err(Mismatch::Race { instruction, word }) => {
            guesses.lessons.races.insert((instruction, word));
            guesses.lessons.outdate_memo = true;
            Ok(false)
        }
        Err(Mismatch::Diverged) if is_up_to_date => Err(Gap::Unconfirmed),
        Err(Mismatch::Diverged) => Ok(false),
        Err(Mismatch::Exhausted(limit)) => Err(Gap::Limit(limit)),
    }
}
