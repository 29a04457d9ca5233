//! SSE4.2's comparisons of strings.

use iced_x86::Mnemonic::{self, *};

use super::lanes::{build, count, lane, mask};
use crate::isa::cpu::{RAX, RCX, RDX};
use crate::isa::operands::{Executing, Fallible};
use crate::isa::width::Width::{self, Byte, Dword, Qword, Word};
use crate::isa::{Bus, Flag};

pub(super) fn compares_text(mnemonic: Mnemonic) -> bool {
    matches!(mnemonic, Pcmpestri | Pcmpestri64 | Pcmpestrm | Pcmpestrm64 | Pcmpistri | Pcmpistrm)
}

/// A bit for each position in `text`: whether it matches `pattern` in the way that `control` asks.
fn matches(control: u8, pattern: &[i64], text: &[i64], lanes: usize) -> u32 {
    let holds = |at: usize| match (control >> 2 & 3, text.get(at)) {
        (0, Some(character)) => pattern.contains(character),
        (1, Some(character)) => {
            pattern.as_chunks().0.iter().any(|[low, high]| (low..=high).contains(&character))
        }
        (0 | 1, None) => false,
        (2, character) => pattern.get(at) == character,
        // The pattern may run on past the end of the register.
        _ => pattern.iter().zip(at..lanes).all(|(wanted, at)| text.get(at) == Some(wanted)),
    };
    (0..lanes).map(|at| u32::from(holds(at)) << at).sum()
}

impl<B: Bus> Executing<'_, B> {
    pub(super) fn compare_text(&mut self, mnemonic: Mnemonic) -> Fallible<B> {
        let control = self.instruction.immediate8();
        let width = if control & 1 == 0 { Byte } else { Word };
        let lanes = count(width) as usize;
        let [pattern, text] = [self.xmm(0)?, self.vector_operand(1)?].map(|vector| {
            std::array::from_fn::<_, 16, _>(|at| match lane(vector, width, (at % lanes) as u32) {
                bits if control & 2 == 0 => bits as i64,
                bits => width.signed(bits),
            })
        });
        let length = |characters: &[i64], register: usize| {
            let given = |width: Width| width.signed(self.cpu.gpr[register]).unsigned_abs() as usize;
            lanes.min(match mnemonic {
                Pcmpistri | Pcmpistrm => characters.iter().take_while(|&&it| it != 0).count(),
                Pcmpestri | Pcmpestrm => given(Dword),
                _ => given(Qword),
            })
        };
        let (pattern, text) = (&pattern[..length(&pattern, RAX)], &text[..length(&text, RDX)]);
        let negated = match control >> 4 & 3 {
            1 => lanes,
            3 => text.len(),
            _ => 0,
        };
        let found = matches(control, pattern, text, lanes) ^ ((1 << negated) - 1);

        let is_other_form = control & 0x40 != 0;
        if matches!(mnemonic, Pcmpestri | Pcmpestri64 | Pcmpistri) {
            self.cpu.gpr[RCX] = match found {
                0 => lanes as u64,
                _ if is_other_form => found.ilog2().into(),
                _ => found.trailing_zeros().into(),
            };
        } else {
            let spread = build(width, |at| mask(found >> at & 1 != 0));
            self.set_xmm(0, if is_other_form { spread } else { found.into() });
        }
        self.cpu.set_status(
            Flag::Carry.when(found != 0)
                | Flag::Zero.when(text.len() < lanes)
                | Flag::Sign.when(pattern.len() < lanes)
                | Flag::Overflow.when(found & 1 != 0),
        );
        Ok(())
    }
}
