//! Which reads each value in a thread comes from.

use std::collections::BTreeMap;
use std::ops::{BitOr, Range};

use iced_x86::{
    FlowControl, Instruction, InstructionInfo, Mnemonic, OpAccess, OpKind, Register, UsedMemory,
    UsedRegister,
};

use crate::execution::EventSet;
use crate::isa::{Cpu, is_x87};
use crate::litmus::Observable;
use crate::program::{register_value, writes};

/// Reads, by their positions among a thread's actions.
#[derive(Clone, Debug, Default)]
pub(super) struct Taint {
    /// Those that the value depends on, as cat's `addr`, `data` and `ctrl` mean it.
    pub reads: EventSet,
    /// Those that must have values before this can be computed. `xor %eax,%eax` needs none.
    pub needs: EventSet,
}

impl BitOr<&Taint> for Taint {
    type Output = Taint;

    fn bitor(mut self, other: &Taint) -> Taint {
        self.reads |= &other.reads;
        self.needs |= &other.needs;
        self
    }
}

/// What one instruction takes from its thread's private state.
pub(super) struct Inputs {
    pub address: Taint,
    /// Registers that are not only addresses, and flags.
    pub operands: Taint,
    pub stack: Taint,
    /// The bytes of the stack that it writes.
    pushed: Vec<Range<u64>>,
}

impl Inputs {
    pub fn all(&self) -> Taint {
        self.operands.clone() | &self.stack
    }
}

/// Whether the values that an instruction takes, and not only its addresses, decide which
/// accesses it makes or where control goes. A conditional jump does not count.
pub(super) fn is_steered(instruction: &Instruction) -> bool {
    use Mnemonic::{Bt, Btc, Btr, Bts, Div, Idiv, Maskmovdqu};
    let jumps = matches!(
        instruction.flow_control(),
        FlowControl::IndirectBranch | FlowControl::IndirectCall | FlowControl::Return
    );
    let repeats = instruction.is_string_instruction()
        && (instruction.has_repe_prefix() || instruction.has_repne_prefix());
    let reaches_out = matches!(instruction.mnemonic(), Bt | Btc | Btr | Bts)
        && (instruction.op0_kind(), instruction.op1_kind()) == (OpKind::Memory, OpKind::Register);
    jumps || repeats || reaches_out || matches!(instruction.mnemonic(), Div | Idiv | Maskmovdqu)
}

fn reads(access: OpAccess) -> bool {
    use OpAccess::{CondRead, Read, ReadCondWrite, ReadWrite};
    matches!(access, Read | CondRead | ReadWrite | ReadCondWrite)
}

fn flag_bits(flags: u32) -> impl Iterator<Item = u32> {
    (0..u32::BITS - flags.leading_zeros()).filter(move |bit| flags >> bit & 1 != 0)
}

/// A part of a thread's private state.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Holder {
    Register(Register),
    /// Of the YMM register with this number.
    HighHalf(usize),
    /// The whole stack.
    X87,
    Flag(u32),
    StackByte(u64),
}

impl From<Register> for Holder {
    fn from(register: Register) -> Self {
        Holder::Register(register.full_register())
    }
}

fn holders(register: Register) -> impl Iterator<Item = Holder> {
    let is_wide = register.is_vector_register() && !register.is_xmm();
    [register.into()].into_iter().chain(is_wide.then(|| Holder::HighHalf(register.number())))
}

/// The holders that depend on some read.
#[derive(Default)]
pub(super) struct Taints(BTreeMap<Holder, Taint>);

impl Taints {
    fn of(&self, holders: impl IntoIterator<Item: Into<Holder>>) -> Taint {
        let found = holders.into_iter().filter_map(|holder| self.0.get(&holder.into()));
        found.fold(Taint::default(), Taint::bitor)
    }

    /// The reads that the value of a register or flag needs.
    pub fn needed_by(&self, part: Observable) -> EventSet {
        match part {
            Observable::Register(register) => self.of([register]).needs,
            Observable::Flag(_) => self.of(flag_bits(u32::MAX).map(Holder::Flag)).needs,
        }
    }

    /// A holder that may keep some of its old value keeps its old taint too.
    fn set(&mut self, holder: Holder, taint: &Taint, wholly: bool) {
        let old = self.0.remove(&holder).filter(|_| !wholly).unwrap_or_default();
        let new = old | taint;
        if !new.reads.is_empty() {
            self.0.insert(holder, new);
        }
    }

