//! Instructions made ready to run many times.
//!
//! A handler is the instruction's one semantics, compiled with the kinds and widths of its operands
//! as constants. So it can differ from [`super::execute`] only in how it finds those operands, and
//! the test against the host processor holds the two together.

use iced_x86::{Instruction, Mnemonic, OpKind, Register};

use super::common::{self, Semantics};
use super::cpu::{Gpr, RSP};
use super::form::{Encoded, OperandForm};
use super::operands::{Executing, Place};
use super::width::Width;
use super::{Bus, Cpu, Flag};

/// A bus for the accesses that can be answered at once. It declines the rest.
pub(crate) trait QuickBus: Bus + Sized {
    /// Comes before each instruction that may store.
    fn note_stack_pointer(&mut self, stack_pointer: u64);
}

pub(super) type Handler<B> = fn(&mut Cpu, &Prepared<B>, &mut B) -> bool;

pub(crate) struct Prepared<B> {
    handler: Handler<B>,
    operands: Resolved,
    pub instruction: Instruction,
}

impl<B> Prepared<B> {
    /// Returns false, having changed nothing, if the instruction needs [`super::execute`]. Only a
    /// branch sets `rip`.
    #[inline(always)]
    pub fn run(&self, cpu: &mut Cpu, bus: &mut B) -> bool {
        (self.handler)(cpu, self, bus)
    }
}

/// Prepares instructions that follow one another. Flags that a later one sets again, before any
/// reads them, may be left as they were.
pub(crate) fn prepare<B: QuickBus>(instructions: &[Instruction]) -> Vec<Prepared<B>> {
    use Mnemonic::{Add, And, Cmp, Neg, Or, Sub, Test, Xor};
    let mut are_flags_live = true;
    let prepare = |&instruction: &Instruction| {
        let specialised = resolve(&instruction, are_flags_live).and_then(|(shape, operands)| {
            Some((common::handler(instruction.mnemonic(), shape)?, operands))
        });
        are_flags_live = match instruction.mnemonic() {
            Add | And | Cmp | Neg | Or | Sub | Test | Xor => false,
            _ => are_flags_live || instruction.rflags_read() != 0,
        };
        let (handler, operands) = specialised.unwrap_or((|_, _, _| false, Resolved::default()));
        Prepared { handler, operands, instruction }
    };
    let mut prepared: Vec<_> = instructions.iter().rev().map(prepare).collect();
    prepared.reverse();
    prepared
}

/// What the decoder's record says of the operands, in the form that is quickest to use.
#[derive(Clone, Copy, Default)]
struct Resolved {
    displacement: u64,
    /// Or the target of a branch.
    immediate: u64,
    /// For each [`condition_index`], whether the instruction's condition holds.
    truth: u32,
    registers: [u8; 2],
    /// The base and the index, each with its factor, which is 0 if there is none.
    terms: [(u8, u8); 2],
}

/// The kinds of the first two operands, how many there are, and whether flags are needed.
pub(super) type OperandShape = (u8, u8, u32, bool);

/// The kind of a register is its width in bytes, and that of memory is this plus its width.
const MEMORY: u8 = 16;
const IMMEDIATE: u8 = 0;
const M1: u8 = MEMORY + 1;
const M2: u8 = MEMORY + 2;
const M4: u8 = MEMORY + 4;
const M8: u8 = MEMORY + 8;

/// Packs the five flags that conditions look at.
#[inline(always)]
fn condition_index(flags: u32) -> u32 {
    // The top five bits of the product differ for each of their 32 settings.
    (flags & 0x8c5).wrapping_mul(1 << 27 | 1 << 24 | 1 << 17) >> 27
}

fn resolve(instruction: &Instruction, are_flags_live: bool) -> Option<(OperandShape, Resolved)> {
    let is_plain = !instruction.has_lock_prefix()
        && !Encoded.is_far(instruction)
        && instruction.segment_prefix() != Register::FS
        && matches!(Encoded.stack_bytes(instruction), 0 | 8);
    let mut resolved = is_plain.then(Resolved::default)?;
    let mut kinds = [IMMEDIATE; 2];
    for operand in 0..instruction.op_count() {
        let at = operand as usize;
        match instruction.op_kind(operand) {
            OpKind::Register => {
                let register = Gpr::of(instruction.op_register(operand))?;
                *resolved.registers.get_mut(at)? = register.low_index()?;
                kinds[at] = register.width.bytes();
            }
            OpKind::Memory => {
                *kinds.get_mut(at)? = MEMORY + instruction.memory_size().size().min(9) as u8;
                let term = |register, factor| match Gpr::of(register) {
                    Some(it) => {
                        Some((it.low_index().filter(|_| it.width == Width::Qword)?, factor))
                    }
                    None => Some((0, 0)),
                };
                resolved.displacement = instruction.memory_displacement64();
                resolved.terms = [
                    term(instruction.memory_base(), 1)?,
                    term(instruction.memory_index(), instruction.memory_index_scale() as u8)?,
                ];
            }
            _ => {
                let target = Encoded.branch_target(instruction);
                resolved.immediate = target.or(Encoded.immediate(instruction, operand))?;
            }
        }
    }
    resolved.truth = truth_table(instruction);
    Some(((kinds[0], kinds[1], instruction.op_count(), are_flags_live), resolved))
}

