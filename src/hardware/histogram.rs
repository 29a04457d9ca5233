//! What a processor did, and how that compares with what a model allows.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::Mishap;
use super::plan::Plan;
use crate::program::Outcomes;

#[derive(Clone, Debug)]
pub(crate) struct Histogram {
    /// The printed slots of each state that passed the filter, and how often it was seen.
    pub states: BTreeMap<Vec<i128>, u64>,
    /// Including those that the filter discarded.
    pub iterations: u64,
    pub time: Duration,
    pub mishap: Option<Mishap>,
}

/// What a model says of a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Standing {
    Allowed,
    Forbidden,
    /// The model's search was cut short before it found the state.
    Unknown,
}

pub(crate) struct Judged<'a> {
    pub state: &'a [i128],
    pub count: u64,
    pub standing: Standing,
}

impl Histogram {
    /// `counts` has outcomes as the plan's probes read them.
    pub(super) fn new(
        plan: &Plan,
        counts: impl Iterator<Item = (Vec<u64>, u64)>,
        time: Duration,
        mishap: Option<Mishap>,
    ) -> Self {
        let (question, probes) = (&plan.program.question, plan.probes());
        let mut histogram = Histogram { states: BTreeMap::new(), iterations: 0, time, mishap };
        let mut state = Vec::new();
        for (outcome, count) in counts.filter(|&(_, count)| count > 0) {
            plan.decode(&probes, &outcome, &mut state);
            histogram.iterations = histogram.iterations.saturating_add(count);
            if question.passes_filter(&state) {
                let total =
                    histogram.states.entry(state[..question.printed_slots()].into()).or_default();
                *total = total.saturating_add(count);
            }
        }
        histogram
    }

    /// Every state that was seen or is allowed, in order.
    pub fn judge<'a>(&'a self, model: &'a Outcomes) -> Vec<Judged<'a>> {
        let otherwise =
            if model.cutoff.is_some() { Standing::Unknown } else { Standing::Forbidden };
        let mut all: BTreeMap<_, _> =
            self.states.iter().map(|(state, &count)| (&state[..], (count, otherwise))).collect();
        for state in model.states.iter() {
            all.entry(state).or_insert((0, otherwise)).1 = Standing::Allowed;
        }
        all.into_iter()
            .map(|(state, (count, standing))| Judged { state, count, standing })
            .collect()
    }
}
