//! Waiting loops that count their rounds, as back-off and "spin, then sleep" do. Each count would
//! be a state of its own, so a round that changes nothing but the counters is undone, and the
//! thread may instead run through all its remaining rounds in one step.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rustc_hash::FxHashSet;

use crate::process::{CallPoint, Remark, Slots, StepOutcome, Stint, TaggedBuffer, ThreadState};

/// A shorter loop is explored as it is. One that ends and never pauses is less likely to be a wait.
const FEWEST_ROUNDS: u32 = 4;
const FEWEST_ROUNDS_WITHOUT_PAUSE: u32 = 32;

const MOST_STEPS_IN_A_ROUND: u32 = 64;

/// A loop that is still going after this many instructions is taken never to give up.
const PATIENCE: u64 = 1_000_000;
/// Such a loop's trial before a hang is reported.
const MOST_FUEL: u64 = 30_000_000;
/// Enough for the long delays of a back-off.
const FUEL_A_STEP: u64 = 2_000_000;

/// Runs a thread with an empty buffer, and the same memory each time.
type TrialRun<'a> = &'a mut dyn FnMut(Box<ThreadState>, Stint<'static>) -> StepOutcome;

#[derive(Clone, Debug)]
pub(in crate::check) struct CountedWait {
    /// The private bytes that change from round to round.
    pub counters: Slots,
    /// The points of its accesses.
    pub body: Vec<CallPoint>,
    /// After how many instructions it was seen to end by itself.
    pub gives_up_after: Option<u64>,
}

impl CountedWait {
    /// Runs through the remaining rounds, of which there may be more than were seen.
    pub fn finish(&self) -> Stint<'_> {
        let fuel = self.gives_up_after.map_or(MOST_FUEL, |seen| MOST_FUEL.min(4 * seen + 10_000));
        Stint { wait: Some(&self.body), ..Stint::of(fuel) }
    }
}

/// Whether a site is the head of a wait.
#[derive(Debug, Default)]
pub(in crate::check) struct Waiting {
    pub wait: Option<Arc<CountedWait>>,
    /// Takes effect with the next automaton.
    pub learned: Option<Arc<CountedWait>>,
    suspicions: AtomicU32,
}

impl Waiting {
    /// Notes that a step looked like the end of a round. Returns whether to investigate, which
    /// is worth doing less and less often.
    pub fn suspect(&self) -> bool {
        let suspicions = self.suspicions.fetch_add(1, Relaxed) + 1;
        self.learned.is_none() && (suspicions < 8 || suspicions.is_power_of_two())
    }

    pub fn adopt(&mut self, collapses_waits: bool) {
        (self.wait, self.suspicions) = (self.learned.clone().filter(|_| collapses_waits), 0.into());
    }
}

/// Runs a thread alone from `head`, to see whether that is the head of a counted wait.
pub(in crate::check) fn investigate(head: &ThreadState, run: TrialRun) -> Option<CountedWait> {
    let mut wait =
        CountedWait { counters: Slots::default(), body: Vec::new(), gives_up_after: None };
    let (mut thread, mut words) = (Box::new(head.clone()), FxHashSet::default());
    let (mut rounds, mut instructions, mut pauses) = (0, 0, false);
    while instructions < PATIENCE {
        let round = WaitRound::run(&thread, run);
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
struct WaitRound {
    thread: Box<ThreadState>,
    points: Vec<CallPoint>,
    words: FxHashSet<u64>,
    instructions: u64,
    pauses: bool,
}

impl WaitRound {
    fn run(head: &ThreadState, run: TrialRun) -> Option<WaitRound> {
        let (mut points, mut words) = (Vec::new(), FxHashSet::default());
        let (mut thread, mut instructions, mut pauses) = (Box::new(head.clone()), 0, false);
        for _ in 0..MOST_STEPS_IN_A_ROUND {
            points.push(thread.point());
            let step = run(thread, Stint::of(FUEL_A_STEP));
            if !step.is_idle(&TaggedBuffer::default()) || step.instructions == 0 {
                return None;
            }
            points.extend(step.traffic.touches.iter().map(|touch| touch.point));
            words.extend(step.traffic.touches.iter().map(|touch| touch.piece.word));
            (thread, pauses) = (step.thread, pauses || step.remarks.has(Remark::Paused));
            instructions += step.instructions;
            if thread.point() == head.point() {
                return Some(WaitRound { thread, points, words, instructions, pauses });
            }
        }
        None
    }
}
