//! What may be added to a litmus test, and where.

use iced_x86::FlowControl;

use crate::execution::{LINE_BYTES, MemoryType, Proc};
use crate::isa::Fence;
use crate::litmus::{Address, Cell, Dialect, Operand, Statement, Test};
use crate::program::{Origin, Program};

/// A gap between two cells of a thread's column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub proc: Proc,
    /// The index of the cell after the gap.
    pub cell: usize,
    /// The index of the instruction after the gap.
    pub next: usize,
    /// Whether the gap is above a label, so that jumps to `next` miss it.
    pub above_label: bool,
}

impl Site {
    /// Whether control passes the gap between running these two instructions.
    pub(super) fn lies_between(self, first: usize, second: usize) -> bool {
        second == self.next && first != second && (!self.above_label || first + 1 == second)
    }
}

/// CLFLUSHOPT is left out: whatever it can repair, a CLFLUSH in its place can.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// CLFLUSH.
    Flush(Address),
    Fence(Fence),
}

impl Remedy {
    /// The number of instructions counts first, and then how much they hold up.
    pub(super) fn cost(&self) -> u64 {
        const INSTRUCTION: u64 = 1 << 32;
        match self {
            Remedy::Fence(Fence::Memory) => INSTRUCTION + 2,
            Remedy::Flush(_) => INSTRUCTION + 1,
            Remedy::Fence(_) => INSTRUCTION,
        }
    }

    pub fn statement(&self, dialect: Dialect) -> Statement {
        let (mnemonic, operands) = match self {
            Remedy::Flush(address) => ("clflush", vec![Operand::Memory(address.clone()).into()]),
            Remedy::Fence(Fence::Memory) => ("mfence", Vec::new()),
            Remedy::Fence(Fence::Store) => ("sfence", Vec::new()),
            Remedy::Fence(Fence::Load) => ("lfence", Vec::new()),
        };
        let syntax = dialect.syntax();
        let mnemonic = mnemonic.to_owned().into();
        Statement { lock: None, mnemonic, operands, syntax, span: Default::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Insertion {
    pub site: Site,
    pub remedy: Remedy,
}

/// Every insertion worth trying, in the order of the code.
pub(super) fn possible(program: &Program) -> Vec<Insertion> {
    let mut remedies = if program.test.condition.crash { flushes(program) } else { Vec::new() };
    remedies.extend([Fence::Store, Fence::Memory].map(Remedy::Fence));
    let sites = (0..program.threads.len()).flat_map(|proc| sites(program, proc));
    let at = |site| remedies.iter().map(move |remedy| Insertion { site, remedy: remedy.clone() });
    sites.flat_map(at).collect()
}

/// One for each write-back line that the question observes. Flushing any other line would only
/// order, which SFENCE does better.
fn flushes(program: &Program) -> Vec<Remedy> {
    let mut addresses =
        Vec::from_iter(program.question.slots.iter().filter_map(|slot| match slot.origin {
            Origin::Memory(address) => Some(address),
            Origin::Register(..) | Origin::Constant(_) => None,
        }));
    addresses.sort_unstable();
    addresses.dedup_by_key(|address| *address / LINE_BYTES);
    let flush = |address: u64| {
        let variable = program.layout.variable_at(address)?;
        let (name, displacement) = (variable.name.clone(), (address - variable.address) as i64);
        let operand = Address { variable: Some(name), displacement, ..Address::default() };
        (variable.memory == MemoryType::WriteBack).then_some(Remedy::Flush(operand))
    };
    addresses.into_iter().filter_map(flush).collect()
}

/// Leaves out the gaps that order nothing, and those that an earlier gap can stand in for.
fn sites(program: &Program, proc: Proc) -> Vec<Site> {
    let (cells, thread) = (&program.test.threads[proc], &program.threads[proc]);
    let (mut sites, mut next) = (Vec::new(), 0);
    for (at, pair) in cells.windows(2).enumerate() {
        let above_label = matches!(pair[1], Cell::Label(_));
        let useful = match &pair[0] {
            Cell::Label(_) => !above_label,
            Cell::Instruction(statement) => {
                next += 1;
                let is_plain =
                    |it: &Operand| matches!(it, Operand::Register(_) | Operand::Immediate(_));
                let computes = !statement.operands.is_empty()
                    && statement.operands.iter().all(|operand| is_plain(&operand.it))
                    && thread.accesses.iter().all(|access| access.instruction != next - 1);
                match thread.code[next - 1].flow_control() {
                    FlowControl::Next => !computes,
                    _ => !above_label,
                }
            }
        };
        sites.extend(useful.then_some(Site { proc, cell: at + 1, next, above_label }));
    }
    sites.retain(|site| site.next < thread.code.len());
    sites
}

/// The test with the insertions, which must be in the order of the code.
pub(super) fn applied(test: &Test, insertions: &[Insertion]) -> Test {
    let mut test = test.clone();
    for Insertion { site, remedy } in insertions.iter().rev() {
        test.threads[site.proc]
            .insert(site.cell, Cell::Instruction(remedy.statement(test.dialect)));
    }
    test
}

/// Where an instruction of the test with the insertions was without them, unless it is one.
pub(super) fn original_index(insertions: &[Insertion], proc: Proc, index: usize) -> Option<usize> {
    let own = insertions.iter().filter(|insertion| insertion.site.proc == proc);
    let added = || own.clone().enumerate().map(|(earlier, it)| it.site.next + earlier);
    added().all(|at| at != index).then(|| index - added().filter(|&at| at < index).count())
}
