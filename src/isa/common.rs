//! The commonest instructions. Each row gives their semantics, for operands of any form, and names
//! the shapes of operands for which [`super::prepared`] compiles a copy.

use iced_x86::Mnemonic::{self, *};

use super::form::OperandForm;
use super::operands::{Executing, Fallible};
use super::prepared::{self, Handler, OperandShape, QuickBus};
use super::width::Width::{Dword, Qword};
use super::{Bus, alu};

pub(super) trait Semantics {
    fn run<B: Bus, F: OperandForm>(it: &mut Executing<B, F>) -> Fallible<B>;
}

macro_rules! common {
    ($it:ident; $($name:ident, $shapes:ident: $mnemonics:pat => $semantics:expr;)*) => {
        mod rows {
            $(pub(super) struct $name;)*
        }

        $(impl Semantics for rows::$name {
            #[inline(always)]
            fn run<B: Bus, F: OperandForm>($it: &mut Executing<B, F>) -> Fallible<B> {
                $semantics
            }
        })*

        impl<B: Bus> Executing<'_, B> {
            #[inline]
            pub fn run_if_common(&mut self) -> Option<Fallible<B>> {
                match self.instruction.mnemonic() {
                    $($mnemonics => Some(rows::$name::run(self)),)*
                    _ => None,
                }
            }
        }

        pub(super) fn handler<B: QuickBus>(mnemonic: Mnemonic, shape: OperandShape) -> Option<Handler<B>> {
            match mnemonic {
                $($mnemonics => prepared::$shapes::<B, rows::$name>(shape),)*
                _ => None,
            }
        }
    };
}

common! { it;
    Nothing, any_operands: Nop | Endbr64 => { let _ = it; Ok(()) };
    Move, same_width: Mov => it.mov();
    ZeroExtend, widening: Movzx => it.mov();
    SignExtend, widening: Movsx | Movsxd => it.movsx();
    ExtendAccumulator, any_operands: Cdqe => { it.widen_accumulator(Dword, Qword); Ok(()) };
    LoadAddress, address: Lea => it.set_destination(it.offset());
    MoveIf, into_register: Cmovo | Cmovno | Cmovb | Cmovae | Cmove | Cmovne | Cmovbe | Cmova | Cmovs
        | Cmovns | Cmovp | Cmovnp | Cmovl | Cmovge | Cmovle | Cmovg => it.cmov();
    SetIf, one_byte: Seto | Setno | Setb | Setae | Sete | Setne | Setbe | Seta | Sets | Setns | Setp
        | Setnp | Setl | Setge | Setle | Setg => it.set_destination(it.holds().into());

    Sum, arithmetic: Add => it.binary(|width, a, b, _| alu::add(width, a, b));
    Difference, arithmetic: Sub => it.binary(|width, a, b, _| alu::sub(width, a, b));
    SumWithCarry, shift_or_carry: Adc => it.binary(alu::adc);
    DifferenceWithBorrow, shift_or_carry: Sbb => it.binary(alu::sbb);
    Conjunction, arithmetic: And => it.binary(|width, a, b, _| alu::logical(width, a & b));
    Disjunction, arithmetic: Or => it.binary(|width, a, b, _| alu::logical(width, a | b));
    ExclusiveOr, arithmetic: Xor => it.binary(|width, a, b, _| alu::logical(width, a ^ b));
    CompareIntegers, same_width: Cmp => it.compare(alu::sub);
    TestBits, same_width: Test => it.compare(|width, a, b| alu::logical(width, a & b));
    Increment, unary: Inc => it.unary(|width, a, old| alu::keeping_carry(alu::add(width, a, 1), old));
    Decrement, unary: Dec => it.unary(|width, a, old| alu::keeping_carry(alu::sub(width, a, 1), old));
    Negation, unary: Neg => it.unary(|width, a, _| alu::sub(width, 0, a));
    Complement, unary: Not => it.unary(|_, a, flags| (!a, flags));
    SignedProduct, into_register: Imul => it.imul();

    ShiftLeft, shift_or_carry: Shl | Sal => it.shift(|width, a, by, _| alu::shift_left(width, a, 0, by));
    ShiftRight, shift_or_carry: Shr => it.shift(|width, a, by, _| alu::shift_right(width, a, 0, by));
    ShiftSigned, shift_or_carry: Sar => it.shift(alu::sar);
    RotateLeft, shift_or_carry: Rol => it.shift(alu::rol);
    RotateRight, shift_or_carry: Ror => it.shift(alu::ror);

    JumpIf, branch: Jo | Jno | Jb | Jae | Je | Jne | Jbe | Ja | Js | Jns | Jp | Jnp | Jl | Jge | Jle
        | Jg => { it.jump_if(it.holds()); Ok(()) };
    JumpAlways, branch: Jmp => it.jmp();
    CallFunction, branch: Call => it.call();
    ReturnToCaller, branch: Ret => it.ret();
    PushValue, stack: Push => it.operand(0).and_then(|value| it.push(value));
    PopValue, stack: Pop => it.pop();
}
