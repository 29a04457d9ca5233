//! Making sure of what a pass has found.

use std::sync::Arc;

use crate::check::finding::{FindingKind, Mismatch, ProgramFinding, Replay};
use crate::check::graph::{Gap, ProcessAutomaton};
use crate::check::guesses::Guesses;
use crate::check::guesses::waits::CountedWait;
use crate::process::{EventDetail, StepEnd};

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
        Ok(mut replay) => Ok(!(is_hang && finds_way_out(&mut replay, guesses)?)),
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

/// A hang may rest on a wait that was taken never to give up. Each gets a much longer trial.
fn finds_way_out(replay: &mut Replay, guesses: &mut Guesses) -> Result<bool, Gap> {
    for thread in replay.threads().cloned().collect::<Vec<_>>() {
        let endless = replay.spin(&thread, &guesses.sharing).into_iter().find_map(|step| {
            let site = guesses.sites.find(&step.thread)?;
            Some((step.thread, site, guesses.sites[site].endless_count()?))
        });
        let Some((head, site, wait)) = endless else { continue };
        let trial = replay.try_step(&head, wait.finish(), &guesses.sharing, EventDetail::Nothing);
        match trial.end {
            StepEnd::Exhausted(limit) => return Err(Gap::Limit(limit)),
            StepEnd::OutOfFuel => continue,
            _ => {}
        }
        let wait =
            CountedWait { gives_up_after: Some(trial.instructions), ..CountedWait::clone(&wait) };
        guesses.sites[site].waiting.learned = Some(Arc::new(wait));
        guesses.lessons.outdate_memo = true;
        return Ok(true);
    }
    Ok(false)
}
