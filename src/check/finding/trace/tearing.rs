//! Finding an access that another thread came in the middle of.

use super::reorderings::cite;
use super::{StepKind, TraceStep};

/// A sentence on the first whose parts take effect on both sides of a conflicting access.
pub(super) fn explain(steps: &[TraceStep]) -> Option<String> {
    let takes_effect = |at: &usize| !steps[*at].buffered && steps[*at].address.is_some();
    let is_load = |at: usize| steps[at].kind == StepKind::Load;
    let effects: Vec<_> = (0..steps.len()).filter(takes_effect).collect();
    effects.iter().enumerate().find_map(|(nth, &first)| {
        let whole = steps[first].part_of?;
        let later = &effects[nth + 1..];
        let count = later.iter().position(|&at| steps[at].thread == steps[first].thread)?;
        let second = later[count];
        let (one, other) = (&steps[first], &steps[second]);
        let distance = one.address?.abs_diff(other.address?);
        if one.instruction != other.instruction || !(1..whole.into()).contains(&distance) {
            return None;
        }
        let conflicts = |&&at: &&usize| {
            (steps[at].overlaps(one) || steps[at].overlaps(other))
                && !(is_load(at) && is_load(first))
        };
        let between = *later[..count].iter().find(conflicts)?;
        Some(format!(
            "T{}'s {} of {whole} bytes tears: one part takes effect at {} and another at step {}, \
             and T{}'s step {} comes between.",
            one.thread,
            if is_load(first) { "load" } else { "store" },
            cite(steps, first),
            second + 1,
            steps[between].thread,
            between + 1,
        ))
    })
}
