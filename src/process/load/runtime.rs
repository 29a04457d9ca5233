//! Whose instruction it is. Only the runtime's own are ever trusted or replaced, so this goes by what
//! a file is and where a function lies, and never by a name that a program might share.

use std::ops::Range;

use object::{Object as _, ObjectSection, ObjectSymbol};

use super::elf::{Elf, Object};

/// A library that exports one of these is the C library, its loader, its threads or the unwinder.
const HALLMARKS: [&str; 4] =
    ["__libc_start_main", "_rtld_global", "__pthread_initialize_minimal", "_Unwind_ForcedUnwind"];

/// The part of a file's code that is the C runtime's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum RuntimeCode {
    None,
    /// Of a static executable.
    Part(Range<u64>),
    All,
}

impl RuntimeCode {
    pub fn of_library(elf: &Elf) -> Self {
        let mut exported = elf.dynamic_symbols().filter(|it| it.is_definition());
        match exported.any(|it| it.name().is_ok_and(|name| HALLMARKS.contains(&name))) {
            true => RuntimeCode::All,
            false => RuntimeCode::None,
        }
    }

    /// A linker lays code out in the order of its inputs, and the C library is the last of them.
    pub fn of_executable(elf: &Elf, bias: u64) -> Self {
        let start =
            |name| Some(elf.symbol_by_name(name).filter(|it| it.is_definition())?.address());
        let part = || {
            let (first, text) = (start("__libc_start_main")?, elf.section_by_name(".text")?);
            let end = text.address().checked_add(text.size())?;
            (start("main")? < first).then(|| first.wrapping_add(bias)..end.wrapping_add(bias))
        };
        part().map_or(RuntimeCode::None, RuntimeCode::Part)
    }
}

impl Object {
    /// Whether this is the C library, the dynamic loader or the unwinder.
    pub fn is_runtime(&self) -> bool {
        self.runtime == RuntimeCode::All
    }

    pub fn has_c_runtime_at(&self, address: u64) -> bool {
        match &self.runtime {
            RuntimeCode::None => false,
            RuntimeCode::Part(addresses) => addresses.contains(&address),
            RuntimeCode::All => self.contains(address),
        }
    }

    pub fn has_rust_runtime_at(&self, address: u64) -> bool {
        self.symbol_at(address).is_some_and(|symbol| is_rust_runtime(&symbol.name))
    }
}

/// A program's own generic functions may mention these crates in their type arguments.
pub(super) fn is_rust_runtime(symbol: &str) -> bool {
    if !symbol.starts_with("_R") && !symbol.starts_with("_ZN") {
        return false;
    }
    addr2line::demangle(symbol, gimli::DW_LANG_Rust).is_some_and(|name| {
        let path = name.trim_start_matches(['<', '&']);
        ["std::", "core::", "alloc::"].iter().any(|it| path.starts_with(it))
    })
}
