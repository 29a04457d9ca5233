//! From one statement with resolved operands to an iced instruction, or to why there is none.

use std::cell::RefCell;

use iced_x86::{Code, CodeSize, Instruction, Mnemonic, OpKind, Register};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::forms::{Argument, FORMS, Form, Reading, Slot, readings};
use crate::diagnostic::Diagnostic;
use crate::litmus::{Dialect, Observable, Operand, Statement};

pub(super) type Arguments = SmallVec<[Argument; 3]>;

pub(super) struct Selector<'a> {
    pub statement: &'a Statement,
    pub dialect: Dialect,
    /// The size of the declared variable that the memory operand names.
    pub declared_size: Option<u8>,
}

/// All that a selection depends on, unless it has something to report.
#[derive(PartialEq, Eq, Hash)]
struct SelectionKey {
    mnemonic: SmallVec<[u8; 16]>,
    arguments: Arguments,
    /// Declared and stated.
    sizes: [Option<u8>; 2],
    is_locked: bool,
    dialect: Dialect,
}

const MOST_REMEMBERED: usize = 1024;

impl Selector<'_> {
    /// The tests of a batch have few different instructions between them, so those are remembered.
    pub fn instruction(
        &self,
        arguments: Arguments,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Instruction, Diagnostic> {
        thread_local!(static SELECTED: RefCell<FxHashMap<SelectionKey, Instruction>> = RefCell::default());
        let selection = SelectionKey {
            mnemonic: SmallVec::from_slice(self.statement.mnemonic.it.as_bytes()),
            arguments,
            sizes: [self.declared_size, self.stated_size()],
            is_locked: self.statement.lock.is_some(),
            dialect: self.dialect,
        };
        SELECTED.with_borrow_mut(|selected| {
            if let Some(&instruction) = selected.get(&selection) {
                return Ok(instruction);
            }
            let reported = warnings.len();
            let instruction = self.select(&selection.arguments, warnings)?;
            if warnings.len() == reported && selected.len() < MOST_REMEMBERED {
                selected.insert(selection, instruction);
            }
            Ok(instruction)
        })
    }

    fn select(
        &self,
        arguments: &Arguments,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Instruction, Diagnostic> {
        let readings: SmallVec<[Reading; 2]> = readings(&self.statement.mnemonic.it).collect();
        let Some(first) = readings.first() else { return Err(self.unknown()) };
        if first.forms[0].code == Code::Movntdqa_xmm_m128 {
            return Err(self.refused("non-temporal loads are outside Ex86"));
        }
        let exact = |&reading| self.choose(reading, arguments);
        let found = readings.iter().find_map(exact).or_else(|| {
            let sets_byte = first.forms[0].name.starts_with("set").then_some(1);
            let resized = |&reading: &Reading| {
                self.choose(reading, &resized(arguments, sets_byte.or(reading.size)?))
            };
            let found = readings.iter().find_map(resized)?;
            // herd7's X86 dialect has only the 32-bit names.
            if self.dialect == Dialect::X86_64 {
                warnings.push(
                    self.warning("the instruction and a register differ in size")
                        .help("the instruction decides here, but an assembler would refuse it"),
                );
            }
            Some(found)
        });
        let (form, arguments) = found.ok_or_else(|| self.mismatch(arguments))?;
        self.check(form, &arguments)?;
        if !form.holds_immediate(&arguments) {
            warnings.push(self.oversized(form, &arguments)?);
        }
        Ok(build(form, &arguments, self.statement.lock.is_some()))
    }

    /// The best form for the arguments as they are, or in another accepted arrangement.
    fn choose(&self, reading: Reading, given: &Arguments) -> Option<(&'static Form, Arguments)> {
        let best = |arguments: Arguments| {
            let forms = reading.forms.iter().filter(|form| form.takes(&arguments));
            let form = forms
                .filter(|form| self.has_stated_size(form, reading))
                .min_by_key(|form| (self.unlikeliness(form), !form.holds_immediate(&arguments)))?;
            Some((form, arguments))
        };
        best(given.clone()).or_else(|| best(rearranged(reading.forms[0].code.mnemonic(), given)?))
    }

    fn stated_size(&self) -> Option<u8> {
        self.statement.operands.iter().find_map(|operand| match &operand.it {
            Operand::Memory(address) => address.size,
            _ => None,
        })
    }

    fn has_stated_size(&self, form: &Form, reading: Reading) -> bool {
        let is = |size: u8| form.size().is_none_or(|own| own == u16::from(size));
        reading.size.is_none_or(is)
            && self.stated_size().is_none_or(|size| form.memory_size == 0 || is(size))
            && reading.widened_to.is_none_or(|size| form.slots[0] == Slot::Gpr(size))
            && (form.long_mode || self.dialect == Dialect::X86)
    }

    /// Ranks the forms that the statement leaves open: the variable's size, else 32 bits.
    fn unlikeliness(&self, form: &Form) -> u8 {
        if form.code.is_stack_instruction() {
            return u8::from(form.long_mode) + u8::from(form.memory_size == 2);
        }
        match form.size() {
            size if size == self.declared_size.map(u16::from) => 0,
            Some(4) => 1,
            _ => 2,
        }
    }

    fn check(&self, form: &Form, arguments: &[Argument]) -> Result<(), Diagnostic> {
        let extends = matches!(form.code.mnemonic(), Mnemonic::Movzx | Mnemonic::Movsx);
        if extends && arguments[1].is_memory() && self.statement.mnemonic.it.ends_with('x') {
            let known = self.stated_size().or(self.declared_size.filter(|&size| size <= 2));
            if known.is_none() {
                let help = "write `byte ptr` or `word ptr`, or use `movzbl` and the like";
                return Err(self.refused("the size of the source is not given").help(help));
            }
        }
        let Some(lock) = self.statement.lock else { return Ok(()) };
        let lockable = Form::named(form.name).iter().any(|form| form.lockable);
        if !lockable {
            Err(Diagnostic::error(format!("LOCK cannot prefix {}", form.name.to_uppercase()))
                .primary(self.statement.mnemonic.span, "not a read-modify-write that can be locked")
                .secondary(lock, "prefix given here")
                .help("remove LOCK; for a store that is also a fence, use XCHG"))
        } else if !arguments[0].is_memory() {
            Err(Diagnostic::error("LOCK needs a memory destination")
                .primary(self.statement.operands[0].span, "this is a register")
                .secondary(lock, "prefix given here")
                .help("remove LOCK, or name a location such as `[x]`"))
        } else {
            Ok(())
        }
    }

    /// The warning for an immediate that does not fit, or the error if we cannot run it either.
    fn oversized(&self, form: &Form, arguments: &[Argument]) -> Result<Diagnostic, Diagnostic> {
        const UNENCODABLE: &str =
            "a processor takes an immediate this large only by MOV to a register";
        if !form.slots.contains(&Slot::Immediate(OpKind::Immediate32to64)) {
            Ok(self.warning("the immediate is too large, and loses its upper bits"))
        } else if form.name == "mov" || !arguments.iter().any(Argument::is_memory) {
            Ok(self.warning(UNENCODABLE))
        } else {
            Err(self.refused(UNENCODABLE).help("move it to a register first"))
        }
    }

    fn refused(&self, why: &str) -> Diagnostic {
        Diagnostic::error(why).primary(self.statement.span, "in this instruction")
    }

    fn warning(&self, why: &str) -> Diagnostic {
        Diagnostic::warning(why).primary(self.statement.span, "in this instruction")
    }

    fn unknown(&self) -> Diagnostic {
        let mnemonic = &self.statement.mnemonic;
        let error = Diagnostic::error(format!("unknown instruction `{}`", mnemonic.it))
            .primary(mnemonic.span, "not an instruction that a litmus test can use");
        if mnemonic.it.starts_with("uxch") {
            return error
                .help("x86 has no unlocked exchange with memory; use `xchg`, or two moves");
        }
        let everyday = ["mov", "movl", "movq", "mfence", "xchg", "add", "inc", "cmp", "jmp", "jne"];
        let names = everyday.into_iter().chain(FORMS.iter().map(|form| form.name));
        let suffixed = FORMS
            .iter()
            .filter(|form| form.lockable)
            .flat_map(|form| ["b", "w", "l", "q"].map(|suffix| format!("{}{suffix}", form.name)));
        error.suggest(&mnemonic.it, names.map(String::from).chain(suffixed))
    }

    fn mismatch(&self, arguments: &[Argument]) -> Diagnostic {
        let name = &self.statement.mnemonic.it;
        let error = self.refused(&format!("`{name}` does not take these operands"));
        let mut counts = readings(name).flat_map(|reading| reading.forms).map(|f| f.slots.len());
        let usual = counts.clone().max().unwrap_or(0);
        if !counts.any(|count| count == arguments.len()) {
            error.help(format!("it takes {usual}, and has {}", arguments.len()))
        } else if arguments.iter().filter(|argument| argument.is_memory()).count() > 1 {
            error.help("only one operand can be memory; go through a register")
        } else if let [Argument::Immediate(_), ..] = arguments {
            error.help("the destination cannot be an immediate")
        } else {
            error.help("check that the operands have the right kinds and one size")
        }
    }
}

/// The arguments as other assemblers, herd7 among them, let people write them.
fn rearranged(mnemonic: Mnemonic, arguments: &[Argument]) -> Option<Arguments> {
    use Mnemonic::{Cmovb, Cmpxchg, Imul, Rcl, Rcr, Rol, Ror, Sar, Shl, Shr, Test, Xchg};
    Some(match (mnemonic, arguments) {
        (Xchg | Test | Cmpxchg | Cmovb, &[a, b]) => [b, a][..].into(),
        (Shl | Shr | Sar | Rol | Ror | Rcl | Rcr, &[a]) => [a, Argument::Immediate(1)][..].into(),
        (Imul, &[a, b]) => [a, a, b].into(),
        _ => return None,
    })
}

fn resized(arguments: &[Argument], size: u8) -> Arguments {
    let resize = |&argument| match argument {
        Argument::Register(register) if register != Register::CL => {
            Argument::Register(Observable::resize(register, size))
        }
        other => other,
    };
    arguments.iter().map(resize).collect()
}

fn build(form: &Form, arguments: &[Argument], lock: bool) -> Instruction {
    let mut instruction = Instruction::default();
    instruction.set_code(form.code);
    instruction.set_code_size(CodeSize::Code64);
    instruction.set_has_lock_prefix(lock);
    for (at, (&slot, &argument)) in (0..).zip(form.slots.iter().zip(arguments)) {
        match (slot, argument) {
            (_, Argument::Register(register)) => instruction.set_op_register(at, register),
            (Slot::Immediate(kind), Argument::Immediate(number)) => {
                let wide = kind == OpKind::Immediate32to64 && !form.holds_immediate(arguments);
                instruction.set_op_kind(at, if wide { OpKind::Immediate64 } else { kind });
                // Beside an address there is no room for it: see `Thread::wide_stores`.
                if !(wide && arguments[0].is_memory()) {
                    instruction.set_immediate_u64(at, number as u64);
                }
            }
            (_, Argument::Memory { base, index, scale, displacement }) => {
                let narrow = base.is_gpr32() || index.is_gpr32();
                instruction.set_op_kind(at, OpKind::Memory);
                instruction.set_memory_base(base);
                instruction.set_memory_index(index);
                instruction.set_memory_index_scale(scale);
                instruction.set_memory_displ_size(if narrow { 4 } else { 8 });
                let bits =
                    if narrow { u64::from(displacement as u32) } else { displacement as u64 };
                instruction.set_memory_displacement64(bits);
            }
            (_, Argument::Target(address)) => {
                instruction.set_op_kind(at, OpKind::NearBranch64);
                instruction.set_near_branch64(address);
            }
            (_, Argument::Immediate(_)) => unreachable!("only an immediate slot takes one"),
        }
    }
    instruction
}

#[cfg(test)]
mod tests {
    use crate::program::Program;
    use crate::source::Source;

    /// A new thread remembers nothing.
    #[test]
    fn a_remembered_instruction_is_the_one_that_would_be_selected() {
        let assembled = |text: &str| {
            let mut warnings = Vec::new();
            let program = Program::read(&Source::new("test", text), &mut warnings);
            (program.ok().map(|it| it.threads[0].code.clone()), warnings.len())
        };
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..2000 {
            let mut pick = |choices: &[&'static str]| *random.choice(choices).unwrap();
            let text = format!(
                "{} t\n{{ {} x; }}\nP0;\n{} {} {}[x], {};\nexists x=0",
                pick(&["X86", "X86_64"]),
                pick(&["int", "uint8_t"]),
                pick(&["", "lock"]),
                pick(&["mov", "add", "addw"]),
                pick(&["", "word ptr "]),
                pick(&["1", "300", "eax"]),
            );
            let plain =
                std::thread::scope(|scope| scope.spawn(|| assembled(&text)).join().unwrap());
            assert_eq!(assembled(&text), plain, "{text}");
            accepted += usize::from(plain.0.is_some());
        }
        assert!(accepted > 500);
    }
}
