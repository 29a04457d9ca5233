//! What `execve` does: maps the executable and its dynamic loader, and lays out the first stack.
//! The program's own loader does the linking, under emulation.

pub(super) mod elf;
mod hooks;
mod runtime;

pub(crate) use elf::{Object, Symbol};
pub(super) use hooks::{HeapCall, Hook, hooks_of};

use std::path::Path;
use std::sync::Arc;

use linux_raw_sys::auxvec::*;

use super::memory::{
    AddressSpace, EXECUTABLE, FILES, FileBytes, Inode, KernelWord, MAIN_STACK, MadeFile,
    MemoryView, PAGE, Permissions, PlainMemory, Region, WORD,
};
use super::pretence::Pretence;
use super::setup::Setup;
use super::thread::ThreadState;

/// The user and group that the program runs as.
pub(super) const USER: u64 = 1000;

/// The most that the arguments and the environment may take.
const MAX_STRING_BYTES: u64 = 1 << 20;

/// glibc loads its unwinder when one of these is first called. Loading it at the start keeps that
/// out of the search.
const UNWINDING: [&str; 4] = ["pthread_exit", "pthread_cancel", "thrd_exit", "backtrace"];

/// A process that is about to run its first instruction.
pub(super) struct Loaded {
    pub memory: PlainMemory,
    /// The executable, and then any dynamic loader.
    pub objects: Vec<Arc<Object>>,
    pub main: ThreadState,
    pub pretences: Vec<Pretence>,
}

/// The error says why the program cannot be run.
pub(super) fn load(
    path: &Path,
    (arguments, environment): (&[String], &[String]),
    setup: &Setup,
) -> Result<Loaded, String> {
    let mut memory = PlainMemory::default();
    let executable = map(&mut memory, path, EXECUTABLE)?;
    if !executable.contains(executable.entry) || executable.entry == executable.bias {
        return Err("it has no entry point: is it a library?".into());
    }
    let loader = executable.interpreter.as_ref().map(|loader| {
        map(&mut memory, loader, FILES).map_err(|cause| {
            format!("its dynamic loader {} is unusable: {cause}", loader.display())
        })
    });
    let loader = loader.transpose()?;
    let Ok(()) = memory.map(Region::zeroed(MAIN_STACK, Permissions::DATA));
    map_persistent_files(&mut memory, setup)?;

    let own_path = std::path::absolute(path).map_err(|cause| cause.to_string())?;
    let arguments = [&[own_path.to_string_lossy().into_owned()], arguments].concat();
    let mut environment = [environment, &["LD_BIND_NOW=1".into()]].concat();
    if executable.imports.iter().any(|name| UNWINDING.contains(&name.as_str())) {
        environment.push("LD_PRELOAD=libgcc_s.so.1".into());
    }
    let mut pretences = Vec::new();
    if uses_libuv_pool(&executable)
        && !environment.iter().any(|it| it.starts_with("UV_THREADPOOL_SIZE="))
    {
        environment.push("UV_THREADPOOL_SIZE=2".into());
        pretences.push(Pretence::SmallPool);
    }
    let auxiliary = auxiliary_vector(&executable, loader.as_deref());
    let stack_pointer = lay_out_stack(&mut memory, &arguments, &environment, &auxiliary)?;
    let main = ThreadState::main(loader.as_ref().unwrap_or(&executable).entry, stack_pointer);
    Ok(Loaded {
        memory,
        objects: [executable].into_iter().chain(loader).collect(),
        main,
        pretences,
    })
}

/// Each idle thread of the pool multiplies the states by a hundred, and two show every race of a pair.
fn uses_libuv_pool(executable: &Object) -> bool {
    let mut names = executable.imports.iter().chain(executable.symbols.iter().map(|it| &it.name));
    names.any(|name| name == "uv_queue_work" || name.starts_with("uv_fs_"))
}

