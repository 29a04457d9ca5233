//! The final state of the execution under construction. Neighbouring executions differ in few
//! threads, so a thread's registers are observed when it finishes, and only memory at the end.

use std::ops::Range;

use super::partial::Partial;
use crate::execution::{Bytes, Proc};
use crate::isa::Cpu;
use crate::program::{Origin, Program, register_value};

pub(super) struct Observed<'a> {
    program: &'a Program,
    state: Vec<i128>,
    /// Where each thread's slots are.
    of_thread: Vec<Range<usize>>,
    /// Each slot of memory, with its initial bytes and their locations.
    of_memory: Vec<(usize, Bytes, Range<usize>)>,
}

impl<'a> Observed<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (Program { question, layout, threads, .. }, mut state) = (program, Vec::new());
        question.observe(layout, |proc| &threads[proc].initial, |_, _| 0, &mut state);
        let of_thread =
            |proc| question.span(|it| matches!(it, Origin::Register(p, _) if p == proc));
        let of_memory = question.slots.iter().enumerate().filter_map(|(at, slot)| {
            let Origin::Memory(address) = slot.origin else { return None };
            let initial = program.memory.read(address, slot.declared.size);
            Some((at, initial, program.locations.within(initial.range())))
        });
        Observed {
            program,
            state,
            of_thread: (0..threads.len()).map(of_thread).collect(),
            of_memory: of_memory.collect(),
        }
    }

    #[inline]
    pub fn finish_thread(&mut self, proc: Proc, cpu: &Cpu) {
        let (Program { question, layout, .. }, span) = (self.program, &self.of_thread[proc]);
        for (slot, number) in question.slots[span.clone()].iter().zip(&mut self.state[span.clone()])
        {
            if let Origin::Register(owner, register) = slot.origin
                && owner == proc
            {
                *number = slot.number(register_value(cpu, register), layout);
            }
        }
    }

    /// The state, once every thread has finished.
    #[inline]
    pub fn finish(&mut self, execution: &Partial) -> &[i128] {
        let Program { question, layout, .. } = self.program;
        for (at, initial, locations) in &self.of_memory {
            let bits = execution.final_value(*initial, locations.clone());
            self.state[*at] = question.slots[*at].number(bits, layout);
        }
        &self.state
    }
}
