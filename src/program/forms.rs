//! Which of iced's instruction codes a mnemonic and its operands stand for.

use iced_x86::{Code, OpKind, Register};

use crate::litmus::fits;
use Slot::{Fixed, Gpr, GprOrMemory, Immediate, Label, Memory, Xmm, XmmOrMemory, Ymm, YmmOrMemory};

/// What an instruction takes in one position. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Slot {
    Gpr(u8),
    GprOrMemory(u8),
    Memory,
    Xmm,
    XmmOrMemory,
    Ymm,
    YmmOrMemory,
    Fixed(Register),
    Immediate(OpKind),
    Label,
}

#[derive(Debug)]
pub(super) struct Form {
    pub name: &'static str,
    pub code: Code,
    pub slots: &'static [Slot],
    /// 0 where the memory operand is only an address.
    pub memory_size: u16,
    pub lockable: bool,
    /// False for the 32-bit dialect's PUSH and POP.
    pub long_mode: bool,
}

/// By name. `build.rs` writes the table.
pub(super) static FORMS: &[Form] = include!(concat!(env!("OUT_DIR"), "/forms.rs"));

/// An operand with its names resolved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Argument {
    Register(Register),
    Immediate(i128),
    Memory { base: Register, index: Register, scale: u32, displacement: i64 },
    Target(u64),
}

impl Argument {
    pub fn is_memory(&self) -> bool {
        matches!(self, Argument::Memory { .. })
    }
}

impl Slot {
    /// An immediate of any size is taken; [`Form::holds_immediate`] says whether it fits.
    fn takes(self, argument: Argument) -> bool {
        match (self, argument) {
            (Gpr(size) | GprOrMemory(size), Argument::Register(register)) => {
                register.is_gpr() && register.size() == usize::from(size)
            }
            (Xmm | XmmOrMemory, Argument::Register(register)) => register.is_xmm(),
            (Ymm | YmmOrMemory, Argument::Register(register)) => register.is_ymm(),
            (Fixed(only), Argument::Register(register)) => register == only,
            (GprOrMemory(_) | XmmOrMemory | YmmOrMemory | Memory, Argument::Memory { .. })
            | (Immediate(_), Argument::Immediate(_))
            | (Label, Argument::Target(_)) => true,
            _ => false,
        }
    }
}

impl Form {
    pub fn named(name: &str) -> &'static [Form] {
        // Names are short, so a loop over their bytes beats a call of `memcmp`.
        let from = &FORMS[FORMS.partition_point(|form| form.name.bytes().lt(name.bytes()))..];
        &from[..from.iter().take_while(|form| form.name.bytes().eq(name.bytes())).count()]
    }

    pub fn takes(&self, arguments: &[Argument]) -> bool {
        self.slots.len() == arguments.len()
            && self.slots.iter().zip(arguments).all(|(slot, &argument)| slot.takes(argument))
    }

    /// The size that a suffix or `ptr` speaks of, if there is one.
    pub fn size(&self) -> Option<u16> {
        let register = self.slots.iter().find_map(|slot| match slot {
            Gpr(size) => Some(u16::from(*size)),
            _ => None,
        });
        Some(self.memory_size).filter(|&size| size > 0).or(register)
    }

    pub fn holds_immediate(&self, arguments: &[Argument]) -> bool {
        self.slots.iter().zip(arguments).all(|pair| match pair {
            (Immediate(kind), &Argument::Immediate(number)) => match kind {
                OpKind::Immediate8 => fits(number, 1),
                OpKind::Immediate16 => fits(number, 2),
                OpKind::Immediate32 => fits(number, 4),
                OpKind::Immediate32to64 => fits(number, 8) && i32::try_from(number as i64).is_ok(),
                _ => fits(number, 8),
            },
            _ => true,
        })
    }
}

/// One way to read a mnemonic.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub forms: &'static [Form],
    /// The size that its suffix gives.
    pub size: Option<u8>,
    /// The second size of `movzbl` and the like.
    pub widened_to: Option<u8>,
}

fn suffix_size(suffix: u8) -> Option<u8> {
    b"bwlq".iter().position(|&known| known == suffix).map(|log| 1 << log)
}

/// The ways to read a lower-case mnemonic: as it stands, and with a size suffix.
pub(super) fn readings(mnemonic: &str) -> impl Iterator<Item = Reading> + Clone {
    let reading = |name: &str, size, widened_to| Reading { forms: forms(name), size, widened_to };
    let extending = match *mnemonic.as_bytes() {
        [b'm', b'o', b'v', kind @ (b'z' | b's'), from, to] => {
            let name = match (kind, from) {
                (b'z', _) => "movzx",
                (_, b'l') => "movsxd",
                _ => "movsx",
            };
            suffix_size(from).map(|from| reading(name, Some(from), suffix_size(to)))
        }
        _ => None,
    };
    let size = match mnemonic {
        "fldt" | "fstpt" => Some(10),
        _ => mnemonic.bytes().last().and_then(suffix_size),
    };
    let suffixed = size.map(|_| reading(&mnemonic[..mnemonic.len() - 1], size, None));
    let dword_source = (mnemonic == "movsx").then(|| reading("movsxd", None, None));
    [Some(reading(mnemonic, None, None)), suffixed, dword_source]
        .into_iter()
        .chain([extending.filter(|reading| reading.widened_to.is_some())])
        .flatten()
        .filter(|reading| !reading.forms.is_empty())
}

/// The forms of a mnemonic, under any of its names.
fn forms(name: &str) -> &'static [Form] {
    for stem in ["j", "set", "cmov"] {
        if let Some(condition) = name.strip_prefix(stem).and_then(usual_condition) {
            return Form::named(&format!("{stem}{condition}"));
        }
    }
    Form::named(match name {
        "movabs" => "mov",
        "sal" => "shl",
        "cbtw" => "cbw",
        "cwtl" => "cwde",
        "cltq" => "cdqe",
        "cwtd" => "cwd",
        "cltd" => "cdq",
        "cqto" => "cqo",
        "pushf" => "pushfq",
        "popf" => "popfq",
        _ => name,
    })
}

/// iced's name for a condition that has several. `lt` and `gt` are herd7's.
fn usual_condition(condition: &str) -> Option<&'static str> {
    Some(match condition {
        "z" => "e",
        "nz" => "ne",
        "c" | "nae" => "b",
        "nc" | "nb" => "ae",
        "na" => "be",
        "nbe" => "a",
        "pe" => "p",
        "po" => "np",
        "lt" | "nge" => "l",
        "nl" => "ge",
        "ng" => "le",
        "gt" | "nle" => "g",
        _ => return None,
    })
}
