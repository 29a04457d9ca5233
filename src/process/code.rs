//! Instructions, decoded once.

use iced_x86::{
    Decoder, DecoderOptions, FlowControl, Formatter, GasFormatter, Instruction,
    InstructionInfoFactory, Mnemonic,
};
use rustc_hash::FxHashMap;

use super::Setup;
use super::hooks::Hook;
use super::image::Image;
use super::layout::RECOVERED;
use super::slots::Registers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flow {
    Other,
    Call,
    /// A call whose target is data, as opposed to an entry of the linker's tables.
    CallThroughPointer,
    Return,
    /// RDTSC, whose answer is ours to give.
    Timestamp,
}

#[derive(Clone, Debug)]
pub(super) struct Decoded {
    pub instruction: Instruction,
    pub reads: Registers,
    pub writes: Registers,
    pub flow: Flow,
    pub hook: Option<Hook>,
    /// Whether a fence or flush is assumed next to it.
    pub has_additions: bool,
    /// The instruction that last ran after this one.
    successor: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Code {
    decoded: Vec<Decoded>,
    by_address: FxHashMap<u64, usize>,
    last: usize,
}

impl Code {
    /// `None` if the address is not executable.
    #[inline]
    pub fn at(&mut self, address: u64, image: &Image, setup: &Setup) -> Option<&Decoded> {
        let guess = self.decoded.get(self.last).map_or(0, |last| last.successor);
        self.last = match self.decoded.get(guess) {
            Some(decoded) if decoded.instruction.ip() == address => guess,
            _ => self.find(address, image, setup)?,
        };
        Some(&self.decoded[self.last])
    }

    fn find(&mut self, address: u64, image: &Image, setup: &Setup) -> Option<usize> {
        let index = match self.by_address.get(&address) {
            Some(&index) => index,
            None => {
                self.decoded.push(decode(address, image, setup)?);
                self.by_address.insert(address, self.decoded.len() - 1);
                self.decoded.len() - 1
            }
        };
        self.decoded[self.last].successor = index;
        Some(index)
    }
}

fn decode(address: u64, image: &Image, setup: &Setup) -> Option<Decoded> {
    const NOP: &[u8] = &[0x90];
    let (bytes, hook) = match address {
        RECOVERED => (NOP, Some(Hook::Recovered)),
        _ => (image.code(address)?, image.hooks.get(&address).copied()),
    };
    let instruction = Decoder::with_ip(64, bytes, address, DecoderOptions::NONE).decode();
    let (reads, writes) = Registers::of(&instruction, &mut InstructionInfoFactory::new());
    let flow = match (instruction.mnemonic(), instruction.flow_control()) {
        (Mnemonic::Call, FlowControl::IndirectCall) if !instruction.is_ip_rel_memory_operand() => {
            Flow::CallThroughPointer
        }
        (Mnemonic::Call, _) => Flow::Call,
        (Mnemonic::Ret, _) => Flow::Return,
        (Mnemonic::Rdtsc | Mnemonic::Rdtscp, _) => Flow::Timestamp,
        _ => Flow::Other,
    };
    let has_additions = setup.fences.iter().any(|assumed| assumed.instruction == address);
    Some(Decoded { instruction, reads, writes, flow, hook, has_additions, successor: 0 })
}

/// In AT&T syntax.
pub(super) fn disassemble(instruction: &Instruction) -> String {
    let mut text = String::new();
    GasFormatter::new().format(instruction, &mut text);
    text
}
