//! The insertions that could stand in the way of one run. With all the others added, the machine
//! could still take that run, so every repair has one of these.

use super::insertion::{Insertion, Remedy, original_index};
use crate::analysis::{Fate, Run};
use crate::execution::{EventId, Kind, Op};
use crate::isa::Flush;
use crate::program::Program;

pub(super) struct Obstacles<'a> {
    program: &'a Program,
    run: &'a Run,
    /// For each thread, the test's own instructions as they ran, each with the end of its events.
    traces: Vec<Vec<(usize, EventId)>>,
    /// Each event with a later one of its thread that took effect first.
    reordered: Vec<(EventId, EventId)>,
    /// The stores that a crash loses.
    lost: Vec<Op>,
}

impl<'a> Obstacles<'a> {
    /// For a run of `program`, which is the test with `insertions`.
    pub fn new(program: &'a Program, insertions: &[Insertion], run: &'a Run) -> Self {
        let trace = |proc| {
            let end = run.execution.events_of(proc).end;
            let instances = run.execution.instances(program, proc);
            let original = |index| original_index(insertions, proc, index);
            let reached = instances.take_while(|(_, own)| own.start < end);
            reached.filter_map(|(ran, own)| Some((original(ran.instruction)?, own.end))).collect()
        };
        let overtakings = run.steps.iter().filter_map(|step| run.overtaking(step));
        let reordered =
            overtakings.flat_map(|(later, all)| all.into_iter().map(move |it| (it, later)));
        let fates = if program.test.condition.crash { run.fates() } else { Vec::new() };
        let lost = fates.into_iter().filter(|&(_, fate)| fate != Fate::Persisted);
        Obstacles {
            program,
            run,
            traces: (0..program.threads.len()).map(trace).collect(),
            reordered: reordered.collect(),
            lost: lost.map(|(write, _)| run.event(write).op).collect(),
        }
    }

    pub fn contains(&self, Insertion { site, remedy }: &Insertion) -> bool {
        let op = match remedy {
            Remedy::Fence(fence) => Op::fence(*fence),
            Remedy::Flush(operand) => {
                let variable =
                    self.program.layout.address(operand.variable.as_deref().unwrap_or(""));
                Op::new(
                    Kind::Flush(Flush::Ordered),
                    variable.wrapping_add_signed(operand.displacement),
                    0,
                )
            }
        };
        let Some(op) = self.run.rules.view(op) else { return false };
        let passes =
            self.traces[site.proc].windows(2).filter(|it| site.lies_between(it[0].0, it[1].0));
        passes
            .map(|it| it[0].1)
            .any(|next| self.orders(op, next) || self.persists(op, site.proc, next))
    }

    /// Whether `op`, just before the event `next`, would order two events that the run reorders.
    fn orders(&self, op: Op, next: EventId) -> bool {
        let Obstacles { run, reordered, .. } = self;
        reordered.iter().any(|&(earlier, later)| {
            (earlier + 1..=later).contains(&next)
                && run.rules.preserves(run.event(earlier).op, op)
                && run.rules.preserves(op, run.event(later).op)
        })
    }

    /// Whether it might make a lost store persist before something that has taken effect.
    fn persists(&self, op: Op, proc: usize, next: EventId) -> bool {
        let own = self.run.execution.events_of(proc);
        let saves = |flush: Op| self.lost.iter().any(|store| store.shares_line(flush));
        let completes =
            |earlier: Op| earlier.kind == Kind::Flush(Flush::Optimised) && saves(earlier);
        let could_save = match op.kind {
            Kind::Flush(_) => saves(op),
            _ => (own.start..next).any(|event| completes(self.run.event(event).op)),
        };
        could_save && self.run.effects().any(|event| (next..own.end).contains(&event))
    }
}
