//! Resolves the names in one thread's code, and assembles it.

use iced_x86::{OpKind, Register};

use super::forms::{Argument, Slot, readings};
use super::select::{Arguments, Selector};
use super::{Layout, Thread, code_address};
use crate::diagnostic::{Diagnostic, Span};
use crate::execution::Proc;
use crate::litmus::{
    Address, Cell, Observable, Operand, Place, RegisterName, Spanned, Statement, Test,
};

pub(super) struct Assembler<'a> {
    test: &'a Test,
    layout: &'a Layout,
    /// Each label, with the index of the instruction that follows it. Sorted by name, then place.
    labels: Vec<(&'a Spanned<String>, usize)>,
    /// The register picked for each symbolic one.
    pub symbolic: Vec<(&'a str, Register)>,
    proc: Proc,
}

/// Whether a bare name in this statement is a label.
pub(super) fn jumps(statement: &Statement) -> bool {
    let mut forms = readings(&statement.mnemonic.it).flat_map(|reading| reading.forms);
    forms.any(|form| form.slots == [Slot::Label])
}

fn is_nop(statement: &Statement) -> bool {
    matches!(statement.mnemonic.it.as_str(), "nop" | "nopw" | "nopl" | "nopq")
}

impl<'a> Assembler<'a> {
    pub fn new(test: &'a Test, layout: &'a Layout, proc: Proc) -> Result<Self, Diagnostic> {
        let mut labels: Vec<(&Spanned<String>, usize)> = Vec::new();
        for (position, cell) in test.threads[proc].iter().enumerate() {
            let Cell::Label(label) = cell else { continue };
            labels.push((label, position - labels.len()));
        }
        labels.sort_by_key(|&(label, _)| &label.it);
        let pairs = labels.windows(2).map(|pair| (pair[0].0, pair[1].0));
        let twice = pairs.filter(|(one, next)| one.it == next.it && one.it.parse::<u32>().is_err());
        if let Some((earlier, label)) = twice.min_by_key(|(_, label)| label.span.start) {
            return Err(Diagnostic::error(format!("label `{}` is defined twice", label.it))
                .primary(label.span, "defined again here")
                .secondary(earlier.span, "first defined here"));
        }
        Ok(Assembler { test, layout, labels, symbolic: Vec::new(), proc })
    }

    pub fn assemble(&mut self, warnings: &mut Vec<Diagnostic>) -> Result<Thread, Diagnostic> {
        let mut code = Vec::with_capacity(self.test.threads[self.proc].len());
        let mut wide_stores = Vec::new();
        for (index, statement) in self.test.statements(self.proc).enumerate() {
            let mut arguments = Arguments::new();
            // NOP's operand only pads the encoding, and herd7 takes anything there.
            for operand in statement.operands.iter().filter(|_| !is_nop(statement)) {
                arguments.push(self.argument(statement, index, operand)?);
            }
            let variable = statement.operands.iter().find_map(|operand| match &operand.it {
                Operand::Memory(Address { variable: Some(name), .. }) | Operand::Name(name) => {
                    self.layout.variable(name)
                }
                _ => None,
            });
            if let Some(constant) = variable.filter(|it| self.is_missing_constant(&it.name)) {
                warnings.push(
                    Diagnostic::warning(format!("`{}` has no initial value", constant.name))
                        .primary(statement.span, "so it reads as 0 here")
                        .help("copy the compiler's constant into the initial state"),
                );
            }
            let declared_size = variable.map(|variable| variable.element.size);
            let stored = match arguments[..] {
                [Argument::Memory { .. }, Argument::Immediate(number)] => Some(number as u64),
                _ => None,
            };
            let selector = Selector { statement, dialect: self.test.dialect, declared_size };
            let mut instruction = selector.instruction(arguments, warnings)?;
            instruction.set_len(1);
            instruction.set_next_ip(code_address(index + 1));
            let wide = stored.filter(|_| instruction.op1_kind() == OpKind::Immediate64);
            wide_stores.extend(wide.map(|number| (index, number)));
            code.push(instruction);
        }
        Ok(Thread::new(code, wide_stores))
    }

    /// Whether this names one of a compiler's constants, such as `.LC0`, whose data was left behind.
    fn is_missing_constant(&self, name: &str) -> bool {
        let sets = |place: &Place| matches!(place, Place::Variable(it) | Place::Element(it, _) if it == name);
        name.starts_with(".L") && !self.test.init.iter().any(|item| sets(&item.place.it))
    }

    fn argument(
        &mut self,
        statement: &Statement,
        index: usize,
        operand: &'a Spanned<Operand>,
    ) -> Result<Argument, Diagnostic> {
        Ok(match &operand.it {
            Operand::Register(name) => Argument::Register(self.register(name, operand.span)?),
            Operand::Immediate(value) => Argument::Immediate(self.layout.number(value)),
            Operand::Memory(address) => self.memory(address, operand.span)?,
            Operand::Name(label) if jumps(statement) => {
                Argument::Target(code_address(self.target(label, index, operand.span)?))
            }
            Operand::Name(name) => Argument::Memory {
                base: Register::None,
                index: Register::None,
                scale: 1,
                displacement: self.layout.address(name) as i64,
            },
        })
    }

    fn target(&self, name: &str, from: usize, span: Span) -> Result<usize, Diagnostic> {
        let named = |name: &str| {
            let from = &self.labels[self.labels.partition_point(|(label, _)| *label.it < *name)..];
            from[..from.partition_point(|(label, _)| label.it == name)].iter()
        };
        let found = match name.split_at_checked(name.len() - 1) {
            // In a listing, `113b` is an address.
            _ if named(name).next().is_some() => named(name).next(),
            Some((number, "b")) if number.parse::<u32>().is_ok() => {
                named(number).rfind(|&&(_, index)| index <= from)
            }
            Some((number, "f")) if number.parse::<u32>().is_ok() => {
                named(number).find(|&&(_, index)| index > from)
            }
            _ => {
                let alike = self.labels.iter().filter(|it| it.0.it.eq_ignore_ascii_case(name));
                alike.min_by_key(|&&(_, index)| index)
            }
        };
        found.map(|&(_, index)| index).ok_or_else(|| {
            Diagnostic::error(format!("P{} has no label `{name}`", self.proc))
                .primary(span, "a thread jumps only to its own labels")
                .suggest(name, self.labels.iter().map(|(label, _)| &label.it))
        })
    }

    fn memory(&mut self, address: &'a Address, span: Span) -> Result<Argument, Diagnostic> {
        let mut register = |name: Option<&'a RegisterName>| {
            name.map_or(Ok(Register::None), |name| self.register(name, span))
        };
        let base = register(address.base.as_ref())?;
        let index = register(address.index.as_ref().map(|(name, _)| name))?;
        let scale = address.index.as_ref().map_or(1, |&(_, scale)| scale);
        let variable = address.variable.as_ref().map_or(0, |name| self.layout.address(name));
        let displacement = variable as i64 + address.displacement;
        let all = |test: fn(Register) -> bool| {
            [base, index].into_iter().all(|register| register == Register::None || test(register))
        };
        let fault = if !all(Register::is_gpr64) && !all(Register::is_gpr32) {
            "an address needs 64-bit registers, or 32-bit ones, and not both"
        } else if ![1, 2, 4, 8].contains(&scale) {
            "the scale must be 1, 2, 4 or 8"
        } else if index.full_register() == Register::RSP {
            "the stack pointer cannot be an index"
        } else if i32::try_from(displacement).is_err() {
            "the displacement is out of range"
        } else {
            return Ok(Argument::Memory { base, index, scale, displacement });
        };
        Err(Diagnostic::error(fault).primary(span, "in this address"))
    }

    fn register(&mut self, name: &'a RegisterName, span: Span) -> Result<Register, Diagnostic> {
        let name = match name {
            RegisterName::Real(register) => return Ok(*register),
            RegisterName::Symbolic(name) => name,
        };
        if let Some(&(_, picked)) = self.symbolic.iter().find(|(known, _)| known == name) {
            return Ok(picked);
        }
        let declares = |place: &Place| matches!(place, Place::Symbolic(known) if known == name);
        if !self.test.init.iter().any(|item| declares(&item.place.it)) {
            return Err(Diagnostic::error(format!("unknown register `%{name}`"))
                .primary(span, "not an x86 register, nor declared in the initial state")
                .suggest(name, Observable::names()));
        }
        let spare = self.spare_register().ok_or_else(|| {
            Diagnostic::error(format!("no register is left for `%{name}`")).primary(span, "here")
        })?;
        let picked = Observable::resize(spare, self.test.dialect.word_bytes());
        self.symbolic.push((name, picked));
        Ok(picked)
    }

    /// One of R8 to R15, which no instruction uses implicitly, that the thread does not name.
    fn spare_register(&self) -> Option<Register> {
        let operands = self.test.statements(self.proc).flat_map(|statement| &statement.operands);
        let names = operands.flat_map(|operand| match &operand.it {
            Operand::Register(name) => [Some(name), None],
            Operand::Memory(at) => [at.base.as_ref(), at.index.as_ref().map(|(name, _)| name)],
            _ => [None, None],
        });
        let named = names.filter_map(|name| match name {
            Some(RegisterName::Real(register)) => Some(*register),
            _ => None,
        });
        let picked = self.symbolic.iter().map(|&(_, register)| register);
        let taken: Vec<_> = named.chain(picked).map(Register::full_register).collect();
        (0..8).rev().map(|i: u32| Register::R8 + i).find(|register| !taken.contains(register))
    }
}
