//! What a program asks of us through `tso.h`.

use iced_x86::{Code, Instruction, Register};

use super::Runner;
use crate::isa::Cpu;
use crate::process::events::{EventKind, Remark, StepEnd, Stoppable};
use crate::process::kernel::Caller;
use crate::process::thread::RDI;
use crate::process::thread::slots::Registers;

/// A search numbers a step's choices in 16 bits.
const MOST_WAYS: u32 = 1 << 16;

/// Each is `nopl NAME(%rax)`, with its argument in EDI and its result in EAX.
#[derive(Clone, Copy)]
pub(super) enum HeaderRequest {
    Choose,
    Assume,
    Running,
}

impl HeaderRequest {
    #[inline]
    pub fn of(instruction: &Instruction) -> Option<Self> {
        if instruction.code() != Code::Nop_rm32 || instruction.memory_base() != Register::RAX {
            return None;
        }
        match instruction.memory_displacement64() {
            0x7473_6f01 => Some(Self::Choose),
            0x7473_6f02 => Some(Self::Assume),
            0x7473_6f03 => Some(Self::Running),
            _ => None,
        }
    }
}

impl Runner<'_> {
    /// No request drains the write buffer.
    #[cold]
    pub(super) fn answer_request(&mut self, request: HeaderRequest, cpu: &mut Cpu) -> Stoppable {
        self.registers.read(Registers::general(RDI));
        let result = match (request, cpu.gpr[RDI] as u32) {
            (HeaderRequest::Choose, ways @ 2..) => self.call(cpu, false, |it| choose(it, ways))?,
            (HeaderRequest::Assume, 0) if self.is_alone => return Err(StepEnd::NeedsCompany),
            (HeaderRequest::Assume, 0) => {
                self.remarks.add(Remark::DroppedRun);
                return Err(StepEnd::ProcessExited);
            }
            (HeaderRequest::Choose | HeaderRequest::Assume, _) => 0,
            (HeaderRequest::Running, _) => 1,
        };
        self.set_result(result.into(), cpu);
        Ok(())
    }
}

fn choose(caller: &mut dyn Caller, ways: u32) -> Stoppable<u32> {
    if ways > MOST_WAYS {
        return Err(StepEnd::Unsupported(format!("`tso_choose` of over {MOST_WAYS} values")));
    }
    if caller.is_alone() {
        return Err(StepEnd::NeedsCompany);
    }
    caller.synchronise()?;
    let value = caller.choose(ways)?;
    caller.tell(&mut || Some(EventKind::Call(format!("tso_choose({ways}) = {value}"))));
    Ok(value)
}
