//! From mnemonics to their semantics, but for the commonest, which are in [`super::common`].

use super::cpu::RCX;
use super::operands::{Executing, Fallible};
use super::width::Width::{Byte, Dword, Qword, Word};
use super::{Bus, Effect, Exception, Fence, Flag, Flush, Trap, alu, is_x87};
use iced_x86::Mnemonic::*;

impl<B: Bus> Executing<'_, B> {
    #[inline]
    pub fn run(&mut self) -> Fallible<B, Effect> {
        let instruction = self.instruction;
        if let Some(outcome) = self.run_if_common() {
            return outcome.map(|()| Effect::None);
        }
        match instruction.mnemonic() {
            Cbw => self.widen_accumulator(Byte, Word),
            Cwde => self.widen_accumulator(Word, Dword),
            Cwd => self.spread_sign(Word),
            Cdq => self.spread_sign(Dword),
            Cqo => self.spread_sign(Qword),

            Mul => self.widening_multiply(false)?,
            Div => self.divide(false)?,
            Idiv => self.divide(true)?,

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

            Jrcxz => self.jump_if(self.cpu.gpr[RCX] == 0),
            Jecxz => self.jump_if(Dword.truncate(self.cpu.gpr[RCX]) == 0),
            Loop | Loope | Loopne => self.count_down(),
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

            Cpuid => return self.cpuid().map(|()| Effect::Identified),
            Xgetbv => self.xgetbv()?,
            Rdtsc => self.rdtsc(),
            Rdtscp => self.rdtscp(),
            Stmxcsr | Vstmxcsr => self.set_destination(self.cpu.mxcsr.into())?,
            Ldmxcsr | Vldmxcsr => self.ldmxcsr()?,
            Fnstcw => self.set_destination(self.cpu.x87_control.into())?,
            Fldcw => self.fldcw()?,
            Fnstenv => self.fnstenv()?,
            Fldenv => self.fldenv()?,
            Fxsave | Fxsave64 => self.fxsave()?,
            Fxrstor | Fxrstor64 => self.fxrstor()?,
            Xsave | Xsave64 => self.xsave()?,
            Xrstor | Xrstor64 => self.xrstor()?,

            // RDSSP does nothing while shadow stacks are off.
            Reservednop | Endbr32 | Rdsspd | Rdsspq | Wait | Cldemote | Prefetch | Prefetchw
            | Prefetchnta | Prefetcht0 | Prefetcht1 | Prefetcht2 => {}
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
