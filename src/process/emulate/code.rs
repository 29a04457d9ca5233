//! Straight runs of instructions, decoded once.

use std::cell::Cell;

use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Formatter, GasFormatter, Instruction,
    InstructionInfoFactory, Mnemonic, OpKind, Register,
};
use rustc_hash::FxHashMap;

use super::own::OwnMemory;
use super::requests::HeaderRequest;
use super::saves::saved_register;
use crate::isa::{self, Prepared};
use crate::process::image::ProcessImage;
use crate::process::load::Hook;
use crate::process::thread::slots::{RegisterUsage, Registers};

const LONGEST_BLOCK: usize = 64;
const RECENT: usize = 4096;

/// How a block's last instruction bears on the stack of calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BlockExit {
    Other,
    Call,
    /// A call whose target is data, as opposed to an entry of the linker's tables.
    CallThroughPointer,
    /// With the bytes that it takes off the stack.
    Return(u32),
}

/// Reasons to look at a block before it runs, a bit each. Every block has the last.
pub(super) const UNUSUAL: u8 = 1;
pub(super) const MAY_BE_OWN_CODE: u8 = 2;
pub(super) const SAVES_REGISTERS: u8 = 4;
pub(super) const ANY_BLOCK: u8 = 8;

/// Only its last instruction can branch or repeat, and only its first can have a hook. One that
/// needs the kernel, switches stacks or has an assumed fence next to it is a block by itself.
pub(super) struct BasicBlock {
    pub start: u64,
    pub end: u64,
    pub instructions: Box<[Prepared<OwnMemory>]>,
    pub usage: RegisterUsage,
    pub exit: BlockExit,
    pub hook: Option<Hook>,
    pub stands_alone: bool,
    /// It is [`UNUSUAL`] if it has a hook or stands alone.
    pub alerts: Cell<u8>,
    /// The last step whose usage has taken this block's in. A second time would add nothing.
    pub counted_in: Cell<u64>,
    successor: Cell<u32>,
    /// Of the last instruction.
    pub last: u64,
    /// What each instruction reads and overwrites.
    pub registers: Box<[(Registers, Registers)]>,
}

pub(super) struct DecodedCode {
    blocks: Vec<BasicBlock>,
    /// By address, and by where the machine code is in our own memory: states can map different
    /// libraries at one address.
    known: FxHashMap<(u64, usize), u32>,
    /// Blocks of the image's own code, which no state can remap.
    recent: Box<[u32; RECENT]>,
    factory: InstructionInfoFactory,
    instructions: usize,
}

impl Default for DecodedCode {
    fn default() -> Self {
        DecodedCode {
            blocks: Vec::new(),
            known: FxHashMap::default(),
            recent: Box::new([u32::MAX; RECENT]),
            factory: InstructionInfoFactory::new(),
            instructions: 0,
        }
    }
}

#[inline(always)]
fn slot(address: u64) -> usize {
    (address ^ address >> 12) as usize % RECENT
}

impl DecodedCode {
    /// The image's block at `address`, if it has run lately. Trying the one that followed `previous`
    /// last time lets the processor run ahead of the look-up.
    #[inline(always)]
    pub fn recent(&self, address: u64, previous: Option<&BasicBlock>) -> Option<&BasicBlock> {
        let block = |index: u32| self.blocks.get(index as usize).filter(|it| it.start == address);
        previous.and_then(|previous| block(previous.successor.get())).or_else(|| {
            let index = self.recent[slot(address)];
            previous.inspect(|previous| previous.successor.set(index));
            block(index)
        })
    }

    /// `bytes` are the machine code from `address` on.
    pub fn find(
        &mut self,
        (address, bytes): (u64, &[u8]),
        is_in_image: bool,
        process: &ProcessImage,
    ) -> &BasicBlock {
        let index = *self.known.entry((address, bytes.as_ptr().addr())).or_insert_with(|| {
            let block = decode(address, bytes, process, &mut self.factory);
            self.instructions += block.instructions.len();
            self.blocks.push(block);
            self.blocks.len() as u32 - 1
        });
        if is_in_image {
            self.recent[slot(address)] = index;
        }
        &self.blocks[index as usize]
    }

