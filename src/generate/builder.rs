//! Putting a litmus test together, an instruction at a time, in either dialect.

use iced_x86::Register;

use super::cycle::Impossible;
use super::edge::Barrier;
use crate::diagnostic::Span;
use crate::execution::MemoryType;
use crate::litmus::{
    Address, Cell, Dialect, Info, Observable, Operand, Place, Proposition, Quantifier,
    RegisterName, Spanned, Statement, Test, Value,
};

#[rustfmt::skip]
const REGISTERS: [Register; 14] = {
    use Register::*;
    [EAX, EBX, ECX, EDX, ESI, EDI, R8D, R9D, R10D, R11D, R12D, R13D, R14D, R15D]
};

/// `x`, `y`, `z`, then `a` to `w`, then `x1` and so on.
pub(super) fn variable(index: usize) -> String {
    let letter = char::from(b'a' + ((index + 23) % 26) as u8);
    if index < 26 { letter.into() } else { format!("{letter}{}", index / 26) }
}

pub(super) fn memory(location: usize) -> Operand {
    Operand::Memory(Address { variable: Some(variable(location)), ..Address::default() })
}

pub(super) fn number(value: usize) -> Operand {
    Operand::Immediate(Value::Number(value as i128))
}

pub(super) fn register(register: Register) -> Operand {
    Operand::Register(RegisterName::Real(register))
}

/// Instructions go to the thread that was started last. Accesses are of 32 bits by default.
pub(super) struct Builder {
    pub test: Test,
    registers_used: usize,
    required: Vec<Proposition>,
}

impl Builder {
    pub fn new(dialect: Dialect, name: String) -> Self {
        let test = Test { dialect, name, ..Test::default() };
        Builder { test, registers_used: 0, required: Vec::new() }
    }

    pub fn info(&mut self, key: &str, value: String) {
        self.test.info.push(Info { key: key.into(), value: value.into() });
    }

    pub fn memory_types(&mut self, types: impl Iterator<Item = MemoryType>) {
        let listed = types.enumerate().filter(|&(_, memory)| memory != MemoryType::WriteBack);
        let pairs: Vec<_> = listed
            .map(|(index, memory)| format!("{}:{}", variable(index), memory.name()))
            .collect();
        if !pairs.is_empty() {
            self.info("MT", pairs.join(","));
        }
    }

    pub fn start_thread(&mut self) {
        self.test.threads.push(Vec::new());
        self.registers_used = 0;
    }

    pub fn fresh_register(&mut self) -> Result<Register, Impossible> {
        let available = if self.test.dialect == Dialect::X86 { 6 } else { REGISTERS.len() };
        let register = REGISTERS[..available].get(self.registers_used);
        self.registers_used += 1;
        register.copied().ok_or(Impossible::Registers(available))
    }

    pub fn place(&self, register: Register) -> Spanned<Place> {
        let named =
            if self.test.dialect == Dialect::X86 { register } else { register.full_register() };
        Place::Register(self.test.threads.len() - 1, Observable::Register(named)).into()
    }

    pub fn require(&mut self, place: Spanned<Place>, value: usize) {
        self.required.push(Proposition::Is(place, Value::Number(value as i128).into()));
    }

    /// The test, asking whether a run can end with all that was required.
    pub fn asking_whether_required(mut self) -> Test {
        self.test.condition.quantifier = Quantifier::Exists;
        self.test.condition.proposition = Proposition::And(self.required);
        self.test
    }

    pub fn cell(&mut self, cell: Cell) {
        self.test.threads.last_mut().expect("a thread has been started").push(cell);
    }

    fn statement(&self, mnemonic: String, operands: Vec<Operand>) -> Statement {
        Statement {
            lock: None,
            mnemonic: mnemonic.into(),
            operands: operands.into_iter().map(Spanned::from).collect(),
            syntax: self.test.dialect.syntax(),
            span: Span::default(),
        }
    }

    /// An instruction that takes no size suffix.
    pub fn plain(&mut self, mnemonic: &str, operands: Vec<Operand>) {
        self.cell(Cell::Instruction(self.statement(mnemonic.into(), operands)));
    }

    pub fn sized(&mut self, locked: bool, mnemonic: &str, destination: Operand, source: Operand) {
        let suffix = if self.test.dialect == Dialect::X86 { "" } else { "l" };
        let statement = self.statement(format!("{mnemonic}{suffix}"), vec![destination, source]);
        self.cell(Cell::Instruction(Statement { lock: locked.then(Span::default), ..statement }));
    }

    /// In `X86_64` only.
    pub fn of_size(&mut self, size: u8, mnemonic: &str, destination: Operand, source: Operand) {
        let suffix = ['b', 'w', 'l', 'q'][size.ilog2() as usize];
        self.plain(&format!("{mnemonic}{suffix}"), vec![destination, source]);
    }

    pub fn mov(&mut self, destination: Operand, source: Operand) {
        self.sized(false, "mov", destination, source);
    }

    /// Returns the register that gets the value.
    pub fn load(&mut self, location: usize) -> Result<Register, Impossible> {
        let destination = self.fresh_register()?;
        self.mov(register(destination), memory(location));
        Ok(destination)
    }

    fn register_holding(&mut self, value: usize) -> Result<Register, Impossible> {
        let holder = self.fresh_register()?;
        self.mov(register(holder), number(value));
        Ok(holder)
    }

    /// Returns the register that gets the old value.
    pub fn exchange(&mut self, location: usize, value: usize) -> Result<Register, Impossible> {
        let holder = self.register_holding(value)?;
        self.sized(false, "xchg", memory(location), register(holder));
        Ok(holder)
    }

    pub fn stream(&mut self, location: usize, value: usize) -> Result<(), Impossible> {
        let holder = self.register_holding(value)?;
        self.plain("movnti", vec![memory(location), register(holder)]);
        // Nobody looks at the register, so the next instruction may have it.
        self.registers_used -= 1;
        Ok(())
    }

    /// A flush names `location`; a fence ignores it.
    pub fn barrier(&mut self, barrier: Barrier, location: usize) {
        let operands = barrier.flushed.map(|_| memory(location)).into_iter().collect();
        self.plain(&barrier.name.to_ascii_lowercase(), operands);
    }
}
