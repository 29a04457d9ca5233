//! The names of registers.

use iced_x86::Register;

use crate::isa::Flag;

/// Each family by size (8, 4, 2 and 1 bytes), in the order that herd7 prints them.
#[rustfmt::skip]
const FAMILIES: [[(&str, Register); 4]; 16] = {
    use Register::*;
    [
        [("rax", RAX), ("eax", EAX), ("ax", AX), ("al", AL)],
        [("rbx", RBX), ("ebx", EBX), ("bx", BX), ("bl", BL)],
        [("rcx", RCX), ("ecx", ECX), ("cx", CX), ("cl", CL)],
        [("rdx", RDX), ("edx", EDX), ("dx", DX), ("dl", DL)],
        [("rsi", RSI), ("esi", ESI), ("si", SI), ("sil", SIL)],
        [("rdi", RDI), ("edi", EDI), ("di", DI), ("dil", DIL)],
        [("rbp", RBP), ("ebp", EBP), ("bp", BP), ("bpl", BPL)],
        [("rsp", RSP), ("esp", ESP), ("sp", SP), ("spl", SPL)],
        [("r8", R8), ("r8d", R8D), ("r8w", R8W), ("r8b", R8L)],
        [("r9", R9), ("r9d", R9D), ("r9w", R9W), ("r9b", R9L)],
        [("r10", R10), ("r10d", R10D), ("r10w", R10W), ("r10b", R10L)],
        [("r11", R11), ("r11d", R11D), ("r11w", R11W), ("r11b", R11L)],
        [("r12", R12), ("r12d", R12D), ("r12w", R12W), ("r12b", R12L)],
        [("r13", R13), ("r13d", R13D), ("r13w", R13W), ("r13b", R13L)],
        [("r14", R14), ("r14d", R14D), ("r14w", R14W), ("r14b", R14L)],
        [("r15", R15), ("r15d", R15D), ("r15w", R15W), ("r15b", R15L)],
    ]
};

#[rustfmt::skip]
const OTHERS: [(&str, Register); 28] = {
    use Register::*;
    [
        ("ah", AH), ("bh", BH), ("ch", CH), ("dh", DH), ("rip", RIP), ("eip", EIP),
        ("cs", CS), ("ds", DS), ("es", ES), ("ss", SS), ("fs", FS), ("gs", GS),
        ("xmm0", XMM0), ("xmm1", XMM1), ("xmm2", XMM2), ("xmm3", XMM3),
        ("xmm4", XMM4), ("xmm5", XMM5), ("xmm6", XMM6), ("xmm7", XMM7),
        ("xmm8", XMM8), ("xmm9", XMM9), ("xmm10", XMM10), ("xmm11", XMM11),
        ("xmm12", XMM12), ("xmm13", XMM13), ("xmm14", XMM14), ("xmm15", XMM15),
    ]
};

/// Only instructions can name these.
#[rustfmt::skip]
const WIDE: [(&str, Register); 16] = {
    use Register::*;
    [
        ("ymm0", YMM0), ("ymm1", YMM1), ("ymm2", YMM2), ("ymm3", YMM3),
        ("ymm4", YMM4), ("ymm5", YMM5), ("ymm6", YMM6), ("ymm7", YMM7),
        ("ymm8", YMM8), ("ymm9", YMM9), ("ymm10", YMM10), ("ymm11", YMM11),
        ("ymm12", YMM12), ("ymm13", YMM13), ("ymm14", YMM14), ("ymm15", YMM15),
    ]
};

const FLAGS: [(&str, Flag); 6] = [
    ("zf", Flag::Zero),
    ("sf", Flag::Sign),
    ("cf", Flag::Carry),
    ("of", Flag::Overflow),
    ("pf", Flag::Parity),
    ("af", Flag::Adjust),
];

fn all() -> impl Iterator<Item = &'static (&'static str, Register)> {
    FAMILIES.as_flattened().iter().chain(&OTHERS)
}

pub(crate) fn register_named(name: &str) -> Option<Register> {
    if name.len() < 2 {
        return None;
    }
    all()
        .chain(&WIDE)
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|&(_, register)| register)
}

/// In lower case.
pub(crate) fn register_name(register: Register) -> &'static str {
    all().chain(&WIDE).find(|&&(_, known)| known == register).map_or("?", |&(name, _)| name)
}

/// A part of a thread's state that the initial state and conditions can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Observable {
    Register(Register),
    Flag(Flag),
}

impl Observable {
    pub fn named(name: &str) -> Option<Self> {
        register_named(name).filter(|it| !it.is_ymm()).map(Observable::Register).or_else(|| {
            let flag = FLAGS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
            flag.map(|&(_, flag)| Observable::Flag(flag))
        })
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        all().map(|&(name, _)| name).chain(FLAGS.map(|(name, _)| name))
    }

    /// In lower case.
    pub fn name(self) -> &'static str {
        match self {
            Observable::Register(register) => register_name(register),
            Observable::Flag(flag) => {
                FLAGS.iter().find(|&&(_, known)| known == flag).map_or("?", |&(name, _)| name)
            }
        }
    }

    /// Orders a thread's registers as a state lists them: RIP, then as in [`Observable::names`].
    pub fn rank(self) -> Option<usize> {
        let name = self.name();
        Observable::names().position(|known| known == name).filter(|_| name != "rip")
    }

    /// The register of the same family that is `size` bytes wide. Others stay as they are.
    pub fn resize(register: Register, size: u8) -> Register {
        let family = FAMILIES.iter().find(|family| family[0].1 == register.full_register());
        match (family, [8, 4, 2, 1].iter().position(|&known| known == size)) {
            (Some(family), Some(at)) if register.size() != usize::from(size) => family[at].1,
            _ => register,
        }
    }
}
