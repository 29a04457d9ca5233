//! The schedule of a version 1 trace, which counts the steps of the search that found it.
//!
//! Where those steps end depends on that search's guesses, which the file holds. So they are run
//! under a policy that answers from the file, and counted out in instructions.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;
use serde::Deserialize;

use super::finding::{FatalCrash, FindingKind, ProgramFinding, Schedule};
use crate::budget::Budget;
use crate::process::{
    Accessor, Arena, Block, BundleKey, CallPoint, Emulation, Emulator, EventDetail, Facility,
    KernelWord, MemoryView, PlainPolicy, Policy, ProcessImage, Stint, ThreadAction, ThreadId,
    words_within,
};

/// That release's limits on a step, and on the words for which an instruction was remembered to race.
const FUEL: u64 = 20_000;
const MOST_WAIT_FUEL: u64 = 30_000_000;
const WIDELY_RACY: usize = 16;

#[derive(Deserialize)]
pub(super) struct OldFinding {
    kind: OldEnding,
    schedule: Vec<(ThreadId, OldAction)>,
    sharing: OldSharing,
    buffer_bound: usize,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum OldEnding {
    Fault,
    Hang,
    /// The stores that had not persisted are each an address, a size and an instruction.
    Crash {
        lost: Vec<(u64, u8, u64)>,
        recovery: Box<OldFinding>,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum OldAction {
    Run(u32),
    FinishWait { body: Vec<CallPoint>, fuel: u64 },
    Drain(usize),
}

#[derive(Deserialize)]
struct OldSharing {
    everything_races: bool,
    races: FxHashMap<u64, BTreeSet<u64>>,
    out_of_order: BTreeSet<ThreadId>,
    escaped: BTreeSet<u64>,
    variable: BTreeSet<u64>,
    lineage: Vec<(ThreadId, u32)>,
}

struct OldPolicy<'a> {
    finding: &'a OldFinding,
    lent: &'a [u64],
    plain: PlainPolicy,
}

/// The status of a heap block or a mapping used to be a word of the kernel's.
fn old_key(key: u64) -> u64 {
    let is_status =
        |it: &Block| it.arena == Arena::Heap && KernelWord::BlockStatus(*it).address() == key;
    match Block::around(key).filter(is_status) {
        Some(block) => 1 << 63 | block.base << 3,
        None => key & !1,
    }
}

impl Policy for OldPolicy<'_> {
    fn lent_words(&self, stack: Range<u64>) -> Option<&[u64]> {
        Some(words_within(self.lent, stack))
    }

    fn owns_page(&self, _: u64) -> bool {
        false
    }

    fn is_constant(&self, key: u64) -> bool {
        let OldSharing { everything_races, escaped, variable, .. } = &self.finding.sharing;
        let may_be = if BundleKey::of(key).is_some() {
            self.plain.is_constant(key)
        } else {
            !everything_races
        };
        may_be && !escaped.contains(&key) && !variable.contains(&old_key(key))
    }

    fn races(&self, by: Accessor, key: u64) -> bool {
        let OldSharing { everything_races, races, .. } = &self.finding.sharing;
        let racy = |keys: &BTreeSet<u64>| keys.len() >= WIDELY_RACY || keys.contains(&old_key(key));
        (*everything_races && !by.trusted) || races.get(&by.instruction).is_some_and(racy)
    }

    fn holds_store(&self, by: Accessor, races: bool) -> bool {
        races || (self.finding.sharing.out_of_order.contains(&by.thread) && !by.trusted)
    }

    fn expects(&self, _: Facility) -> bool {
        false
    }

    fn buffer_bound(&self) -> usize {
        self.finding.buffer_bound
    }

    fn child(&self, parent: ThreadId, index: u32) -> Option<ThreadId> {
        let known = self.finding.sharing.lineage.iter().position(|&it| it == (parent, index))?;
        ThreadId::try_from(known + 1).ok()
    }
}

impl OldFinding {
    /// `None` if the steps cannot be taken. What this gives has still to be replayed.
    pub fn migrate(
        &self,
        (process, first_words): (&ProcessImage, &[(u64, u64)]),
        recovery_function: Option<u64>,
        budget: &Budget,
    ) -> Option<ProgramFinding> {
        let (mut emulation, mut emulator) =
            (Emulation::new(process, first_words, budget), Emulator::default());
        let (mut schedule, lent) =
            (Schedule::default(), Vec::from_iter(self.sharing.escaped.iter().copied()));
        for &(id, ref action) in &self.schedule {
            let action = match *action {
                OldAction::Run(choice) => ThreadAction::Run(Stint { choice, ..Stint::of(FUEL) }),
                OldAction::FinishWait { ref body, fuel } => ThreadAction::Run(Stint {
                    wait: Some(body),
                    ..Stint::of(fuel.min(MOST_WAIT_FUEL))
                }),
                OldAction::Drain(index) => ThreadAction::Drain(index),
            };
            budget.spend(0, 0).ok()?;
            let policy = OldPolicy { finding: self, lent: &lent, plain: emulation.plain_policy() };
            let step =
                emulation.step(&mut emulator, id, (action, &policy), EventDetail::Nothing)?;
            match action {
                ThreadAction::Drain(index) => schedule.add_drain(id, index),
                ThreadAction::Run(Stint { choice, .. }) => {
                    let child = step.child.map(|child| child.id());
                    schedule.add_step(id, (step.instructions, &step.exposures), (choice, child));
                }
            }
        }
        let ending = match &self.kind {
            OldEnding::Fault => FindingKind::Fault,
            OldEnding::Hang => FindingKind::Hang,
            OldEnding::Crash { lost, recovery } => {
                let persistence = emulation.persistence();
                let kept = |queue: Vec<(crate::execution::Bytes, u64)>| {
                    let is_here = |store: &&_| {
                        queue.iter().any(|(it, by)| (it.address, it.size, *by) == **store)
                    };
                    queue.len().saturating_sub(lost.iter().filter(is_here).count())
                };
                let kept: Vec<_> = persistence.queued().into_iter().map(kept).collect();
                let restarted = process.recovering(recovery_function?);
                let memory = persistence.after_crash(&kept, process);
                let recovery = recovery.migrate((&restarted, &memory), None, budget)?;
                FindingKind::Crash(Box::new(FatalCrash { kept, recovery }))
            }
        };
        Some(ProgramFinding { ending, schedule })
    }
}
