//! Finding where an execution departs from sequential consistency.

use super::{Reordering, StepKind, TraceStep};

/// Shows a buffered step and its drain as one, if only its own thread's buffering lies between.
pub(super) fn merge_prompt_drains(steps: Vec<TraceStep>) -> Vec<TraceStep> {
    let mut merged: Vec<TraceStep> = Vec::new();
    // Where each step has gone.
    let mut places = Vec::with_capacity(steps.len());
    for mut step in steps {
        step.drains.iter_mut().chain(&mut step.overtakes).for_each(|index| *index = places[*index]);
        places.push(merged.len());
        let is_prompt = |issue: usize| {
            let is_own_buffering = |it: &TraceStep| it.thread == step.thread && it.buffered;
            step.overtakes.is_empty() && merged[issue..].iter().all(is_own_buffering)
        };
        match step.drains.filter(|&issue| is_prompt(issue)) {
            Some(issue) => merged[issue].buffered = false,
            None => merged.push(step),
        }
    }
    merged
}

/// The stores that were overtaken, and that another thread came too early to see. If no other thread
/// meets what overtook one, that could as well have waited, and the order is sequentially consistent.
pub(super) fn find(steps: &[TraceStep]) -> Vec<Reordering> {
    let takes_effect = |step: &TraceStep| {
        !step.buffered
            && matches!(
                step.kind,
                StepKind::Load
                    | StepKind::Store
                    | StepKind::Update
                    | StepKind::Drain
                    | StepKind::Sleep
            )
    };
    let meets =
        |one: &TraceStep, other: &TraceStep| one.thread != other.thread && one.overlaps(other);
    let buffered =
        steps.iter().enumerate().filter(|(_, it)| it.buffered && it.kind == StepKind::Store);
    let reordering = |(store, issued): (usize, &TraceStep)| {
        let waiting = (store..steps.len()).take_while(|&index| steps[index].drains != Some(store));
        waiting.clone().find(|&index| meets(&steps[index], issued))?;
        let overtakers: Vec<_> =
            waiting.clone().filter(|&it| steps[it].overtakes.contains(&store)).collect();
        let is_answered = |&&index: &&usize| {
            let is_load = |step: &TraceStep| step.kind == StepKind::Load;
            steps[index..]
                .iter()
                .any(|it| meets(it, &steps[index]) && !(is_load(it) && is_load(&steps[index])))
        };
        let overtaken_by = *overtakers.iter().find(is_answered)?;
        let missed_by = waiting
            .filter(|&index| index > overtaken_by)
            .find(|&index| takes_effect(&steps[index]) && meets(&steps[index], issued))?;
        Some(Reordering { store, overtaken_by, missed_by })
    };
    let mut all: Vec<_> = buffered.filter_map(reordering).collect();
    // A load that misses a store says more than a store that it lands on top of.
    if all.iter().any(|it| steps[it.missed_by].kind == StepKind::Load) {
        all.retain(|it| {
            steps[it.missed_by].kind != StepKind::Drain
                && steps[it.missed_by].kind != StepKind::Store
        });
    }
    all
}

/// Such as `step 4 (peterson.c:11)`.
pub(super) fn cite(steps: &[TraceStep], index: usize) -> String {
    let place = steps[index].place().map(|location| format!(" ({location})"));
    format!("step {}{}", index + 1, place.unwrap_or_default())
}

pub(super) fn explain(
    steps: &[TraceStep],
    Reordering { store, overtaken_by, missed_by }: Reordering,
) -> String {
    let variable = |index: usize| steps[index].variable.as_deref().unwrap_or("memory");
    let (passer, kind) = match steps[overtaken_by].drains {
        Some(issue) => (issue, "store to"),
        None => (overtaken_by, "load of"),
    };
    let miss = match steps[missed_by].kind {
        StepKind::Store | StepKind::Drain => "stores there first",
        _ => "still sees the old value",
    };
    format!(
        "T{}'s {kind} {} at {} overtakes its store to {} at {}, so T{} {miss} at step {}.",
        steps[store].thread,
        variable(passer),
        cite(steps, passer),
        variable(store),
        cite(steps, store),
        steps[missed_by].thread,
        missed_by + 1,
    )
}
