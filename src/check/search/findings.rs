//! From a path of the search to a finding: its schedule, its confirmation, and a simpler one.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::automaton::{Automaton, Move, TransitionId};
use super::bounded::Bounded;
use super::waits::Wait;
use super::worker::Worker;
use super::{Conclusion, Crash, Explorer, Gap, Interruption, SLICE, Suspect};
use crate::budget::Exhausted;
use crate::check::replay::{Execution, Mismatch};
use crate::process::{Action, End, Mode, Process, Sharing, ThreadId};

/// How hard to look for a schedule with fewer preemptions.
const SIMPLIFYING_STEPS: u64 = 400_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::check) enum Kind {
    /// The last step faults.
    Fault,
    /// After the last step the process can never end.
    Hang,
    Crash(Box<Crash>),
}

/// All that is needed to run one execution again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::check) struct Finding {
    pub kind: Kind,
    pub schedule: Vec<(ThreadId, Action)>,
    /// These decide where steps end.
    pub sharing: Sharing,
    pub buffer_bound: usize,
}

impl Automaton {
    /// The rounds of waits that the search undid are left out, which makes the path a real one.
    pub(super) fn found(
        &self,
        suspect: Suspect,
        path: impl Iterator<Item = TransitionId>,
    ) -> Interruption {
        let mut taken: Vec<TransitionId> = Vec::new();
        for id in path {
            let transition = self.transition(id);
            taken.push(id);
            let mut is_in_round = transition.undoes_round;
            for index in (0..taken.len()).rev() {
                if !is_in_round {
                    break;
                }
                let earlier = self.transition(taken[index]);
                if earlier.thread == transition.thread && !matches!(earlier.what, Move::Drain(_)) {
                    is_in_round = self.core(self.node(earlier.from).core).round_start.is_some();
                    taken.remove(index);
                }
            }
        }
        let turn = |id| {
            let transition = self.transition(id);
            (transition.thread, self.action(transition.from, transition.what))
        };
        Interruption::Found(Box::new(Finding {
            kind: match suspect {
                Suspect::Fault => Kind::Fault,
                Suspect::Hang => Kind::Hang,
                Suspect::Crash(crash) => Kind::Crash(crash),
            },
            schedule: taken.into_iter().map(turn).collect(),
            sharing: self.process.sharing.clone(),
            buffer_bound: self.process.buffer_bound,
        }))
    }
}

impl Explorer {
    /// Runs the schedule again, without merging any states. `None` if that, or the pass, has
    /// refuted a guess and the search must be repeated.
    pub(super) fn confirm(&mut self, finding: Finding) -> Option<Conclusion> {
        let is_up_to_date = self.automaton().is_up_to_date();
        if finding.kind == Kind::Hang && !is_up_to_date {
            return None;
        }
        let mut process = self.automaton().process.clone();
        match Execution::replay(&mut process, &finding, &self.automaton().first_memory) {
            Ok(execution)
                if finding.kind == Kind::Hang && self.finds_way_out(&execution, &mut process) =>
            {
                None
            }
            Ok(_) => Some(Conclusion::Found(Box::new(finding))),
            Err(Mismatch::Race { instruction, word }) => {
                self.automaton().lessons.races.insert((instruction, word));
                self.automaton().lessons.outdate_memo = true;
                None
            }
            Err(Mismatch::Diverged) => {
                is_up_to_date.then_some(Conclusion::Incomplete(Gap::Unconfirmed))
            }
        }
    }

    /// A hang may rest on a wait that was taken never to give up. Each gets a much longer trial.
    fn finds_way_out(&mut self, execution: &Execution, process: &mut Process) -> bool {
        let automaton = self.automaton();
        for thread in execution.threads() {
            let endless = execution.spin(process, thread).into_iter().find_map(|step| {
                let site = automaton.sites.of(&step.thread);
                Some((step.thread, site, automaton.sites[site].endless_count()?))
            });
            let Some((head, site, wait)) = endless else { continue };
            let trial = execution.try_step(process, &head, &wait.finish(), Mode::Search);
            if trial.end != End::OutOfFuel {
                let gives_up_after = Some(trial.notes.instructions);
                let wait = Wait { gives_up_after, ..Wait::clone(&wait) };
                automaton.sites[site].waiting.learned = Some(Arc::new(wait));
                automaton.lessons.outdate_memo = true;
                return true;
            }
        }
        false
    }

    /// The finding with the fewest preemptions, if one turns up soon.
    pub(in crate::check) fn simplify(&mut self, finding: Finding) -> Finding {
        let (coverage, last_step) = (self.coverage.clone(), self.steps + SIMPLIFYING_STEPS);
        let mut simplest = finding;
        for preemptions in 0.. {
            let mut was_limited = false;
            let conclusion = self.repeat(|explorer| {
                let Explorer { common, recovery, coverage, steps, .. } = explorer;
                let recovery = recovery.as_deref_mut();
                let worker = &mut Worker { automaton: common.lease(), coverage, recovery };
                worker.examine_start()?;
                let mut search = Bounded::new(worker, preemptions)?;
                let mut slices = 0;
                loop {
                    (*steps, slices) = (*steps + SLICE, slices + 1);
                    worker.automaton.spend(SLICE)?;
                    if *steps > last_step {
                        return Err(Exhausted::Time.into());
                    }
                    if search.advance(worker, SLICE)? {
                        was_limited = search.was_limited;
                        return Ok(());
                    }
                    if slices % 16 == 0 && worker.automaton.change(Automaton::has_lessons) {
                        return Err(Interruption::Relearn);
                    }
                }
            });
            match conclusion {
                Conclusion::Complete if was_limited => continue,
                Conclusion::Found(simpler)
                    if simpler.kind != Kind::Hang || simplest.kind == Kind::Hang =>
                {
                    simplest = *simpler;
                }
                _ => {}
            }
            break;
        }
        self.coverage = coverage;
        simplest
    }
}