fn truth_table(instruction: &Instruction) -> u32 {
    use Flag::{Carry, Overflow, Parity, Sign, Zero};
    if instruction.condition_code() == iced_x86::ConditionCode::None {
        return u32::MAX;
    }
    let mut cpu = Cpu::default();
    let row = |chosen: u32| {
        let flags = (0..).zip([Carry, Parity, Zero, Sign, Overflow]);
        cpu.flags = flags.map(|(bit, flag)| flag.when(chosen >> bit & 1 == 1)).sum();
        u32::from(Encoded.holds(instruction, &cpu)) << condition_index(cpu.flags)
    };
    (0..32).map(row).sum()
}

/// A [`OperandShape`] as constants.
#[derive(Clone, Copy)]
struct Shaped<'a, const FIRST: u8, const SECOND: u8, const COUNT: u32, const FLAGS: bool>(
    &'a Resolved,
);

impl<const FIRST: u8, const SECOND: u8, const COUNT: u32, const FLAGS: bool>
    Shaped<'_, FIRST, SECOND, COUNT, FLAGS>
{
    #[inline(always)]
    fn kind(operand: u32) -> u8 {
        match operand {
            0 => FIRST,
            1 => SECOND,
            _ => IMMEDIATE,
        }
    }
}

impl<const FIRST: u8, const SECOND: u8, const COUNT: u32, const FLAGS: bool> OperandForm
    for Shaped<'_, FIRST, SECOND, COUNT, FLAGS>
{
    const SETS_FLAGS: bool = FLAGS;

    #[inline(always)]
    fn operand_count(self, _: &Instruction) -> u32 {
        COUNT
    }

    #[inline(always)]
    fn place(self, instruction: &Instruction, cpu: &Cpu, operand: u32) -> Option<Place> {
        let width = Width::of((Self::kind(operand) % MEMORY).into())?;
        Some(match Self::kind(operand) < MEMORY {
            true => Place::Register(Gpr::low(self.0.registers[operand as usize % 2].into(), width)),
            false => Place::Memory(self.offset(instruction, cpu), width),
        })
    }

    #[inline(always)]
    fn immediate(self, _: &Instruction, operand: u32) -> Option<u64> {
        (Self::kind(operand) == IMMEDIATE).then_some(self.0.immediate)
    }

    #[inline(always)]
    fn offset(self, _: &Instruction, cpu: &Cpu) -> u64 {
        let [(base, has_base), (index, scale)] = self.0.terms;
        let base = cpu.gpr[usize::from(base % 16)].wrapping_mul(has_base.into());
        let index = cpu.gpr[usize::from(index % 16)].wrapping_mul(scale.into());
        self.0.displacement.wrapping_add(base).wrapping_add(index)
    }

    #[inline(always)]
    fn holds(self, _: &Instruction, cpu: &Cpu) -> bool {
        self.0.truth >> condition_index(cpu.flags) & 1 == 1
    }

    #[inline(always)]
    fn branch_target(self, instruction: &Instruction) -> Option<u64> {
        self.immediate(instruction, 0)
    }

    #[inline(always)]
    fn stack_bytes(self, _: &Instruction) -> usize {
        8
    }

    #[inline(always)]
    fn is_locked(self, _: &Instruction) -> bool {
        false
    }

    #[inline(always)]
    fn is_far(self, _: &Instruction) -> bool {
        false
    }
}

/// What a handler does beside its operands.
const PLAIN: u8 = 0;
const PUSHES: u8 = 1;
const BRANCHES: u8 = 2;

fn handle<
    B: QuickBus,
    S: Semantics,
    const ROLE: u8,
    const FIRST: u8,
    const SECOND: u8,
    const COUNT: u32,
    const FLAGS: bool,
