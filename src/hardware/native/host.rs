//! What this processor is, and what it can run.

use std::arch::is_x86_feature_detected as detected;
use std::arch::x86_64::__cpuid_count;

use iced_x86::{CpuidFeature, Instruction};

/// A feature that the instruction needs and this processor lacks.
pub(super) fn missing_feature(instruction: &Instruction) -> Option<CpuidFeature> {
    instruction.cpuid_features().iter().copied().find(|&feature| !has(feature))
}

/// Knows the optional features that have semantics in `isa`. The rest are part of x86-64.
fn has(feature: CpuidFeature) -> bool {
    let leaf7 = || (__cpuid_count(0, 0).eax >= 7).then(|| __cpuid_count(7, 0));
    match feature {
        CpuidFeature::CLFLUSHOPT => leaf7().is_some_and(|bits| bits.ebx >> 23 & 1 != 0),
        CpuidFeature::CLWB => leaf7().is_some_and(|bits| bits.ebx >> 24 & 1 != 0),
        CpuidFeature::SERIALIZE => leaf7().is_some_and(|bits| bits.edx >> 14 & 1 != 0),
        CpuidFeature::CMPXCHG16B => detected!("cmpxchg16b"),
        CpuidFeature::POPCNT => detected!("popcnt"),
        CpuidFeature::LZCNT => detected!("lzcnt"),
        CpuidFeature::MOVBE => detected!("movbe"),
        CpuidFeature::BMI1 => detected!("bmi1"),
        CpuidFeature::BMI2 => detected!("bmi2"),
        CpuidFeature::SSE3 => detected!("sse3"),
        CpuidFeature::SSSE3 => detected!("ssse3"),
        CpuidFeature::SSE4_1 => detected!("sse4.1"),
        CpuidFeature::SSE4_2 => detected!("sse4.2"),
        _ => true,
    }
}