    pub fn inputs(
        &self,
        instruction: &Instruction,
        info: &InstructionInfo,
        cpu: &Cpu,
        stack: &Range<u64>,
    ) -> Inputs {
        let addressing =
            || info.used_memory().iter().flat_map(|memory| [memory.base(), memory.index()]);
        // iced lists a register once for each use.
        let mut used: Vec<UsedRegister> = info.used_registers().to_vec();
        for register in addressing() {
            let as_address =
                |it: &UsedRegister| (it.register(), it.access()) == (register, OpAccess::Read);
            used.iter().position(as_address).map(|at| used.swap_remove(at));
        }
        let read = used.iter().filter(|it| reads(it.access())).map(UsedRegister::register);
        let read = read.flat_map(holders).chain(is_x87(instruction).then_some(Holder::X87));
        let mut operands =
            self.of(read) | &self.of(flag_bits(instruction.rflags_read()).map(Holder::Flag));
        if instruction.op1_kind() == OpKind::Register
            && instruction.op0_register() == instruction.op1_register()
        {
            operands.reads |= &self.of([instruction.op1_register()]).reads;
        }
        let on_stack = |wanted: fn(OpAccess) -> bool| {
            let bytes = |memory: &UsedMemory| {
                let value = |register, _, _| {
                    Some(register_value(cpu, Observable::Register(register)) as u64)
                };
                let address =
                    memory.virtual_address(0, value).filter(|address| stack.contains(address))?;
                Some(
                    address
                        ..address
                            + memory
                                .memory_size()
                                .size()
                                .max(8 * usize::from(instruction.is_string_instruction()))
                                as u64,
                )
            };
            info.used_memory()
                .iter()
                .filter(move |memory| wanted(memory.access()))
                .filter_map(bytes)
        };
        Inputs {
            address: self.of(addressing()),
            operands,
            stack: self.of(on_stack(reads).flatten().map(Holder::StackByte)),
            pushed: on_stack(writes).collect(),
        }
    }

    /// Taints what a completed instruction wrote, given its own reads of shared memory. Returns
    /// the taint of any value that it stored.
    pub fn complete(
        &mut self,
        instruction: &Instruction,
        info: &InstructionInfo,
        inputs: Inputs,
        loaded: &Taint,
    ) -> Taint {
        let loaded = inputs.stack | loaded;
        let result = loaded.clone() | &inputs.operands;
        let (mnemonic, has_memory) = (instruction.mnemonic(), !info.used_memory().is_empty());
        let (kept, stored) = match mnemonic {
            Mnemonic::Xchg if has_memory => (&loaded, &inputs.operands),
            Mnemonic::Xadd if has_memory => (&loaded, &result),
            _ => (&result, &result),
        };
        let is_string = instruction.is_string_instruction();
        for used in info.used_registers().iter().filter(|used| writes(used.access())) {
            let register = used.register();
            let only_moves_on = match register.full_register() {
                Register::RSP => instruction.is_stack_instruction(),
                Register::RSI | Register::RDI | Register::RCX => is_string,
                _ => false,
            };
            let certain = matches!(used.access(), OpAccess::Write | OpAccess::ReadWrite);
            if !only_moves_on {
                holders(register)
                    .for_each(|it| self.set(it, kept, certain && register.size() >= 4));
            }
        }
        if is_x87(instruction) {
            self.set(Holder::X87, &result, false);
        }
        // A shift by 0 and a REP of 0 leave the flags alone.
        let may_skip = is_string || shifts(mnemonic);
        for flag in flag_bits(instruction.rflags_modified()) {
            let undefined = instruction.rflags_undefined() >> flag & 1 != 0;
            self.set(Holder::Flag(flag), &result, !may_skip && !undefined);
        }
        for byte in inputs.pushed.into_iter().flatten() {
            self.set(Holder::StackByte(byte), stored, !is_string);
        }
        stored.clone()
    }
}

fn shifts(mnemonic: Mnemonic) -> bool {
    use Mnemonic::{Rcl, Rcr, Rol, Ror, Sal, Sar, Shl, Shld, Shr, Shrd};
    matches!(mnemonic, Rcl | Rcr | Rol | Ror | Sal | Sar | Shl | Shld | Shr | Shrd)
}
