//! The reads outside a block of the heap that right programs make: a compiler widens a load, and a
//! string function searches whole vectors. What a load is for shows in the instructions after it,
//! so `memcpy` gets no such leave. Only the C library's searches may read a vector that is not aligned,
//! or that holds nothing of the block.

use std::ops::Range;

use iced_x86::{Decoder, DecoderOptions, FlowControl, Instruction, Mnemonic};

use super::Runner;
use crate::execution::{Bytes, Op, mask};
use crate::process::events::Stoppable;
use crate::process::kernel::heap::HeapStatus;
use crate::process::memory::{Block, PAGE, WORD};

/// How far from its string an unrolled search can read.
const FARTHEST: u64 = 256;

/// What a stray byte reads as. It ends no string, so a search for a missing end goes on to a fault.
const FILLER: u128 = u128::from_le_bytes([0xaa; 16]);

const LONGEST_LOOK: usize = 48;

impl Runner<'_> {
    /// If the access may leave the bytes that its own block holds, gives those that it is about.
    pub(super) fn may_stray(&mut self, op: Op, own: Range<u64>) -> Stoppable<Option<Range<u64>>> {
        let (bytes, instruction) = (op.bytes(), self.current.instruction);
        let region = if op.writes() { None } else { self.region(instruction)? };
        let Some(code) = region.as_ref().and_then(|it| it.file_from(instruction)) else {
            return Ok(None);
        };
        let mut code = Decoder::with_ip(64, code, instruction, DecoderOptions::NONE).into_iter();
        let load = code.next().unwrap_or_default();
        let is_widened = own.contains(&op.address)
            && op.address.is_multiple_of(op.size.into())
            && (u64::from(op.size) <= WORD || is_aligned_move(&load));
        // `strspn` looks up four aligned bytes at a time.
        let is_c_runtime = self.around.process.is_c_runtime(instruction);
        let is_unrolled = op.size == 1 && own.contains(&(op.address & !3)) && is_c_runtime;
        if is_widened || is_unrolled {
            return Ok(Some(own));
        }
        let straight =
            code.take(LONGEST_LOOK).take_while(|it| it.flow_control() == FlowControl::Next);
        let is_vector = load.op0_register().is_vector_register();
        if !(is_vector && [load].into_iter().chain(straight).any(|it| searches(&it))) {
            return Ok(None);
        }
        if !is_c_runtime {
            let vector = load.memory_size().size().max(1) as u64;
            let start = op.address / vector * vector;
            let holds_some = own.start < start + vector && start < own.end;
            return Ok((holds_some && op.address.is_multiple_of(op.size.into())).then_some(own));
        }
        // A search keeps to the pages that its string is on.
        let page = op.address / PAGE * PAGE;
        let near = page.max(bytes.start - FARTHEST)..(bytes.end + FARTHEST).min(page + PAGE);
        let is_near = |held: &Range<u64>| held.start.max(near.start) < held.end.min(near.end);
        let (mut string, mut address) = (Some(own).filter(is_near), near.start);
        while let Some(block) =
            Block::around(address).filter(|_| string.is_none() && address < near.end)
        {
            if let HeapStatus::Holds(held) = self.heap_status(block)? {
                string = Some(held).filter(is_near);
            }
            address = block.addresses().end;
        }
        Ok(string)
    }

    pub(super) fn load_stray(&mut self, op: Op, held: Range<u64>) -> Stoppable<u128> {
        let filler = Bytes::of(op, FILLER & mask(op.size.into()));
        let Some(inside @ Bytes { address, size, .. }) = filler.within(held) else {
            return Ok(filler.value);
        };
        let value = self.load_whole(Op { address, size, ..op })?;
        Ok(filler.under(Bytes { value, ..inside }).value)
    }
}

fn is_aligned_move(instruction: &Instruction) -> bool {
    use Mnemonic::{Movaps, Movdqa, Vmovaps, Vmovdqa};
    matches!(instruction.mnemonic(), Movaps | Movdqa | Vmovaps | Vmovdqa)
}

/// Whether it compares the elements of vectors.
fn searches(instruction: &Instruction) -> bool {
    use Mnemonic::*;
    matches!(
        instruction.mnemonic(),
        Pcmpeqb
            | Pcmpeqw
            | Pcmpeqd
            | Pcmpistri
            | Pcmpistrm
            | Pcmpestri
            | Pminub
            | Pminud
            | Pmaxub
            | Vpcmpeqb
            | Vpcmpeqw
            | Vpcmpeqd
            | Vpcmpistri
            | Vpcmpistrm
            | Vpcmpestri
            | Vpminub
            | Vpminud
    )
}
