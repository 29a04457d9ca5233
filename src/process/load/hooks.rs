//! The library functions that get special treatment, found by their symbols.

use super::elf::Object;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hook {
    /// Replaced by our own heap.
    Heap(HeapCall),
    /// Runs as it is, but is trusted to synchronise rightly with its like.
    Trusted,
    /// The function that makes any system call.
    Syscall,
    AssertionFailed,
    Abort,
    /// Rust's panic handler, before the message is printed.
    Panic,
    /// The message is printed, and unwinding is about to start.
    Unwind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HeapCall {
    Malloc,
    Calloc,
    Realloc,
    Memalign,
    PosixMemalign,
    Valloc,
    UsableSize,
    Free,
}

impl HeapCall {
    pub fn arity(self) -> usize {
        match self {
            Self::Malloc | Self::Valloc | Self::UsableSize | Self::Free => 1,
            Self::Calloc | Self::Realloc | Self::Memalign => 2,
            Self::PosixMemalign => 3,
        }
    }
}

pub(crate) fn hooks_of(object: &Object) -> impl Iterator<Item = (u64, Hook)> {
    // An allocator of the program's own is part of what is checked.
    let address = |name| object.symbol(name).map(|symbol| symbol.addresses.start);
    let is_glibc =
        address("__libc_malloc").is_some() && address("__libc_malloc") == address("malloc");
    let functions = object.symbols.iter().filter(|symbol| symbol.is_function);
    functions.filter_map(move |symbol| {
        let heap = heap_call(&symbol.name).filter(|_| is_glibc).map(Hook::Heap);
        Some((symbol.addresses.start, heap.or_else(|| named(&symbol.name, is_glibc))?))
    })
}

fn heap_call(name: &str) -> Option<HeapCall> {
    Some(match name {
        "malloc" => HeapCall::Malloc,
        "calloc" => HeapCall::Calloc,
        "realloc" => HeapCall::Realloc,
        "memalign" | "aligned_alloc" => HeapCall::Memalign,
        "posix_memalign" => HeapCall::PosixMemalign,
        "valloc" | "pvalloc" => HeapCall::Valloc,
        "malloc_usable_size" => HeapCall::UsableSize,
        "free" => HeapCall::Free,
        _ => return None,
    })
}

fn named(name: &str, is_glibc: bool) -> Option<Hook> {
    // Rust's are mangled with a hash in some releases and plain in others.
    let is_rust = |item| name == item || (name.contains("___rustc") && name.ends_with(item));
    Some(match name {
        "__assert_fail" => Hook::AssertionFailed,
        "syscall" if is_glibc => Hook::Syscall,
        "abort" => Hook::Abort,
        _ if is_rust("rust_begin_unwind") => Hook::Panic,
        _ if is_rust("rust_panic") => Hook::Unwind,
        _ if is_thread_lifecycle(name) || is_printing(name) => Hook::Trusted,
        _ => return None,
    })
}

fn is_thread_lifecycle(name: &str) -> bool {
    let verb = name.strip_prefix("pthread_").or(name.strip_prefix("thrd_"));
    matches!(verb, Some("create" | "join" | "detach" | "exit"))
        || name == "__cxa_thread_atexit_impl"
        || (name.contains("3std3sys") && name.contains("14stack_overflow"))
        // Rust's threads race to make the key whose destructor cleans up after each of them.
        || (name.contains("6enable") && is_in_rust_std(name, "12thread_local5guard"))
}

/// Taking a stream's lock for oneself, as `flockfile` and `Stdout::lock` do, is not trusted.
fn is_printing(name: &str) -> bool {
    const C: [&str; 11] = [
        "printf", "fprintf", "vprintf", "vfprintf", "puts", "fputs", "putchar", "putc", "fputc",
        "fwrite", "fflush",
    ];
    const RUST: [&str; 4] = ["_print", "_eprint", "write_", "flush"];
    let unfortified = name.strip_prefix("__").and_then(|it| it.strip_suffix("_chk"));
    C.contains(&unfortified.unwrap_or(name))
        || name.starts_with("_IO_file_")
        || (is_in_rust_std(name, "2io5stdio") && RUST.iter().any(|part| name.contains(part)))
}

/// The program's own generic functions may mention the module in their type arguments.
fn is_in_rust_std(symbol: &str, mangled_module: &str) -> bool {
    symbol.contains(mangled_module)
        && addr2line::demangle_auto(symbol.into(), None)
            .trim_start_matches(['<', '&'])
            .starts_with("std::")
}