    pub fn forget_addresses(&mut self) {
        self.recent.fill(u32::MAX);
        self.blocks.iter().for_each(|block| block.successor.set(u32::MAX));
    }

    pub fn bytes(&self) -> usize {
        let each = size_of::<Prepared<OwnMemory>>() + 2 * size_of::<Registers>();
        self.blocks.capacity() * size_of::<BasicBlock>() + self.instructions * each
    }
}

fn decode(
    start: u64,
    bytes: &[u8],
    process: &ProcessImage,
    factory: &mut InstructionInfoFactory,
) -> BasicBlock {
    let stands_alone = |it: &Instruction| {
        matches!(it.mnemonic(), Mnemonic::Syscall | Mnemonic::Rdtsc | Mnemonic::Rdtscp)
            || switches_stacks(it)
            || HeaderRequest::of(it).is_some()
            || process.setup.fences.iter().any(|assumed| assumed.instruction == it.ip())
    };
    let mut decoder = Decoder::with_ip(64, bytes, start, DecoderOptions::NONE);
    let mut last = decoder.decode();
    let mut instructions = vec![last];
    while last.flow_control() == FlowControl::Next
        && !(last.is_string_instruction() || stands_alone(&last))
        && instructions.len() < LONGEST_BLOCK
    {
        let next = decoder.decode();
        if stands_alone(&next) || process.hook(next.ip()).is_some() {
            break;
        }
        instructions.push(next);
        last = next;
    }

    let registers: Box<[_]> = instructions.iter().map(|it| Registers::of(it, factory)).collect();
    let exit = match (last.mnemonic(), last.flow_control()) {
        (Mnemonic::Call, FlowControl::IndirectCall) if !last.is_ip_rel_memory_operand() => {
            BlockExit::CallThroughPointer
        }
        (Mnemonic::Call, _) => BlockExit::Call,
        (Mnemonic::Ret, _) => BlockExit::Return(last.stack_pointer_increment() as u32),
        _ => BlockExit::Other,
    };
    let is_unusual = process.hook(start).is_some() || stands_alone(&last);
    let whose = if is_linker_stub(&instructions) { 0 } else { MAY_BE_OWN_CODE };
    let saves =
        SAVES_REGISTERS * u8::from(instructions.iter().any(|it| saved_register(it).is_some()));
    BasicBlock {
        start,
        end: last.next_ip(),
        instructions: isa::prepare(&instructions).into(),
        usage: RegisterUsage::of(&registers),
        exit,
        hook: process.hook(start),
        stands_alone: stands_alone(&last),
        alerts: Cell::new(ANY_BLOCK | (UNUSUAL * u8::from(is_unusual)) | whose | saves),
        counted_in: Cell::new(0),
        successor: Cell::new(u32::MAX),
        last: last.ip(),
        registers,
    }
}

/// Whether it sets the stack pointer other than by adding to it, or from the frame pointer.
pub(super) fn switches_stacks(it: &Instruction) -> bool {
    let is = |at, register| it.op_kind(at) == OpKind::Register && it.op_register(at) == register;
    match it.mnemonic() {
        Mnemonic::Mov => is(0, Register::RSP) && !is(1, Register::RBP),
        Mnemonic::Lea => {
            is(0, Register::RSP) && !matches!(it.memory_base(), Register::RSP | Register::RBP)
        }
        Mnemonic::Pop => is(0, Register::RSP),
        Mnemonic::Xchg => is(0, Register::RSP) || is(1, Register::RSP),
        _ => false,
    }
}

/// Whether the block only jumps through an entry of the linker's tables, and so is nobody's code.
fn is_linker_stub(block: &[Instruction]) -> bool {
    let is_jump = |it: &Instruction| it.is_jmp_near_indirect() && it.is_ip_rel_memory_operand();
    block.iter().all(|it| it.mnemonic() == Mnemonic::Endbr64 || is_jump(it))
}

/// In AT&T syntax.
pub(super) fn disassemble(instruction: &Instruction) -> String {
    let mut text = String::new();
    GasFormatter::new().format(instruction, &mut text);
    text
}