fn map(memory: &mut PlainMemory, path: &Path, base: u64) -> Result<Arc<Object>, String> {
    let contents = FileBytes::read(path).map_err(|cause| cause.to_string())?;
    let object = Arc::new(Object::parse(path, contents, base)?);
    for segment in object.segments.iter().filter(|segment| !segment.addresses.is_empty()) {
        let (slack, end) = (segment.addresses.start % PAGE, segment.addresses.end);
        let addresses = segment.addresses.start - slack..end.next_multiple_of(PAGE);
        let files_end = KernelWord::FilesEnd.address();
        if addresses.start >= FILES {
            memory.set_word(files_end, addresses.end.max(memory.word(files_end)));
        }
        let in_file = segment.in_file.start - slack..segment.in_file.end;
        let region = Region::zeroed(addresses, segment.permissions);
        let Ok(()) = memory.map(region.showing(object.contents.clone(), in_file));
    }
    Ok(object)
}

/// Gives each persistent file its place in memory, starting from the host's file if there is one.
fn map_persistent_files(memory: &mut PlainMemory, setup: &Setup) -> Result<(), String> {
    for (index, path) in setup.persistent_files.iter().enumerate() {
        let file = MadeFile::persistent(index);
        match FileBytes::read(path) {
            Ok(contents) => {
                let (start, size) = (file.address(), contents.len() as u64);
                let inode = Inode { size: Some(size), ..Inode::decode(0) };
                memory.set_word(KernelWord::Inode(file).address(), inode.encode());
                let pages = Region::zeroed(
                    start..start + size.next_multiple_of(PAGE),
                    Permissions::default(),
                );
                let Ok(()) = memory.reset(&pages.showing(contents, 0..size));
            }
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {}
            Err(cause) => return Err(format!("cannot read {}: {cause}", path.display())),
        }
    }
    Ok(())
}

/// The 16 "random" bytes that seed the stack protector.
const RANDOM: u64 = MAIN_STACK.end - 64;

fn auxiliary_vector(executable: &Object, loader: Option<&Object>) -> Vec<[u64; 2]> {
    let (offset, count) = executable.program_headers;
    let holder = executable.segments.iter().find(|segment| segment.in_file.contains(&offset));
    let headers = holder.map_or(0, |it| it.addresses.start + (offset - it.in_file.start));
    let vector = [
        (AT_PHDR, headers),
        (AT_PHENT, 56),
        (AT_PHNUM, count),
        (AT_PAGESZ, PAGE),
        (AT_BASE, loader.map_or(0, |loader| loader.bias)),
        (AT_ENTRY, executable.entry),
        (AT_CLKTCK, 100),
        (AT_SECURE, 0),
        (AT_RANDOM, RANDOM),
        (AT_UID, USER),
        (AT_EUID, USER),
        (AT_GID, USER),
        (AT_EGID, USER),
        (AT_NULL, 0),
    ];
    vector.map(|(key, value)| [key.into(), value]).into()
}

/// Returns the stack pointer.
fn lay_out_stack(
    memory: &mut PlainMemory,
    arguments: &[String],
    environment: &[String],
    auxiliary: &[[u64; 2]],
) -> Result<u64, String> {
    memory.set_bytes(RANDOM, b"fixed randomness");
    let (mut below, mut words) = (RANDOM, vec![arguments.len() as u64]);
    for strings in [arguments, environment] {
        for string in strings {
            // The executable's path moves nothing, wherever the file is.
            let room = if below == RANDOM { PAGE } else { WORD };
            below -= (string.len() as u64 + 1).next_multiple_of(room);
            if RANDOM - below > MAX_STRING_BYTES {
                return Err("its arguments and environment are longer than 1 MiB".into());
            }
            memory.set_bytes(below, string.as_bytes());
            words.push(below);
        }
        words.push(0);
    }
    words.extend(auxiliary.as_flattened());
    let stack_pointer = (below - WORD * words.len() as u64) / 16 * 16;
    for (word, value) in (stack_pointer..).step_by(WORD as usize).zip(words) {
        memory.set_word(word, value);
    }
    Ok(stack_pointer)
}
