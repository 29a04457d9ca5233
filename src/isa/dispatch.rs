//! From mnemonics to their semantics.

use super::cpu::RCX;
use super::step::{Fallible, Step};
use super::width::Width::{Byte, Dword, Qword, Word};
use super::{Bus, Effect, Exception, Fence, Flag, Flush, Trap, alu, is_x87};
use iced_x86::Mnemonic::*;

impl<B: Bus> Step<'_, B> {
    #[inline]
    pub fn run(&mut self) -> Fallible<B, Effect> {
        let instruction = self.instruction;
        match instruction.mnemonic() {
            Mov | Movzx => self.mov()?,
            Movsx | Movsxd => self.movsx()?,
            Lea => self.set_destination(self.offset())?,
            Cmovo | Cmovno | Cmovb | Cmovae | Cmove | Cmovne | Cmovbe | Cmova | Cmovs | Cmovns
            | Cmovp | Cmovnp | Cmovl | Cmovge | Cmovle | Cmovg => self.cmov()?,
            Seto | Setno | Setb | Setae | Sete | Setne | Setbe | Seta | Sets | Setns | Setp
            | Setnp | Setl | Setge | Setle | Setg => {
                self.set_destination(self.cpu.holds(instruction.condition_code()).into())?;
            }
            Cbw => self.widen_accumulator(Byte, Word),
            Cwde => self.widen_accumulator(Word, Dword),
            Cdqe => self.widen_accumulator(Dword, Qword),
            Cwd => self.spread_sign(Word),
            Cdq => self.spread_sign(Dword),
            Cqo => self.spread_sign(Qword),

            Add => self.binary(|width, a, b, _| alu::add(width, a, b))?,
            Sub => self.binary(|width, a, b, _| alu::sub(width, a, b))?,
            Adc => self.binary(alu::adc)?,
            Sbb => self.binary(alu::sbb)?,
            And => self.binary(|width, a, b, _| alu::logical(width, a & b))?,
            Or => self.binary(|width, a, b, _| alu::logical(width, a | b))?,
            Xor => self.binary(|width, a, b, _| alu::logical(width, a ^ b))?,
            Cmp => self.compare(alu::sub)?,
            Test => self.compare(|width, a, b| alu::logical(width, a & b))?,
            Inc => self.unary(|width, a, old| alu::keeping_carry(alu::add(width, a, 1), old))?,
            Dec => self.unary(|width, a, old| alu::keeping_carry(alu::sub(width, a, 1), old))?,
            Neg => self.unary(|width, a, _| alu::sub(width, 0, a))?,
            Not => self.unary(|_, a, flags| (!a, flags))?,
            Mul => self.widening_multiply(false)?,
            Imul => self.imul()?,
            Div => self.divide(false)?,
            Idiv => self.divide(true)?,

            Shl | Sal => self.shift(|width, a, count, _| alu::shift_left(width, a, 0, count))?,
            Shr => self.shift(|width, a, count, _| alu::shift_right(width, a, 0, count))?,
            Sar => self.shift(alu::sar)?,
            Rol => self.shift(alu::rol)?,
            Ror => self.shift(alu::ror)?,
            Rcl => self.shift(alu::rcl)?,
            Rcr => self.shift(alu::rcr)?,
            Shld => self.double_shift(alu::shift_left)?,
            Shrd => self.double_shift(alu::shift_right)?,

            Bt => self.bit_test()?,
            Bts => self.bit_change(|word, bit| word | bit)?,
            Btr => self.bit_change(|word, bit| word & !bit)?,
            Btc => self.bit_change(|word, bit| word ^ bit)?,
            Bsf => self.bit_scan(u64::trailing_zeros)?,
            Bsr => self.bit_scan(u64::ilog2)?,
            Bswap => {
                self.unary(|width, a, flags| (a.swap_bytes() >> (64 - width.bits()), flags))?
            }
            Popcnt | Tzcnt | Lzcnt | Movbe | Andn | Bextr | Blsi | Blsmsk | Blsr | Bzhi | Pdep
            | Pext | Rorx | Sarx | Shlx | Shrx => self.bit_manipulation()?,
            Mulx => self.mulx()?,
            Crc32 => self.crc32()?,

            Xchg => self.xchg()?,
            Xadd => self.xadd()?,
            Cmpxchg => self.cmpxchg()?,
            Cmpxchg8b => self.cmpxchg_pair(Dword)?,
            Cmpxchg16b => self.cmpxchg_pair(Qword)?,

            Jo | Jno | Jb | Jae | Je | Jne | Jbe | Ja | Js | Jns | Jp | Jnp | Jl | Jge | Jle
            | Jg => self.jump_if(self.cpu.holds(instruction.condition_code())),
            Jrcxz => self.jump_if(self.cpu.gpr[RCX] == 0),
            Jecxz => self.jump_if(Dword.truncate(self.cpu.gpr[RCX]) == 0),
            Loop | Loope | Loopne => self.count_down(),
            Jmp => self.jmp()?,
            Call => self.call()?,
            Ret => self.ret()?,
            Push => self.operand(0).and_then(|value| self.push(value))?,
            Pop => self.pop()?,
            Leave => self.leave()?,

            Pushf | Pushfd | Pushfq => self.push_flags()?,
            Popf | Popfd | Popfq => self.pop_flags()?,
            Lahf => self.lahf(),
            Sahf => self.sahf(),
            Clc => self.cpu.set_flag(Flag::Carry, false),
            Stc => self.cpu.set_flag(Flag::Carry, true),
            Cmc => self.cpu.flags ^= Flag::Carry as u32,
            Cld => self.cpu.set_flag(Flag::Direction, false),
            Std => self.cpu.set_flag(Flag::Direction, true),

            // MOVSD and CMPSD each name a string instruction and an SSE2 one.
            Movsd | Cmpsd if !instruction.is_string_instruction() => self.vector()?,
            Movsb | Movsw | Movsd | Movsq | Stosb | Stosw | Stosd | Stosq | Lodsb | Lodsw
            | Lodsd | Lodsq => self.string_move()?,
            Cmpsb | Cmpsw | Cmpsd | Cmpsq | Scasb | Scasw | Scasd | Scasq => {
                self.string_compare()?;
            }

            Lfence => self.fence(Fence::Load)?,
            Sfence => self.fence(Fence::Store)?,
            Mfence | Serialize => self.fence(Fence::Memory)?,
            Movnti => self.movnti()?,
            Clflush => self.flush(Flush::Ordered)?,
            Clflushopt | Clwb => self.flush(Flush::Optimised)?,

            Cpuid => self.cpuid()?,
            Rdtsc => self.rdtsc(),
            Rdtscp => self.rdtscp(),
            Stmxcsr | Vstmxcsr => self.set_destination(self.cpu.mxcsr.into())?,
            Ldmxcsr | Vldmxcsr => self.ldmxcsr()?,
            Fnstcw => self.set_destination(self.cpu.x87_control.into())?,
            Fldcw => self.fldcw()?,
            Fxsave | Fxsave64 => self.fxsave()?,
            Fxrstor | Fxrstor64 => self.fxrstor()?,

            // RDSSP does nothing while shadow stacks are off.
            Nop | Reservednop | Endbr32 | Endbr64 | Rdsspd | Rdsspq | Wait | Cldemote
            | Prefetch | Prefetchw | Prefetchnta | Prefetcht0 | Prefetcht1 | Prefetcht2 => {}
            Pause => return Ok(Effect::Pause),
            Syscall => return Ok(Effect::Syscall),

            INVALID | Ud0 | Ud1 | Ud2 => return Err(Trap::Exception(Exception::InvalidOpcode)),
            Int1 | Int3 => return Err(Trap::Exception(Exception::Breakpoint)),
            Hlt | Cli | Sti | In | Out | Rdmsr | Wrmsr | Invd | Wbinvd => {
                return Err(Trap::Exception(Exception::Privileged));
            }
            _ if is_x87(instruction) => self.x87()?,
            _ => self.vector()?,
        }
        Ok(Effect::None)
    }
}
