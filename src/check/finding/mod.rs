//! An execution that goes wrong: its schedule, running that again, and telling it.

mod replay;
mod trace;

pub(super) use replay::{Mismatch, Replay};
pub use trace::StepKind;
pub(crate) use trace::{FinalValue, FindingTrace, ShownStep, TraceStep, TriangularRace};
pub(super) use trace::{Story, last_race, tell};

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use crate::process::{Exposure, ThreadId};

/// All that is needed to run one execution again. It says nothing of how a search came upon it.
/// This is version 2 of the saved format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ProgramFinding {
    pub ending: FindingKind,
    pub schedule: Schedule,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum FindingKind {
    /// The last instruction faults.
    Fault,
    /// After the schedule the process can never end.
    Hang,
    Crash(Box<FatalCrash>),
}

/// A crash after which recovery fails.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct FatalCrash {
    /// How many of its stores each persist queue keeps, in the order of their addresses.
    pub kept: Vec<usize>,
    pub recovery: ProgramFinding,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Schedule {
    turns: Vec<(ThreadId, ThreadTurn)>,
    #[serde(skip)]
    lent: KnownLending,
}

/// The words of stacks that a replay has found to be lent. It only saves the next one time.
#[derive(Clone, Debug, Default, Eq)]
struct KnownLending(OnceLock<Vec<u64>>);

impl PartialEq for KnownLending {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Instructions are counted as [`crate::process::StepOutcome::instructions`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ThreadTurn {
    /// So many instructions, whose stores reach memory at once.
    Run(u64),
    /// One instruction that matters to other threads.
    Access(ShownAccess),
    /// The entry with this index leaves the write buffer.
    Drain(usize),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
struct ShownAccess {
    /// The kernel's: which sleepers it wakes, or how a wait ends early.
    #[serde(skip_serializing_if = "is_default")]
    choice: u32,
    /// Its store waits in the write buffer.
    #[serde(skip_serializing_if = "is_default")]
    buffered: bool,
    /// It is made in parts. Of a load, this turn makes only the one with the index `part`.
    #[serde(skip_serializing_if = "is_default")]
    split: bool,
    #[serde(skip_serializing_if = "is_default")]
    part: u16,
    /// From here on no thread's clock reads less than this one's.
    #[serde(skip_serializing_if = "is_default")]
    shares_time: bool,
    /// The number of the thread that it starts.
    #[serde(skip_serializing_if = "is_default")]
    starts: Option<ThreadId>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Schedule {
    /// Adds a step of so many instructions. Its first exposed one makes the choice and any child.
    pub fn add_step(
        &mut self,
        thread: ThreadId,
        (instructions, exposures): (u64, &[Exposure]),
        (mut choice, mut child): (u32, Option<ThreadId>),
    ) {
        let mut done = 0;
        for &Exposure { after, is_buffered: buffered, is_split: split, part, shares_time } in
            exposures
        {
            self.add_run(thread, u64::from(after) - done);
            let (choice, starts) = (std::mem::take(&mut choice), child.take());
            self.turns.push((
                thread,
                ThreadTurn::Access(ShownAccess {
                    choice,
                    buffered,
                    split,
                    part,
                    shares_time,
                    starts,
                }),
            ));
            done = u64::from(after) + 1;
        }
        self.add_run(thread, instructions - done);
    }

    pub fn add_drain(&mut self, thread: ThreadId, index: usize) {
        self.turns.push((thread, ThreadTurn::Drain(index)));
    }

    /// Whether no access is torn and no store passes another, so that every vendor's rules allow it.
    pub fn is_plain(&self) -> bool {
        self.turns.iter().all(|(_, turn)| match *turn {
            ThreadTurn::Run(_) => true,
            ThreadTurn::Access(access) => !access.split,
            ThreadTurn::Drain(index) => index == 0,
        })
    }

    fn add_run(&mut self, thread: ThreadId, instructions: u64) {
        match self.turns.last_mut() {
            Some((last, ThreadTurn::Run(earlier))) if *last == thread => *earlier += instructions,
            _ if instructions > 0 => self.turns.push((thread, ThreadTurn::Run(instructions))),
            _ => {}
        }
    }
}
