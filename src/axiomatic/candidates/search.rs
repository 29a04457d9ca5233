//! Chooses `co` and `rf` for one candidate's events, a location at a time.

use std::ops::Range;

use super::candidate::{Candidate, Location};
use super::values::Values;
use super::{Judge, Stop};
use crate::budget::Budget;
use crate::execution::common;
use crate::program::{Origin, Program};

#[derive(Clone, Copy)]
enum Choice {
    /// Which of a location's remaining writes takes this position in `co`.
    Next {
        location: usize,
        position: usize,
        observed: bool,
    },
    /// Which write is final, for a model that has no use for the rest of `co`.
    Last {
        location: usize,
    },
    Source {
        location: usize,
        read: usize,
    },
}

/// A location, and how many choices its writes take.
#[derive(Clone, Copy)]
struct Item {
    location: usize,
    observed: bool,
    placings: usize,
}

/// How far the search has come.
#[derive(Clone, Copy)]
struct Stage {
    demanded: usize,
    item: usize,
    placed: usize,
    choices_left: usize,
}

/// Whether to go on searching.
pub(super) type Flow = Result<bool, Stop>;

/// Called on each complete candidate that has not been pruned.
pub(super) type Visit<'v> = dyn FnMut(&Candidate, &mut Values, &mut dyn Judge) -> Flow + 'v;

pub(super) struct Search<'a, 'v> {
    candidate: Candidate<'a>,
    values: Values<'a>,
    /// In the order that they are dealt with.
    agenda: Vec<Item>,
    /// The reads whose values the filter decides, which get their sources before all else.
    demanded: Vec<Choice>,
    /// Whether any path assumes something of the values that it reads.
    assumes: bool,
    judge: &'a mut dyn Judge,
    budget: &'a Budget,
    visit: &'a mut Visit<'v>,
    tried: u64,
}

impl<'a, 'v> Search<'a, 'v> {
    pub fn new(
        program: &'a Program,
        mut candidate: Candidate<'a>,
        judge: &'a mut dyn Judge,
        budget: &'a Budget,
        visit: &'a mut Visit<'v>,
    ) -> Self {
        let mut agenda = Vec::new();
        for (location, at) in candidate.locations.iter().enumerate() {
            let observed = is_observed(program, &at.bytes);
            if at.writes.is_empty() && observed {
                candidate.final_writes.insert(location, location);
            }
            let most = if judge.uses_coherence() { usize::MAX } else { observed.into() };
            agenda.push(Item { location, observed, placings: at.writes.len().min(most) });
        }
        // Most combinations of paths are impossible, which shows where they assume something.
        let assumed = |item: &Item| {
            candidate.locations[item.location]
                .reads
                .iter()
                .any(|&read| candidate.is_assumed_of(read))
        };
        agenda.sort_by_cached_key(|item| !assumed(item));
        let mut demanded = Vec::new();
        for (location, at) in candidate.locations.iter().enumerate() {
            let reads = at.reads.iter().filter(|&&read| candidate.is_demanded_of(read));
            demanded.extend(reads.map(|&read| Choice::Source { location, read }));
        }
        let assumes = agenda.first().is_some_and(assumed) || !demanded.is_empty();
        let values = Values::new(program, &candidate);
        Search { candidate, values, agenda, demanded, assumes, judge, budget, visit, tried: 0 }
    }

    pub fn run(&mut self) -> Flow {
        if !self.judge.prepare(&self.candidate, self.budget)? {
            return Ok(true);
        }
        let choices =
            |item: &Item| item.placings + self.candidate.locations[item.location].reads.len();
        self.choose(Stage {
            demanded: 0,
            item: 0,
            placed: 0,
            choices_left: self.agenda.iter().map(choices).sum(),
        })
    }