>(
    cpu: &mut Cpu,
    prepared: &Prepared<B>,
    bus: &mut B,
) -> bool {
    if ROLE != PLAIN || FIRST >= MEMORY {
        bus.note_stack_pointer(cpu.gpr[RSP]);
    }
    let form = Shaped::<FIRST, SECOND, COUNT, FLAGS>(&prepared.operands);
    let (instruction, next) = (&prepared.instruction, prepared.instruction.next_ip());
    let mut executing = Executing { cpu, instruction, form, bus, next };
    let is_done = S::run(&mut executing).is_ok();
    if ROLE == BRANCHES && is_done {
        executing.cpu.rip = executing.next;
    }
    is_done
}

/// Declares a set of shapes. Those after `flagless` get a second handler, for dead flags.
macro_rules! shapes {
    ($name:ident, $role:ident: $($all:tt)* ) => {
        pub(super) fn $name<B: QuickBus, S: Semantics>(shape: OperandShape) -> Option<Handler<B>> {
            shapes!(@choose shape, $role: $($all)*)
        }
    };
    (@choose $shape:ident, $role:ident:
        $(($first:tt, $second:tt, $count:tt))*
        $(flagless $(($one:tt, $two:tt, $many:tt))*)?
    ) => {
        match $shape {
            $(($first, $second, $count, _) => {
                Some(handle::<B, S, $role, $first, $second, $count, true>)
            })*
            $($(
                ($one, $two, $many, true) => Some(handle::<B, S, $role, $one, $two, $many, true>),
                ($one, $two, $many, false) => Some(handle::<B, S, $role, $one, $two, $many, false>),
            )*)?
            _ => None,
        }
    };
}

shapes!(same_width, PLAIN:
    (1, 1, 2) (1, IMMEDIATE, 2) (1, M1, 2) (M1, 1, 2) (M1, IMMEDIATE, 2)
    (2, 2, 2) (2, IMMEDIATE, 2) (2, M2, 2) (M2, 2, 2) (M2, IMMEDIATE, 2)
    (4, 4, 2) (4, IMMEDIATE, 2) (4, M4, 2) (M4, 4, 2) (M4, IMMEDIATE, 2)
    (8, 8, 2) (8, IMMEDIATE, 2) (8, M8, 2) (M8, 8, 2) (M8, IMMEDIATE, 2));
shapes!(arithmetic, PLAIN:
    (1, 1, 2) (1, IMMEDIATE, 2) (4, M4, 2) (M4, 4, 2) (M4, IMMEDIATE, 2)
    (8, M8, 2) (M8, 8, 2) (M8, IMMEDIATE, 2)
    flagless (4, 4, 2) (4, IMMEDIATE, 2) (8, 8, 2) (8, IMMEDIATE, 2));
shapes!(shift_or_carry, PLAIN:
    (4, 1, 2) (8, 1, 2) (4, 4, 2) (8, 8, 2) flagless (4, IMMEDIATE, 2) (8, IMMEDIATE, 2));
shapes!(widening, PLAIN:
    (4, 1, 2) (4, 2, 2) (4, M1, 2) (4, M2, 2)
    (8, 1, 2) (8, 2, 2) (8, 4, 2) (8, M1, 2) (8, M2, 2) (8, M4, 2));
shapes!(into_register, PLAIN:
    (4, M4, 2) (8, M8, 2) flagless (4, 4, 2) (8, 8, 2) (4, 4, 3) (8, 8, 3));
shapes!(unary, PLAIN:
    (M4, IMMEDIATE, 1) (M8, IMMEDIATE, 1) flagless (4, IMMEDIATE, 1) (8, IMMEDIATE, 1));
shapes!(address, PLAIN: (4, MEMORY, 2) (8, MEMORY, 2));
shapes!(one_byte, PLAIN: (1, IMMEDIATE, 1) (M1, IMMEDIATE, 1));
shapes!(stack, PUSHES: (8, IMMEDIATE, 1) (IMMEDIATE, IMMEDIATE, 1));
shapes!(branch, BRANCHES:
    (IMMEDIATE, IMMEDIATE, 0) (IMMEDIATE, IMMEDIATE, 1) (8, IMMEDIATE, 1) (M8, IMMEDIATE, 1));

/// For an instruction that looks at no operand.
pub(super) fn any_operands<B: QuickBus, S: Semantics>(_: OperandShape) -> Option<Handler<B>> {
    Some(handle::<B, S, PLAIN, IMMEDIATE, IMMEDIATE, 0, true>)
}
