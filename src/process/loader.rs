//! What `execve` does: maps the executable and its dynamic loader, and lays out the first stack.
//! The program's own loader does the linking, under emulation.

use std::path::Path;
use std::sync::Arc;

use super::elf::{self, Object};
use super::image::{Image, Permissions, Region, Remap};
use super::layout::{EXECUTABLE, MAIN_STACK, PAGE, PROGRAM_BREAK, WORD};
use super::thread::Thread;

/// The most that the arguments and the environment may take.
const MAX_STRING_BYTES: u64 = 1 << 20;

/// glibc loads its unwinder when one of these is first called. Nothing can be loaded once there
/// are threads, so we have it loaded at the start.
const UNWINDING: [&str; 4] = ["pthread_exit", "pthread_cancel", "thrd_exit", "backtrace"];

/// The error says why the program cannot be run.
pub(super) fn load(
    path: &Path,
    arguments: &[String],
    environment: &[String],
) -> Result<(Image, Thread), String> {
    let mut image = Image::default();
    let executable = map(&mut image, path, EXECUTABLE)?;
    if !executable.contains(executable.entry) || executable.entry == executable.bias {
        return Err("it has no entry point: is it a library?".into());
    }
    let loader = executable.interpreter.as_ref().map(|loader| {
        let base = image.free_address();
        map(&mut image, loader, base).map_err(|cause| {
            format!("its dynamic loader {} is unusable: {cause}", loader.display())
        })
    });
    let loader = loader.transpose()?;
    for addresses in [PROGRAM_BREAK, MAIN_STACK] {
        image.apply(Remap::Map(Region::zeroed(addresses, Permissions::DATA), None));
    }

    let arguments = [&[executable.name()], arguments].concat();
    let mut environment = [environment, &["LD_BIND_NOW=1".into()]].concat();
    if executable.imports.iter().any(|name| UNWINDING.contains(&name.as_str())) {
        environment.push("LD_PRELOAD=libgcc_s.so.1".into());
    }
    let auxiliary = auxiliary_vector(&executable, loader.as_deref());
    let stack_pointer = lay_out_stack(&mut image, &arguments, &environment, &auxiliary)?;
    let entry = loader.map_or(executable.entry, |loader| loader.entry);
    Ok((image, Thread::main(entry, stack_pointer)))
}

fn map(image: &mut Image, path: &Path, base: u64) -> Result<Arc<Object>, String> {
    let contents = elf::read_file(path).map_err(|cause| cause.to_string())?;
    let object = Arc::new(Object::parse(path, contents, base)?);
    for segment in object.segments.iter().filter(|segment| !segment.addresses.is_empty()) {
        let slack = segment.addresses.start % PAGE;
        let region = Region {
            addresses: segment.addresses.start - slack
                ..segment.addresses.end.next_multiple_of(PAGE),
            permissions: segment.permissions,
            contents: object.contents.clone(),
            in_file: segment.in_file.start - slack..segment.in_file.end,
        };
        image.apply(Remap::Map(region, None));
    }
    image.add(object.clone());
    Ok(object)
}

/// The 16 "random" bytes that seed the stack protector.
const RANDOM: u64 = MAIN_STACK.end - 64;

fn auxiliary_vector(executable: &Object, loader: Option<&Object>) -> Vec<[u64; 2]> {
    const AT_PHDR: u64 = 3;
    const AT_PHENT: u64 = 4;
    const AT_PHNUM: u64 = 5;
    const AT_PAGESZ: u64 = 6;
    const AT_BASE: u64 = 7;
    const AT_ENTRY: u64 = 9;
    const AT_CLKTCK: u64 = 17;
    const AT_SECURE: u64 = 23;
    const AT_RANDOM: u64 = 25;
    const AT_IDENTITIES: std::ops::RangeInclusive<u64> = 11..=14;

    let (offset, count) = executable.program_headers;
    let holder = executable.segments.iter().find(|segment| segment.in_file.contains(&offset));
    let headers = holder.map_or(0, |it| it.addresses.start + (offset - it.in_file.start));
    let mut vector = vec![
        [AT_PHDR, headers],
        [AT_PHENT, 56],
        [AT_PHNUM, count],
        [AT_PAGESZ, PAGE],
        [AT_BASE, loader.map_or(0, |loader| loader.bias)],
        [AT_ENTRY, executable.entry],
        [AT_CLKTCK, 100],
        [AT_SECURE, 0],
        [AT_RANDOM, RANDOM],
    ];
    vector.extend(AT_IDENTITIES.map(|key| [key, super::kernel::USER]));
    vector.push([0, 0]);
    vector
}

/// Returns the stack pointer.
fn lay_out_stack(
    image: &mut Image,
    arguments: &[String],
    environment: &[String],
    auxiliary: &[[u64; 2]],
) -> Result<u64, String> {
    image.set_bytes(RANDOM, b"fixed randomness");
    let (mut below, mut words) = (RANDOM, vec![arguments.len() as u64]);
    for strings in [arguments, environment] {
        for string in strings {
            below -= (string.len() as u64 + 1).next_multiple_of(WORD);
            if RANDOM - below > MAX_STRING_BYTES {
                return Err("its arguments and environment are longer than 1 MiB".into());
            }
            image.set_bytes(below, string.as_bytes());
            words.push(below);
        }
        words.push(0);
    }
    words.extend(auxiliary.as_flattened());
    let stack_pointer = (below - WORD * words.len() as u64) / 16 * 16;
    for (word, value) in (stack_pointer..).step_by(WORD as usize).zip(words) {
        image.set_word(word, value);
    }
    Ok(stack_pointer)
}
