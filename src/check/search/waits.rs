//! Waiting loops that count their rounds, as back-off and "spin, then sleep" do. Each count would
//! be a state of its own, so a round that changes nothing but the counters is undone, and the
//! thread may instead run through all its remaining rounds in one step.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::process::{
    Action, Buffer, Changed, End, MOST_WAIT_FUEL, Mode, Outcome, Point, Process, Slots, Thread,
};

/// A shorter loop is explored as it is. One that ends and never pauses is less likely to be a wait.
const FEWEST_ROUNDS: u32 = 4;
const FEWEST_ROUNDS_WITHOUT_PAUSE: u32 = 32;

const MOST_STEPS_IN_A_ROUND: u32 = 64;

/// A loop that is still going after this many instructions is taken never to give up.
const PATIENCE: u64 = 1_000_000;

#[derive(Clone, Debug)]
pub(super) struct Wait {
    /// The private slots that change from round to round.
    pub counters: Slots,
    /// The points of its accesses.
    pub body: Vec<Point>,
    /// After how many instructions it was seen to end by itself.
    pub gives_up_after: Option<u64>,
}

impl Wait {
    /// Runs through the remaining rounds, of which there may be more than were seen.
    pub fn finish(&self) -> Action {
        let fuel = self.gives_up_after.map_or(MOST_WAIT_FUEL, |seen| 4 * seen + 10_000);
        Action::FinishWait { body: self.body.clone(), fuel }
    }
}

/// Whether a site is the head of a wait.
#[derive(Clone, Debug, Default)]
pub(super) struct Waiting {
    pub wait: Option<Arc<Wait>>,
    /// Takes effect with the next automaton.
    pub learned: Option<Arc<Wait>>,
    suspicions: u32,
}

impl Waiting {
    /// Notes that a step looked like the end of a round. Returns whether to investigate, which
    /// is worth doing less and less often.
    pub fn suspect(&mut self) -> bool {
        self.suspicions += 1;
        self.learned.is_none() && (self.suspicions < 8 || self.suspicions.is_power_of_two())
    }

    pub fn adopt(&mut self, collapses_waits: bool) {
        (self.wait, self.suspicions) = (self.learned.clone().filter(|_| collapses_waits), 0);
    }
}

/// Whether the step left everything as it was, its own thread's registers and stack aside.
pub(in crate::check) fn is_idle(outcome: &Outcome, before: &Buffer) -> bool {
    matches!(outcome.end, End::Yielded | End::AwaitsBuffer)
        && outcome.outputs.is_empty()
        && outcome.child.is_none()
        && outcome.buffer == *before
}

/// Runs a thread alone from `head`, to see whether that is the head of a counted wait.
pub(super) fn investigate(process: &mut Process, head: &Thread, changed: Changed) -> Option<Wait> {
    let mut wait = Wait { counters: Slots::default(), body: Vec::new(), gives_up_after: None };
    let (mut thread, mut words) = (head.clone(), FxHashSet::default());
    let (mut rounds, mut instructions, mut pauses) = (0, 0, false);
    while instructions < PATIENCE {
        let round = Round::run(process, &thread, changed);
        let round = round.filter(|round| rounds < 2 || round.words.is_subset(&words));
        let changes = round.as_ref().and_then(|round| round.thread.differences(&thread, None));
        let Some((round, changes)) = round.zip(changes) else {
            wait.gives_up_after = Some(instructions);
            break;
        };
        if changes.is_empty() {
            break;
        }
        // The first round also takes in whatever is new in memory.
        if rounds > 0 {
            wait.counters.absorb(&changes, &Slots::default());
        }
        wait.body.extend(round.points);
        wait.body.sort_unstable();
        wait.body.dedup();
        words.extend(round.words);
        (rounds, instructions) = (rounds + 1, instructions + round.instructions);
        (thread, pauses) = (round.thread, pauses || round.pauses);
    }
    let is_likely = pauses || wait.gives_up_after.is_none();
    (rounds >= if is_likely { FEWEST_ROUNDS } else { FEWEST_ROUNDS_WITHOUT_PAUSE }).then_some(wait)
}

/// Idle steps that lead back to where they began.
struct Round {
    thread: Thread,
    points: Vec<Point>,
    words: FxHashSet<u64>,
    instructions: u64,
    pauses: bool,
}

impl Round {
    fn run(process: &mut Process, head: &Thread, changed: Changed) -> Option<Round> {
        let (mut points, mut words) = (Vec::new(), FxHashSet::default());
        let (mut thread, mut instructions, mut pauses) = (head.clone(), 0, false);
        for _ in 0..MOST_STEPS_IN_A_ROUND {
            points.push(thread.point());
            let step =
                process.step((thread, Buffer::default()), &Action::Run(0), changed, Mode::Probe);
            if !is_idle(&step, &Buffer::default()) || step.notes.instructions == 0 {
                return None;
            }
            points.extend(step.touches.iter().map(|touch| touch.point));
            words.extend(step.touches.iter().map(|touch| touch.piece.word));
            (thread, pauses) = (step.thread, pauses || step.notes.paused);
            instructions += step.notes.instructions;
            if thread.point() == head.point() {
                return Some(Round { thread, points, words, instructions, pauses });
            }
        }
        None
    }
}
