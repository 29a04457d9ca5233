//! The final state of the execution under construction. Neighbouring executions differ in few
//! threads, so a thread's registers are observed when it finishes, and only memory at the end.

use std::ops::Range;

use super::partial::Partial;
use crate::execution::Proc;
use crate::isa::Cpu;
use crate::program::{Origin, Program, Slot, register_value};

pub(super) struct Observed<'a> {
    program: &'a Program,
    state: Vec<i128>,
    /// Where each thread's slots are, and where those of memory are.
    of_thread: Vec<Range<usize>>,
    of_memory: Range<usize>,
}

impl<'a> Observed<'a> {
    pub fn new(program: &'a Program) -> Self {
        let (Program { question, layout, threads, .. }, mut state) = (program, Vec::new());
        question.observe(layout, |proc| &threads[proc].initial, |_, _| 0, &mut state);
        let of_thread =
            |proc| question.span(|it| matches!(it, Origin::Register(p, _) if p == proc));
        Observed {
            program,
            state,
            of_thread: (0..threads.len()).map(of_thread).collect(),
            of_memory: question.span(|origin| matches!(origin, Origin::Memory(_))),
        }
    }

    #[inline]
    pub fn finish_thread(&mut self, proc: Proc, cpu: &Cpu) {
        let bits = |slot: &Slot| match slot.origin {
            Origin::Register(p, register) if p == proc => Some(register_value(cpu, register)),
            _ => None,
        };
        let Program { question, layout, .. } = self.program;
        question.update(layout, self.of_thread[proc].clone(), bits, &mut self.state);
    }

    /// The state, once every thread has finished.
    #[inline]
    pub fn finish(&mut self, execution: &Partial) -> &[i128] {
        let bits = |slot: &Slot| match slot.origin {
            Origin::Memory(address) => Some(execution.final_value(address, slot.declared.size)),
            _ => None,
        };
        let Program { question, layout, .. } = self.program;
        question.update(layout, self.of_memory.clone(), bits, &mut self.state);
        &self.state
    }
}
