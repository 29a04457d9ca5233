//! What this processor is, and what it can run.

use std::arch::is_x86_feature_detected as detected;
use std::arch::x86_64::__cpuid_count;
use std::collections::HashSet;
use std::{fs, io};

use iced_x86::{CpuidFeature, Instruction};
use rustix::thread::{CpuSet, sched_getaffinity};

/// Such as `AMD EPYC (family 25, model 1)`.
pub(crate) fn processor() -> String {
    let leaves = (0x8000_0002..=0x8000_0004).map(|leaf| __cpuid_count(leaf, 0));
    let brand: Vec<u8> =
        leaves.flat_map(|it| [it.eax, it.ebx, it.ecx, it.edx]).flat_map(u32::to_le_bytes).collect();
    let brand = String::from_utf8_lossy(&brand).replace(char::is_control, " ");
    let signature = __cpuid_count(1, 0).eax;
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    let model = (signature >> 4 & 0xf) | (signature >> 12 & 0xf0);
    format!("{} (family {family}, model {model})", brand.trim())
}

/// The processors that we may use. Those that share a core with an earlier one come last.
pub(crate) fn cpus() -> io::Result<Vec<usize>> {
    let allowed = sched_getaffinity(None)?;
    let mut cpus: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&cpu| allowed.is_set(cpu)).collect();
    let mut cores = HashSet::new();
    let siblings = |cpu| format!("/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list");
    let repeats = |cpu: &mut usize| fs::read(siblings(*cpu)).is_ok_and(|core| !cores.insert(core));
    let second_threads: Vec<_> = cpus.extract_if(.., repeats).collect();
    Ok([cpus, second_threads].concat())
}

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
        CpuidFeature::AVX => detected!("avx"),
        CpuidFeature::AVX2 => detected!("avx2"),
        CpuidFeature::FMA => detected!("fma"),
        CpuidFeature::F16C => detected!("f16c"),
        CpuidFeature::XSAVE => detected!("avx"),
        _ => true,
    }
}
