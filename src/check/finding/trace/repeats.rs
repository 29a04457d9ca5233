//! Finding the spins of a trace: stretches that say the same again and again.

use super::{StepKind, TraceStep};

/// A loop with more steps than this is not looked for.
const LONGEST_ROUND: usize = 12;

/// So many rounds of so many steps each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Repetition {
    pub start: usize,
    pub length: usize,
    pub rounds: usize,
}

impl Repetition {
    pub fn end(self) -> usize {
        self.start + self.length * self.rounds
    }
}

/// In order. A step that `is_cited` is in no round but a first.
pub(super) fn find(steps: &[TraceStep], is_cited: impl Fn(usize) -> bool) -> Vec<Repetition> {
    let repeats = |at: usize, length: usize| {
        let (step, earlier) = (&steps[at], &steps[at - length]);
        let is_alone = |it: &TraceStep| !it.buffered && it.kind != StepKind::Drain;
        step.text == earlier.text
            && step.is_in_call_of(earlier)
            && is_alone(step)
            && is_alone(earlier)
            && !is_cited(at)
    };
    let (mut all, mut start) = (Vec::new(), 0);
    while start < steps.len() {
        let of_length = |length: usize| {
            let again = (start + length..steps.len()).take_while(|&at| repeats(at, length));
            Repetition { start, length, rounds: 1 + again.count() / length }
        };
        let is_worth_folding = |it: &Repetition| it.rounds >= if it.length == 1 { 2 } else { 3 };
        let folds = (1..=LONGEST_ROUND).rev().map(of_length).filter(is_worth_folding);
        let longest = folds.max_by_key(|it| it.end());
        start = longest.map_or(start + 1, Repetition::end);
        all.extend(longest);
    }
    all
}