    /// The next choice, with `stage` moved past it. Once a write has its place, the reads before
    /// it in its thread come next: that gives it a value early, and they have few sources left.
    fn next_choice(&self, stage: &mut Stage) -> Option<Choice> {
        stage.choices_left = stage.choices_left.checked_sub(1)?;
        if let Some(&choice) = self.demanded.get(stage.demanded) {
            stage.demanded += 1;
            return Some(choice);
        }
        loop {
            let Item { location, observed, placings } = self.agenda[stage.item];
            let Candidate { locations, events, sources, .. } = &self.candidate;
            let Location { reads, writes, .. } = &locations[location];
            let thread = |event: usize| events[event].of.map(|(proc, _)| proc);
            let newest = writes[..stage.placed].last();
            let is_due = |read: usize| {
                stage.placed == placings
                    || newest.is_some_and(|&write| read < write && thread(read) == thread(write))
            };
            if let Some(&read) = reads.iter().find(|&&read| sources[read].is_none() && is_due(read))
            {
                return Some(Choice::Source { location, read });
            }
            if stage.placed < placings {
                stage.placed += 1;
                return Some(match self.judge.uses_coherence() {
                    true => Choice::Next { location, position: stage.placed - 1, observed },
                    false => Choice::Last { location },
                });
            }
            (stage.item, stage.placed) = (stage.item + 1, 0);
        }
    }

    fn choose(&mut self, mut stage: Stage) -> Flow {
        let Some(choice) = self.next_choice(&mut stage) else {
            return (self.visit)(&self.candidate, &mut self.values, self.judge);
        };
        let options = self.options(choice);
        for option in 0..options {
            self.spend()?;
            if !self.make(choice, option) {
                continue;
            }
            let pruned = options > 1 && stage.choices_left > 0 && !self.is_promising(choice)?;
            let go_on = pruned || self.choose(stage)?;
            self.undo(choice, option);
            if !go_on {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Judging takes longer the more events there are, so the clock is then read more often.
    fn spend(&mut self) -> Result<(), Stop> {
        self.tried += 1;
        if self.tried * self.candidate.events.len().pow(2) as u64 >= 1 << 16 {
            self.budget.spend(std::mem::take(&mut self.tried), 0)?;
        }
        Ok(())
    }

    fn is_promising(&mut self, made: Choice) -> Result<bool, Stop> {
        let new_value = self.assumes && matches!(made, Choice::Source { .. });
        Ok(self.judge.may_allow(&self.candidate)
            && (!new_value || self.values.may_bear_out(&self.candidate)?))
    }

    fn options(&self, choice: Choice) -> usize {
        let writes = |location: usize| self.candidate.locations[location].writes.len();
        match choice {
            Choice::Next { location, position, .. } => writes(location) - position,
            Choice::Last { location } => writes(location),
            Choice::Source { location, .. } => writes(location) + 1,
        }
    }

    /// False, with nothing changed, if an instruction would read its own write.
    fn make(&mut self, choice: Choice, option: usize) -> bool {
        let candidate = &mut self.candidate;
        match choice {
            Choice::Next { location, position, observed } => {
                let writes = &mut candidate.locations[location].writes[position..];
                writes.swap(0, option);
                writes[1..].iter().for_each(|&later| candidate.co.insert(writes[0], later));
                if observed && writes.len() == 1 {
                    candidate.final_writes.insert(writes[0], writes[0]);
                }
            }
            Choice::Last { location } => {
                let writes = &mut candidate.locations[location].writes;
                let (write, last) = (writes[option], writes.len() - 1);
                writes.swap(option, last);
                candidate.final_writes.insert(write, write);
            }
            Choice::Source { location, read } => {
                let write = option
                    .checked_sub(1)
                    .map_or(location, |at| candidate.locations[location].writes[at]);
                if candidate.same_instance(write, read) {
                    return false;
                }
                candidate.sources[read] = Some(write);
                candidate.rf.insert(write, read);
            }
        }
        true
    }

    fn undo(&mut self, choice: Choice, option: usize) {
        let candidate = &mut self.candidate;
        match choice {
            Choice::Next { location, position, .. } => {
                let writes = &mut candidate.locations[location].writes[position..];
                writes[1..].iter().for_each(|&later| candidate.co.remove(writes[0], later));
                candidate.final_writes.remove(writes[0], writes[0]);
                writes.swap(0, option);
            }
            Choice::Last { location } => {
                let writes = &mut candidate.locations[location].writes;
                let last = writes.len() - 1;
                candidate.final_writes.remove(writes[last], writes[last]);
                writes.swap(option, last);
            }
            Choice::Source { read, .. } => {
                if let Some(write) = candidate.sources[read].take() {
                    candidate.rf.remove(write, read);
                }
            }
        }
    }
}

fn is_observed(program: &Program, bytes: &Range<u64>) -> bool {
    program.question.slots.iter().any(|slot| match slot.origin {
        Origin::Memory(start) => {
            !common(start..start + u64::from(slot.declared.size), bytes.clone()).is_empty()
        }
        _ => false,
    })
}
