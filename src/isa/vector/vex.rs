//! What the mnemonic of a VEX-encoded instruction says about it.

use std::collections::HashMap;
use std::sync::LazyLock;

use iced_x86::Mnemonic;

use super::float::Fused;
use crate::isa::width::Width;

#[derive(Clone, Copy)]
pub(super) enum Meaning {
    /// `VPADDB` is `PADDB` with a destination of its own, on one half or on two.
    Like(Mnemonic),
    Fused(Fused),
    /// No SSE instruction is like it.
    Novel,
}

/// Read off the names, on the first use: most programs have no VEX instruction.
static MEANINGS: LazyLock<Vec<Meaning>> = LazyLock::new(|| {
    let names: Vec<_> = Mnemonic::values().map(|it| format!("{it:?}").to_lowercase()).collect();
    let by_name: HashMap<_, _> = names.iter().map(String::as_str).zip(Mnemonic::values()).collect();
    let meaning = |name: &String| {
        let rest = name.strip_prefix('v')?;
        fused(rest).map(Meaning::Fused).or_else(|| by_name.get(rest).copied().map(Meaning::Like))
    };
    names.iter().map(|name| meaning(name).unwrap_or(Meaning::Novel)).collect()
});

pub(super) fn meaning(mnemonic: Mnemonic) -> Meaning {
    MEANINGS[mnemonic as usize]
}

/// Reads a name such as `fnmadd231sd`.
fn fused(name: &str) -> Option<Fused> {
    let (kind, rest) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
    let (negates_product, negates_addend) = match kind {
        "fmadd" => (false, [false; 2]),
        "fmsub" => (false, [true; 2]),
        "fnmadd" => (true, [false; 2]),
        "fnmsub" => (true, [true; 2]),
        "fmaddsub" => (false, [true, false]),
        "fmsubadd" => (false, [false, true]),
        _ => return None,
    };
    let &[a, b, c, shape, precision] = rest.as_bytes() else { return None };
    let width = match precision {
        b's' => Width::Dword,
        b'd' => Width::Qword,
        _ => return None,
    };
    let order = [a, b, c].map(|digit| usize::from(digit - b'1'));
    Some(Fused { negates_product, negates_addend, order, width, is_scalar: shape == b's' })
}
