//! Warns where Ex86 rules out a state that a vendor's manual does not.

use std::time::Duration;

use super::{Answer, Model, Settings, answer};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::machine::Vendor;
use crate::program::{Cutoff, Observation, Outcomes, Program};

/// Each further search may take this long, and four times as long as the first did.
const LEAST_TIME: Duration = Duration::from_secs(1);

/// What a vendor's rules add to an answer under Ex86.
pub(crate) enum Departure {
    State(Vendor, Vec<i128>),
    Unknown(Cutoff),
}

impl Departure {
    /// Looks among the states of `vendor`. `time` is what `first` took.
    pub fn find(
        program: &Program,
        (first, time): (&Answer, Duration),
        vendor: Vendor,
        budget: &Budget,
    ) -> Option<Departure> {
        let known = &first.outcomes;
        if !known.may_depend_on_vendor
            || known.cutoff.is_some()
            || !matches!(first.model, Model::Ex86 | Model::Pex86)
        {
            return None;
        }
        let under = |vendor| {
            let model = Model::Cpu { vendor, crash: program.test.condition.crash };
            let settings = Settings { model, ..Settings::default() };
            let budget = budget.renewed(Some(LEAST_TIME + 4 * time));
            answer(program, &settings, &budget, &mut Vec::new()).ok().map(|it| it.outcomes)
        };
        let new_state = |found: &Outcomes| {
            let new = found.states.iter().filter(|state| !known.states.contains(state));
            let is_telling =
                |state: &&[i128]| program.question.satisfied_by(state) == (known.satisfying == 0);
            new.min_by_key(|state| !is_telling(state)).map(<[i128]>::to_vec)
        };
        let found = under(vendor)?;
        let Some(state) = new_state(&found) else {
            // No further state could change the observation.
            if known.observation() == Observation::Sometimes {
                return None;
            }
            return found.cutoff.map(Departure::Unknown);
        };
        let on_amd = (vendor == Vendor::Any).then(|| new_state(&under(Vendor::Amd)?)).flatten();
        Some(match on_amd {
            Some(state) => Departure::State(Vendor::Amd, state),
            None => Departure::State(vendor, state),
        })
    }

    /// `line` writes a state.
    pub fn warning(&self, program: &Program, line: impl Fn(&[i128]) -> String) -> Diagnostic {
        let name = &program.test.name;
        let (message, vendor) = match self {
            Departure::State(Vendor::Amd, state) => {
                (format!("under AMD's rules {name} can also reach `{}`", line(state)), Vendor::Amd)
            }
            Departure::State(_, state) => {
                let state = line(state);
                (format!("if an access tears, {name} can also reach `{state}`"), Vendor::Any)
            }
            Departure::Unknown(cutoff) => {
                (format!("{name} may have more states on a real processor: {cutoff}"), Vendor::Any)
            }
        };
        Diagnostic::warning(message)
            .help(format!("this answer is Ex86's; `--cpu {vendor}` asks about that"))
    }
}
