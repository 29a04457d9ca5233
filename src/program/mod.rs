//! A litmus test, assembled: iced instructions, variables at addresses, and a question about the
//! states that they reach. Every engine, and the hardware runner, starts from a [`Program`].

mod ask;
mod assemble;
mod automaton;
mod crash;
mod forms;
mod initial;
mod layout;
mod locations;
mod outcome;
mod question;
mod registers;
mod select;
mod states;
mod stepper;
mod tally;
mod thread;
mod vendor;

pub(crate) use automaton::{Action, Automaton, Edge, Node, NodeId};
pub(crate) use layout::{DATA_START, Layout, Variable};
pub(crate) use locations::{Locations, divide};
pub use outcome::Observation;
pub(crate) use outcome::{Counted, Cutoff, Outcomes, Spin};
pub(crate) use question::{Column, Demand, Origin, Question, Slot};
pub(crate) use registers::{RegisterSet, register_value, set_register};
pub(crate) use states::States;
pub(crate) use stepper::{Fault, Local, Performed, Progress, Ran, Wanted};
pub(crate) use tally::Tally;
pub(crate) use thread::{Thread, is_locked, writes};

use iced_x86::{FlowControl, InstructionInfoFactory};

use crate::diagnostic::Diagnostic;
use crate::execution::Proc;
use crate::litmus::{self, Quantifier, Statement, Test};
use crate::machine::{Memory, Vendor};
use crate::source::Source;
use assemble::Assembler;

const CODE_START: u64 = 0x1000;

/// The address of a thread's instruction. Each takes one byte.
pub(crate) fn code_address(index: usize) -> u64 {
    CODE_START + index as u64
}

pub(crate) fn code_index(address: u64) -> usize {
    usize::try_from(address.wrapping_sub(CODE_START)).unwrap_or(usize::MAX)
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub test: Test,
    pub layout: Layout,
    pub threads: Vec<Thread>,
    /// The initial memory.
    pub memory: Memory,
    pub locations: Locations,
    pub question: Question,
    /// Whose rules split its accesses, if not those of the papers. See [`Program::under`].
    pub vendor: Option<Vendor>,
}

impl Program {
    pub fn read(source: &Source, warnings: &mut Vec<Diagnostic>) -> Result<Self, Diagnostic> {
        Program::new(litmus::parse(source, warnings)?, warnings)
    }

    pub fn new(mut test: Test, warnings: &mut Vec<Diagnostic>) -> Result<Self, Diagnostic> {
        ask::use_herd_register_names(&mut test);
        let layout = Layout::new(&test, warnings)?;
        let (mut threads, mut symbolic) = (Vec::with_capacity(test.threads.len()), Vec::new());
        for proc in 0..test.threads.len() {
            let mut assembler = Assembler::new(&test, &layout, proc)?;
            threads.push(assembler.assemble(warnings)?);
            symbolic.push(assembler.symbolic);
        }
        let memory = initial::initialise(&test, &layout, &symbolic, &mut threads, warnings)?;
        let mut facts = InstructionInfoFactory::new();
        for (proc, thread) in threads.iter_mut().enumerate() {
            thread.analyse(proc, &mut facts);
        }
        let locations = Locations::new(&layout, &threads, None);
        let question = Question::new(&test, &layout, &threads, warnings)?;
        Ok(Program { test, layout, threads, memory, locations, question, vendor: None })
    }

    /// The program whose filter passes only the states that settle its condition: those that
    /// `exists` asks about, or that break `forall`. Searches skip much of what a filter discards.
    pub fn narrowed(&self) -> Program {
        let mut narrowed = self.clone();
        narrowed.question.narrow(self.test.condition.quantifier != Quantifier::Forall);
        narrowed
    }

    /// Whether every run executes the same instructions.
    pub fn is_straight(&self) -> bool {
        let mut code = self.threads.iter().flat_map(|thread| &thread.code);
        code.all(|it| it.flow_control() == FlowControl::Next && !it.is_string_instruction())
    }

    /// How many operands in the code may be shared memory.
    pub fn accesses(&self) -> usize {
        self.threads.iter().map(|thread| thread.accesses.len()).sum()
    }

    pub fn has_loop(&self) -> bool {
        self.threads.iter().any(Thread::has_loop)
    }

    /// How one instruction was written.
    pub fn statement(&self, proc: Proc, instruction: usize) -> Option<&Statement> {
        self.test.statements(proc).nth(instruction)
    }

    /// Assembles a test that is known to be right.
    #[cfg(test)]
    pub fn of(text: &str) -> Self {
        let source = Source::new("test", text);
        Program::read(&source, &mut Vec::new())
            .unwrap_or_else(|error| panic!("{}\n{text}", error.render("test", &source.text, false)))
    }
}
