//! The levels of the x86-64 psABI, and what CPUID says at each.

use std::fmt;

use iced_x86::{EncodingKind, Instruction, Mnemonic};

/// What the processor says that it has. An instruction of a later level runs all the same.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    clap::ValueEnum,
    serde::Serialize,
    serde::Deserialize,
)]
pub(crate) enum Level {
    /// SSE2, with CMPXCHG16B and POPCNT
    #[default]
    #[value(name = "x86-64")]
    #[serde(rename = "x86-64")]
    Baseline,
    /// Up to SSE4.2
    #[value(name = "x86-64-v2")]
    #[serde(rename = "x86-64-v2")]
    V2,
    /// Up to AVX2, with FMA, F16C, BMI and MOVBE
    #[value(name = "x86-64-v3")]
    #[serde(rename = "x86-64-v3")]
    V3,
}

/// The parts of the state that XSAVE knows, as bits of XCR0, and where they are in its area.
pub(super) const X87_STATE: u64 = 1;
pub(super) const SSE_STATE: u64 = 2;
pub(super) const AVX_STATE: u64 = 4;
pub(super) const ALL_STATE: u64 = X87_STATE | SSE_STATE | AVX_STATE;
pub(super) const SAVED_YMM_HIGH: u32 = 576;
const YMM_HIGH_BYTES: u32 = 256;

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Level::Baseline => "x86-64",
            Level::V2 => "x86-64-v2",
            Level::V3 => "x86-64-v3",
        }
    }

    /// EAX, EBX, ECX and EDX. Saved traces depend on every bit of these answers.
    pub(super) fn identify(self, leaf: u32, subleaf: u32) -> [u32; 4] {
        const FPU_TSC_CX8_CMOV: u32 = 1 | 1 << 4 | 1 << 8 | 1 << 15;
        const CLFLUSH: u32 = 1 << 19;
        const MMX_FXSR_SSE_SSE2: u32 = 0xf << 23;
        const CX16_POPCNT: u32 = 1 << 13 | 1 << 23;
        const SSE3_TO_SSE4_2: u32 = 1 | 1 << 9 | 1 << 19 | 1 << 20;
        const FMA_MOVBE: u32 = 1 << 12 | 1 << 22;
        const XSAVE_OSXSAVE_AVX_F16C: u32 = 0xf << 26;
        const CLFLUSHOPT_CLWB: u32 = 1 << 23 | 1 << 24;
        const BMI1_AVX2_BMI2: u32 = 1 << 3 | 1 << 5 | 1 << 8;
        const LAHF: u32 = 1;
        const LZCNT: u32 = 1 << 5;
        const SYSCALL_NX_RDTSCP_LONG_MODE: u32 = 1 << 11 | 1 << 20 | 1 << 27 | 1 << 29;
        const LINE_SIZE: u32 = 64;
        const XSAVE_BYTES: u32 = SAVED_YMM_HIGH + YMM_HIGH_BYTES;
        // glibc reads leaf 1 only from vendors that it knows, and AMD's cache leaves are the simplest.
        let vendor = |highest_leaf| {
            let [b, d, c] = [*b"Auth", *b"enti", *b"cAMD"].map(u32::from_le_bytes);
            [highest_leaf, b, c, d]
        };
        let from = |level: Level, bits: u32| if self >= level { bits } else { 0 };
        match (leaf, subleaf, self) {
            (0, _, Level::V3) => vendor(0xd),
            (0, ..) => vendor(7),
            (1, ..) => {
                let baseline = FPU_TSC_CX8_CMOV | CLFLUSH | MMX_FXSR_SSE_SSE2;
                let later = from(Level::V2, SSE3_TO_SSE4_2)
                    | from(Level::V3, FMA_MOVBE | XSAVE_OSXSAVE_AVX_F16C);
                [0xf00, (LINE_SIZE / 8) << 8, CX16_POPCNT | later, baseline]
            }
            (7, 0, _) => [0, CLFLUSHOPT_CLWB | from(Level::V3, BMI1_AVX2_BMI2), 0, 0],
            (0xd, 0, Level::V3) => [ALL_STATE as u32, XSAVE_BYTES, XSAVE_BYTES, 0],
            (0xd, 2, Level::V3) => [YMM_HIGH_BYTES, SAVED_YMM_HIGH, 0, 0],
            (0x8000_0000, ..) => vendor(0x8000_0006),
            (0x8000_0001, ..) => [0, 0, LAHF | from(Level::V3, LZCNT), SYSCALL_NX_RDTSCP_LONG_MODE],
            // Eight-way caches: 32 KiB each at level 1, then 1 MiB and 8 MiB.
            (0x8000_0005, ..) => [0, 0, 0x2008_0100 | LINE_SIZE, 0x2008_0100 | LINE_SIZE],
            (0x8000_0006, ..) => [0, 0, 0x0400_6100 | LINE_SIZE, 0x0040_6100 | LINE_SIZE],
            _ => [0; 4],
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What makes an access of 16 bytes, from the least that is promised to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum WideAccess {
    /// A processor without AVX, or an instruction that accesses more than 16 bytes.
    Unpromised,
    /// An instruction whose whole operand it is, on a processor with AVX.
    Single,
    /// As `Single`, and it is MOVAPS, MOVAPD or MOVDQA, plain or VEX.128.
    AlignedMove,
}

impl WideAccess {
    pub fn of(instruction: &Instruction, level: Level) -> Self {
        use Mnemonic::{Movapd, Movaps, Movdqa, Vmovapd, Vmovaps, Vmovdqa};
        let has_avx = level >= Level::V3 || instruction.encoding() == EncodingKind::VEX;
        match instruction.mnemonic() {
            _ if !has_avx || instruction.memory_size().size() != 16 => WideAccess::Unpromised,
            Movaps | Movapd | Movdqa | Vmovaps | Vmovapd | Vmovdqa => WideAccess::AlignedMove,
            _ => WideAccess::Single,
        }
    }
}
